/* The kernels of randproj.h, in a program with no Python. Build it with CMake, or by:
 *
 *   RP=$(python -c "import randproj; print(randproj.get_include())")
 *   cc -std=c11 -O3 -ffp-contract=off -I"$RP" main.c $(find "$RP" -name '*.c') -lm
 *
 * Each line that it prints is a name and the numbers that Python gets too.
 */
#include <stdio.h>
#include <stdlib.h>

#include "randproj.h"

enum { SEED = 42, ROWS = 20, COLS = 64, K = 12, BITS = 40, RANK = 2 };

static void check(int code) {
    if (code == RANDPROJ_OK) return;
    fprintf(stderr, "randproj: %s\n", randproj_error_text(code));
    exit(EXIT_FAILURE);
}

static void show(const char *name, const double *values, int64_t count) {
    printf("%s", name);
    for (int64_t i = 0; i < count; i++) printf(" %.17g", values[i]);
    printf("\n");
}

/* rp.RandomProjection(K, random_state=SEED).fit_transform(x), dense and sparse */
static void project(const double *x) {
    double y[ROWS * K];
    check(randproj_sparse_sign(SEED, K, 8, 0, RANDPROJ_FLOAT64, x, ROWS, COLS, COLS, y,
                               K));
    show("dense", y, ROWS * K);

    const double data[] = {1, 2, 3};
    const int64_t indices[] = {7, 4000000000, 11}, indptr[] = {0, 2, 3};
    check(randproj_sparse_sign_csr(SEED, K, 8, 0, RANDPROJ_FLOAT64, data,
                                   RANDPROJ_INT64, indices, indptr, 2, (int64_t)1 << 32,
                                   y, K));
    show("csr", y, 2 * K);
}

/* rp.operators.Rotation(K, COLS, random_state=SEED).apply(x) */
static void rotate(const double *x) {
    double y[ROWS * K];
    int64_t length;
    check(randproj_rotation_length(COLS, &length));
    double *table = malloc(length * sizeof *table);
    check(table ? RANDPROJ_OK : RANDPROJ_NO_MEMORY);
    check(randproj_rotation_table(SEED, COLS, RANDPROJ_FLOAT64, table));
    check(randproj_rotate(table, K, COLS, RANDPROJ_FLOAT64, x, ROWS, COLS, y, K));
    show("rotation", y, ROWS * K);
    free(table);
}

/* rp.hamming_distances of
 * rp.HypercubeProjection(BITS, density=0.05, random_state=SEED).fit_transform(x) */
static void encode(const double *x) {
    uint8_t bits[ROWS * COLS / 8] = {0}, codes[ROWS * BITS / 8];
    uint64_t columns[COLS];
    int32_t distances[ROWS];
    double shown[ROWS];
    for (int i = 0; i < ROWS * COLS; i++) bits[i / 8] |= (uint8_t)((x[i] > 0) << i % 8);
    check(randproj_hypercube_columns(SEED, BITS, 0.05, 0, COLS, columns));
    check(randproj_mod2(columns, BITS, COLS, bits, ROWS, COLS / 8, codes, BITS / 8));
    check(randproj_hamming(BITS / 8, codes, 1, BITS / 8, codes, ROWS, BITS / 8,
                           distances, ROWS));
    for (int i = 0; i < ROWS; i++) shown[i] = distances[i];
    show("hamming", shown, ROWS);
}

/* rp.StreamingSketch((100, 80), RANK, random_state=SEED).update(x, 30, 5), and then two
 * scattered entries */
static void sketch(const double *x) {
    const int64_t m = 100, n = 80, rows[] = {0, 99}, cols[] = {79, 3};
    const double values[] = {0.5, -2};
    int64_t right_width, left_width;
    check(randproj_sketch_widths(RANK, &right_width, &left_width));
    double *right = calloc(m * right_width, sizeof *right);
    double *left = calloc(n * left_width, sizeof *left);
    check(right && left ? RANDPROJ_OK : RANDPROJ_NO_MEMORY);
    check(randproj_sketch_update(SEED, m, n, RANK, right, left, 30, 5, x, ROWS, COLS,
                                 COLS));
    check(randproj_sketch_update_entries(SEED, m, n, RANK, right, left, rows, cols,
                                         values, 2));
    show("right", right, m * right_width);
    show("left", left, n * left_width);
    free(right), free(left);
}

int main(void) {
    double x[ROWS * COLS];
    for (int i = 0; i < ROWS * COLS; i++) x[i] = i * i % 101 - 50;
    fprintf(stderr, "version %d, on %s\n", randproj_api_version(), randproj_simd());
    project(x);
    rotate(x);
    encode(x);
    sketch(x);
    check(randproj_fwht(RANDPROJ_FLOAT64, x, ROWS, COLS, COLS, 1.0)); /* rp.fwht(x) */
    show("fwht", x, ROWS * COLS);
    return EXIT_SUCCESS;
}
