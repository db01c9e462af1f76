/* Runs every test on each instruction set of the machine. An argument names the set
 * that the library must choose by itself. */
#include "harness.h"

#include <float.h>
#include <inttypes.h>
#include <stdio.h>

rp_type type;
const rp_kernels *kernels;
const rp_bit_kernels *bit_kernels;

static int passed, failed;
static struct {
    const char *name;
    const int64_t *arguments;
    int64_t argument_count, block_count;
    void *blocks[256];
    uint64_t random;
    int failed;
} current;

void begin_case(const char *name, const int64_t *arguments, int64_t count) {
    memset(&current, 0, sizeof current);
    current.name = name, current.arguments = arguments, current.argument_count = count;
    FOR(i, count) current.random = 1000003 * current.random + arguments[i];
}

void end_case(void) {
    FOR(i, current.block_count) free(current.blocks[i]);
    failed += current.failed, passed += !current.failed;
}

void fail(const char *file, int line, const char *condition) {
    if (current.failed) return;
    current.failed = 1;
    printf("%s:%d: %s, float%d, %s", file, line, randproj_simd(),
           type == RP_FLOAT32 ? 32 : 64, current.name);
    FOR(i, current.argument_count) printf(" %" PRId64, current.arguments[i]);
    printf(": %s\n", condition);
    fflush(stdout);
}

int64_t below(int64_t n) {
    current.random = current.random * 6364136223846793005u + 1442695040888963407u;
    return (int64_t)((current.random >> 32) * n >> 32);
}

void *new_bytes(size_t size) {
    void *block = malloc(size ? size : 1);
    if (!block || current.block_count == COUNT(current.blocks)) abort();
    return current.blocks[current.block_count++] = memset(block, 0xFF, size);
}

double *zeros(int64_t count) {
    return memset(NEW(double, count), 0, count * sizeof(double));
}

static int64_t element_size(void) { return type == RP_FLOAT32 ? 4 : 8; }

rp_matrix blank(int64_t rows, int64_t cols, layout order) {
    rp_matrix x = {NULL, rows, cols, order == PADDED ? cols + 3 : cols, 1};
    if (order == FORTRAN) x.row_stride = 1, x.col_stride = rows + 1;
    const int64_t last = (rows - 1) * x.row_stride + (cols - 1) * x.col_stride;
    x.data = new_bytes((last + 1) * element_size());
    return x;
}

rp_matrix random_matrix(int64_t rows, int64_t cols, layout order) {
    const rp_matrix x = blank(rows, cols, order);
    FOR(i, rows)
        FOR(j, cols) set(x, i, j, (double)(below(17) - 8));
    return x;
}

void *address(rp_matrix x, int64_t i, int64_t j) {
    return (char *)x.data + (i * x.row_stride + j * x.col_stride) * element_size();
}

double get(rp_matrix x, int64_t i, int64_t j) {
    const void *p = address(x, i, j);
    return type == RP_FLOAT32 ? *(const float *)p : *(const double *)p;
}

void set(rp_matrix x, int64_t i, int64_t j, double value) {
    if (type == RP_FLOAT32)
        *(float *)address(x, i, j) = (float)value;
    else
        *(double *)address(x, i, j) = value;
}

double *values_of(rp_matrix x) {
    double *values = NEW(double, x.rows *x.cols);
    FOR(i, x.rows)
        FOR(j, x.cols) values[i * x.cols + j] = get(x, i, j);
    return values;
}

void set_index(rp_indices indices, int64_t i, int64_t value) {
    if (indices.is_64)
        ((int64_t *)indices.data)[i] = value;
    else
        ((int32_t *)indices.data)[i] = (int32_t)value;
}

rp_csr random_csr(int64_t rows, int64_t cols, int is_64, rp_matrix *dense) {
    static const int64_t lengths[] = {3, 0, 125, 1, 300, 16, 17};
    const size_t size = is_64 ? 8 : 4;
    int64_t stored = 0, p = 0;
    FOR(i, rows) stored += lengths[i % COUNT(lengths)];
    const rp_matrix data = random_matrix(1, stored, TIGHT);
    const rp_indices indices = {new_bytes(stored * size), is_64};
    const rp_indices indptr = {new_bytes((rows + 1) * size), is_64};
    *dense = blank(rows, cols, TIGHT);
    memset(dense->data, 0, rows * cols * element_size());
    set_index(indptr, 0, 0);
    FOR(i, rows) {
        for (int64_t end = p + lengths[i % COUNT(lengths)]; p < end; p++) {
            const int64_t j = below(cols);
            set_index(indices, p, j);
            set(*dense, i, j, get(*dense, i, j) + get(data, 0, p));
        }
        set_index(indptr, i + 1, p);
    }
    return (rp_csr){data.data, indices, indptr, rows, cols, stored};
}

double *product(rp_matrix x, const double *S, int64_t k) {
    double *out = zeros(x.rows * k), *a = values_of(x);
    FOR(r, k)
        FOR(j, x.cols)
            if (S[r * x.cols + j])
                FOR(i, x.rows) out[i * k + r] += a[i * x.cols + j] * S[r * x.cols + j];
    return out;
}

double *adjoint(rp_matrix y, const double *S, int64_t d) {
    double *out = zeros(y.rows * d), *a = values_of(y);
    FOR(r, y.cols)
        FOR(j, d)
            if (S[r * d + j])
                FOR(i, y.rows) out[i * d + j] += a[i * y.cols + r] * S[r * d + j];
    return out;
}

int matches(rp_matrix x, const double *expected, double ulps) {
    double largest = 0;
    FOR(i, x.rows * x.cols) largest = fmax(largest, fabs(expected[i]));
    const double slack =
        ulps * largest * (type == RP_FLOAT32 ? FLT_EPSILON : DBL_EPSILON);
    FOR(i, x.rows)
        FOR(j, x.cols)
            if (!(fabs(get(x, i, j) - expected[i * x.cols + j]) <= slack)) return 0;
    FOR(i, x.rows - 1)
        FOR(j, x.row_stride - x.cols)
            if (!isnan(get(x, i, x.cols + j))) return 0;
    return 1;
}

void hadamard(double *x, int64_t n, int64_t step) {
    for (int64_t span = 1; span < n; span *= 2) {
        FOR(i, n) {
            if (i & span) continue;
            const double a = x[i * step], b = x[(i + span) * step];
            x[i * step] = a + b, x[(i + span) * step] = a - b;
        }
    }
}

rp_matrix blank_codes(int64_t rows, int64_t bytes) {
    return (rp_matrix){new_bytes(rows * (bytes + 1) - 1), rows, bytes, bytes + 1, 1};
}

/* Rows have few, half or most of their bits set. */
rp_matrix random_codes(int64_t rows, int64_t bytes) {
    const rp_matrix codes = blank_codes(rows, bytes);
    FOR(i, rows)
        FOR(j, bytes) {
            const int64_t a = below(256), b = below(256);
            code(codes, i)[j] = (uint8_t)(i % 3 == 0 ? a : i % 3 == 1 ? a | b : a & b);
        }
    return codes;
}

uint8_t *code(rp_matrix codes, int64_t i) {
    return (uint8_t *)codes.data + i * codes.row_stride;
}

int bit(const uint8_t *code, int64_t j) { return code[j / 8] >> j % 8 & 1; }

int distance(const uint8_t *a, const uint8_t *b, int64_t bytes) {
    int sum = 0;
    FOR(j, bytes)
        for (int differ = a[j] ^ b[j]; differ; differ &= differ - 1) sum++;
    return sum;
}

int same_codes(rp_matrix a, rp_matrix b) {
    return !memcmp(a.data, b.data, (a.rows - 1) * a.row_stride + a.cols);
}

/* The first argument is the instruction set that must be the choice. If "bits" follows,
 * the kernels on real numbers are left out. */
int main(int argc, char **argv) {
    static const char *const names[] = {"portable", "avx2", "avx512", "neon"};
    begin_case("choice", NULL, 0);
    CHECK(argc < 2 || !strcmp(randproj_simd(), argv[1]));
    end_case();
    for (rp_simd simd = RP_PORTABLE; simd <= RP_NEON; simd++) {
        begin_case("set_simd", NULL, 0);
        CHECK((randproj_set_simd(names[simd]) == RANDPROJ_OK) == rp_has_simd(simd));
        end_case();
        if (!rp_has_simd(simd)) continue;
        puts(randproj_simd());
        const int reals = argc < 3 || strcmp(argv[2], "bits");
        for (type = RP_FLOAT32; reals && type <= RP_FLOAT64; type++)
            kernels = rp_get_kernels(simd, type), test_reals(), test_thin(),
            test_pairs(), test_quantizer(), test_cells();
        type = RP_FLOAT64, bit_kernels = rp_get_bit_kernels(simd);
        test_codes(), test_interface();
    }
    printf("%d passed, %d failed\n", passed, failed);
    return failed != 0;
}
