/* Reads codes that Python wrote, and estimates distances from them.
 *
 *   quantizer = rp.RandomQuantizer(4, random_state=42).fit(X)
 *   with open("rows.bin", "wb") as file:
 *       file.write(np.array([*X.shape, 4, quantizer.seed_], np.uint64))
 *       file.write(quantizer.mean_)
 *       file.write(quantizer.transform(X))
 *
 * `read_codes rows.bin` decodes the first row, takes it as the query, and prints its
 * squared distance to each row with the standard error. Build it as main.c is built.
 */
#include <stdio.h>
#include <stdlib.h>

#include "randproj.h"

static void require(int condition, const char *message) {
    if (condition) return;
    fprintf(stderr, "read_codes: %s\n", message);
    exit(EXIT_FAILURE);
}

static void check(int code) { require(code == RANDPROJ_OK, randproj_error_text(code)); }

static void *new_array(int64_t count, size_t size) {
    void *array = calloc((size_t)count, size);
    require(array != NULL, "There is not enough memory.");
    return array;
}

static void *read_array(FILE *file, int64_t count, size_t size) {
    void *array = new_array(count, size);
    require(fread(array, size, (size_t)count, file) == (size_t)count,
            "The file is too short.");
    return array;
}

int main(int argc, char **argv) {
    FILE *file = argc == 2 ? fopen(argv[1], "rb") : NULL;
    require(file != NULL, "Name a file of codes.");
    int64_t *header = read_array(file, 4, sizeof *header), bytes, length;
    const int64_t n = header[0], d = header[1], bits = header[2];
    require(n > 0, "The file has no rows.");
    check(randproj_code_bytes(d, bits, &bytes));
    double *mean = read_array(file, d, sizeof *mean);
    uint8_t *codes = read_array(file, n, (size_t)bytes);
    fclose(file);

    const int type = RANDPROJ_FLOAT64;
    check(randproj_rotation_length(d, &length));
    double *table = new_array(length, sizeof *table);
    check(randproj_rotation_table((uint64_t)header[3], d, type, table));

    double *query = new_array(d, sizeof *query);
    double *distances = new_array(n, sizeof *distances);
    double *errors = new_array(n, sizeof *errors);
    check(randproj_dequantize(table, d, bits, mean, type, codes, 1, bytes, query, d));
    check(randproj_squared_distances(table, d, bits, mean, type, query, 1, d, codes, n,
                                     bytes, distances, errors, n));
    for (int64_t i = 0; i < n; i++) printf("%.17g %.17g\n", distances[i], errors[i]);

    free(header), free(mean), free(codes), free(table);
    free(query), free(distances), free(errors);
    return EXIT_SUCCESS;
}
