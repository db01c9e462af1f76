/* randproj.h: checks the arguments, and describes them to the kernels. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "../randproj.h"
#include "bits.h"
#include "rotation_table.h"

enum { SPARSE_SIGN = 0x600, HYPERCUBE = 0xD00, REDRAWS = 0 }; /* streams */

/* The limits of the Python classes. */
#define MOST_COLUMNS ((int64_t)1 << 62)
#define MOST_SKETCH_SIDE ((int64_t)1 << 40)
enum { MOST_RANK = 1 << 16, MOST_ROTATED = 1 << 30 };

static const char *const simd_names[] = {"portable", "avx2", "avx512", "neon"};
enum { SIMD_COUNT = sizeof simd_names / sizeof *simd_names };

/* Asking the processor takes microseconds in a virtual machine, so the answers are
 * kept. Threads that ask at once store the same ones. */
#if defined(__STDC_NO_ATOMICS__) || defined(_MSC_VER)
#define SHARED volatile
#else
#define SHARED _Atomic
#endif
static SHARED int chosen;
static const rp_bit_kernels *SHARED bit_kernels; /* NULL until there is a choice */

static int choose(int simd) {
    if (!rp_has_simd((rp_simd)simd)) return 0;
    chosen = simd;
    bit_kernels = rp_get_bit_kernels((rp_simd)simd);
    return 1;
}

static const rp_bit_kernels *bits(void) {
    for (int simd = SIMD_COUNT - 1; !bit_kernels; simd--) choose(simd);
    return bit_kernels;
}

static rp_simd simd(void) { return bits(), (rp_simd)chosen; }

/* NULL if `type` is not real. */
static const rp_kernels *kernels(int type) {
    if (type != RANDPROJ_FLOAT32 && type != RANDPROJ_FLOAT64) return NULL;
    return rp_get_kernels(simd(), type == RANDPROJ_FLOAT32 ? RP_FLOAT32 : RP_FLOAT64);
}

static int64_t size_of(int type) {
    return type == RANDPROJ_FLOAT32 || type == RANDPROJ_INT32 ? 4 : 8;
}

static int code_of(rp_status status) {
    return status == RP_OK           ? RANDPROJ_OK
           : status == RP_NO_MEMORY  ? RANDPROJ_NO_MEMORY
           : status == RP_NOT_FINITE ? RANDPROJ_NOT_FINITE
                                     : RANDPROJ_BAD_INDEX;
}

static int between(int64_t low, int64_t value, int64_t high) {
    return low <= value && value <= high;
}

static rp_matrix matrix(const void *data, int64_t rows, int64_t cols, int64_t stride) {
    return (rp_matrix){(void *)data, rows, cols, stride, 1};
}

/* Whether x, with elements of `size` bytes, is empty or could lie in memory. */
static int is_matrix(rp_matrix x, int64_t size) {
    if (x.rows < 0 || !between(0, x.cols, x.row_stride)) return 0;
    if (!x.rows || !x.cols) return 1;
    return x.data && x.rows <= PTRDIFF_MAX / size / x.row_stride;
}

static int is_vector(const void *data, int64_t count, int64_t size) {
    return is_matrix(matrix(data, count, 1, 1), size);
}

static int is_window(int64_t first, int64_t count, int64_t length) {
    return between(0, count, length) && between(0, first, length - count);
}

/* Writes a product over no columns. */
static int clear(rp_matrix out, int64_t size) {
    for (int64_t i = 0; i < out.rows; i++)
        memset((char *)out.data + i * out.row_stride * size, 0,
               (size_t)(out.cols * size));
    return RANDPROJ_OK;
}

int randproj_api_version(void) { return RANDPROJ_API_VERSION; }

const char *randproj_error_text(int code) {
    switch (code) {
    case RANDPROJ_OK:
        return "No error.";
    case RANDPROJ_NO_MEMORY:
        return "Scratch memory could not be allocated.";
    case RANDPROJ_BAD_INDEX:
        return "An index of the sparse input is out of range.";
    case RANDPROJ_BAD_ARGUMENT:
        return "A size, stride, type, pointer or other argument is not valid.";
    case RANDPROJ_NOT_FINITE:
        return "An input is not finite, a code is damaged, or the result overflows.";
    default:
        return "This is no code of randproj.";
    }
}

const char *randproj_simd(void) { return simd_names[simd()]; }

int randproj_set_simd(const char *name) {
    for (int i = 0; name && i < SIMD_COUNT; i++)
        if (!strcmp(name, simd_names[i]) && choose(i)) return RANDPROJ_OK;
    return RANDPROJ_BAD_ARGUMENT;
}

int randproj_fwht(int type, void *x, int64_t rows, int64_t n, int64_t stride,
                  double scale) {
    if (!kernels(type) || n < 1 || n & (n - 1) ||
        !is_matrix(matrix(x, rows, n, stride), size_of(type)))
        return RANDPROJ_BAD_ARGUMENT;
    const rp_stack lines = {matrix(x, n, 1, 1), rows, stride};
    return code_of(kernels(type)->fwht(&lines, &lines, scale));
}

static rp_signs sparse_sign(uint64_t seed, int64_t k, int64_t nnz, int64_t first) {
    nnz = nnz < k ? nnz : k;
    const double scale = nnz > 0 ? pow((double)nnz, -0.5) : 0;
    return (rp_signs){{seed, SPARSE_SIGN}, k, nnz, first, scale, NULL, NULL, NULL};
}

static int is_sparse_sign(rp_signs s, int64_t cols) {
    return between(1, s.nnz, s.k) && s.k <= INT32_MAX &&
           is_window(s.first, cols, MOST_COLUMNS);
}

/* Returns a table of `cols` columns, or NULL if it is too large or has too few
 * `uses`. */
static uint32_t *new_table(const rp_signs *s, int64_t cols, int64_t uses) {
    enum { STEP = 256, BUDGET = 1 << 25 };
    if (uses / 4 < cols || cols > BUDGET / s->nnz) return NULL;
    uint32_t *table = malloc((size_t)(cols * s->nnz) * sizeof *table);
    for (int64_t start = 0; table && start < cols; start += STEP) {
        int64_t columns[STEP], count = 0;
        for (; count < STEP && start + count < cols; count++)
            columns[count] = start + count;
        if (kernels(RANDPROJ_FLOAT64)
                ->signs_table(s, columns, count, table + start * s->nnz) != RP_OK) {
            free(table);
            return NULL;
        }
    }
    return table;
}

int randproj_sparse_sign(uint64_t seed, int64_t k, int64_t nnz, int64_t first, int type,
                         const void *x, int64_t rows, int64_t cols, int64_t x_stride,
                         void *out, int64_t out_stride) {
    rp_signs s = sparse_sign(seed, k, nnz, first);
    const rp_matrix a = matrix(x, rows, cols, x_stride),
                    b = matrix(out, rows, k, out_stride);
    if (!kernels(type) || !is_sparse_sign(s, cols) || !is_matrix(a, size_of(type)) ||
        !is_matrix(b, size_of(type)))
        return RANDPROJ_BAD_ARGUMENT;
    if (!rows || !cols) return clear(b, size_of(type));
    uint32_t *table = new_table(&s, cols, rows * cols);
    s.table = table;
    const rp_status status = kernels(type)->signs_dense(&s, &a, &b);
    free(table);
    return code_of(status);
}

static int64_t index_at(rp_indices list, int64_t i) {
    return list.is_64 ? ((const int64_t *)list.data)[i]
                      : ((const int32_t *)list.data)[i];
}

int randproj_sparse_sign_csr(uint64_t seed, int64_t k, int64_t nnz, int64_t first,
                             int type, const void *data, int index_type,
                             const void *indices, const void *indptr, int64_t rows,
                             int64_t cols, void *out, int64_t out_stride) {
    rp_signs s = sparse_sign(seed, k, nnz, first);
    const rp_matrix b = matrix(out, rows, k, out_stride);
    const int is_64 = index_type == RANDPROJ_INT64;
    if (!kernels(type) || !is_sparse_sign(s, cols) || !is_matrix(b, size_of(type)) ||
        !(is_64 || index_type == RANDPROJ_INT32) ||
        !is_vector(indptr, rows, size_of(index_type)))
        return RANDPROJ_BAD_ARGUMENT;
    if (!rows) return RANDPROJ_OK;
    const rp_indices starts = {indptr, is_64};
    const int64_t start = index_at(starts, 0), end = index_at(starts, rows);
    if (!between(0, start, end)) return RANDPROJ_BAD_INDEX;
    if (!is_vector(data, end, size_of(type)) ||
        !is_vector(indices, end, size_of(index_type)))
        return RANDPROJ_BAD_ARGUMENT;
    const rp_csr a = {data, {indices, is_64}, starts, rows, cols, end};
    uint32_t *table = cols ? new_table(&s, cols, end - start) : NULL;
    s.table = table;
    const rp_status status = kernels(type)->signs_csr(&s, &a, &b);
    free(table);
    return code_of(status);
}

int randproj_rotation_length(int64_t d, int64_t *length) {
    if (!between(1, d, MOST_ROTATED) || !length) return RANDPROJ_BAD_ARGUMENT;
    *length = rp_rotation_reals(d);
    return RANDPROJ_OK;
}

static int is_rotation(const void *table, int64_t d, int type) {
    return kernels(type) && between(1, d, MOST_ROTATED) &&
           is_vector(table, rp_rotation_reals(d), size_of(type));
}

int randproj_rotation_table(uint64_t seed, int64_t d, int type, void *table) {
    if (!is_rotation(table, d, type)) return RANDPROJ_BAD_ARGUMENT;
    rotation_table(kernels(RANDPROJ_FLOAT64), seed, d,
                   type == RANDPROJ_FLOAT32 ? RP_FLOAT32 : RP_FLOAT64, table);
    return RANDPROJ_OK;
}

static int rotate(const void *table, int type, rp_matrix x, rp_matrix out, int back) {
    const int64_t k = back ? x.cols : out.cols, d = back ? out.cols : x.cols;
    if (!is_rotation(table, d, type) || !between(1, k, d) ||
        !is_matrix(x, size_of(type)) || !is_matrix(out, size_of(type)))
        return RANDPROJ_BAD_ARGUMENT;
    if (!x.rows) return RANDPROJ_OK;
    const rp_rotation r = {d, table};
    const double scale = sqrt((double)d / (double)k);
    return code_of(back ? kernels(type)->rotate_adjoint(&r, 0, scale, &x, &out)
                        : kernels(type)->rotate(&r, 0, scale, &x, &out));
}

int randproj_rotate(const void *table, int64_t k, int64_t d, int type, const void *x,
                    int64_t rows, int64_t x_stride, void *out, int64_t out_stride) {
    return rotate(table, type, matrix(x, rows, d, x_stride),
                  matrix(out, rows, k, out_stride), 0);
}

int randproj_rotate_adjoint(const void *table, int64_t k, int64_t d, int type,
                            const void *y, int64_t rows, int64_t y_stride, void *out,
                            int64_t out_stride) {
    return rotate(table, type, matrix(y, rows, k, y_stride),
                  matrix(out, rows, d, out_stride), 1);
}

int randproj_code_bytes(int64_t d, int64_t bits, int64_t *bytes) {
    if (!between(1, d, MOST_ROTATED) || !between(1, bits, RP_MOST_PLANES) || !bytes)
        return RANDPROJ_BAD_ARGUMENT;
    *bytes = rp_code_bytes(d, (int)bits);
    return RANDPROJ_OK;
}

/* For a wrong d or `bits`, the result is no matrix. */
static rp_matrix code_matrix(const uint8_t *codes, int64_t rows, int64_t d,
                             int64_t bits, int64_t stride) {
    int64_t bytes = -1;
    randproj_code_bytes(d, bits, &bytes);
    return matrix(codes, rows, bytes, stride);
}

/* Checks a quantiser with its real rows and its codes, and describes it. Without a
 * mean, the centre is `*zeros`, which the caller frees. */
static int describe_quantizer(const void *table, int64_t d, int64_t bits,
                              const double *mean, int type, rp_matrix x,
                              rp_matrix codes, rp_quantizer *q, double **zeros) {
    *zeros = NULL;
    if (!is_rotation(table, d, type) || !is_matrix(x, size_of(type)) ||
        !is_matrix(codes, 1))
        return RANDPROJ_BAD_ARGUMENT;
    const rp_matrix centre = matrix(mean, 1, d, d);
    if (mean && !kernels(RANDPROJ_FLOAT64)->all_finite(&centre, 1))
        return RANDPROJ_NOT_FINITE;
    if (!mean) mean = *zeros = calloc((size_t)d, sizeof *mean);
    *q = (rp_quantizer){{d, table}, (int)bits, mean};
    return mean ? RANDPROJ_OK : RANDPROJ_NO_MEMORY;
}

static int finite_or_not(int type, const rp_matrix *x) {
    return kernels(type)->all_finite(x, 1) ? RANDPROJ_OK : RANDPROJ_NOT_FINITE;
}

int randproj_quantize(const void *table, int64_t d, int64_t bits, const double *mean,
                      int type, const void *x, int64_t rows, int64_t x_stride,
                      uint8_t *codes, int64_t code_stride) {
    const rp_matrix a = matrix(x, rows, d, x_stride);
    const rp_matrix b = code_matrix(codes, rows, d, bits, code_stride);
    rp_quantizer q;
    double *zeros;
    int code = describe_quantizer(table, d, bits, mean, type, a, b, &q, &zeros);
    if (code == RANDPROJ_OK) code = code_of(kernels(type)->quantize(&q, &a, &b));
    free(zeros);
    return code;
}

int randproj_dequantize(const void *table, int64_t d, int64_t bits, const double *mean,
                        int type, const uint8_t *codes, int64_t rows,
                        int64_t code_stride, void *out, int64_t out_stride) {
    const rp_matrix a = code_matrix(codes, rows, d, bits, code_stride);
    const rp_matrix b = matrix(out, rows, d, out_stride);
    rp_quantizer q;
    double *zeros;
    int code = describe_quantizer(table, d, bits, mean, type, b, a, &q, &zeros);
    if (code == RANDPROJ_OK) code = code_of(kernels(type)->dequantize(&q, &a, &b));
    free(zeros);
    return code == RANDPROJ_OK ? finite_or_not(type, &b) : code;
}

/* Takes the queries a few at a time, so that the scratch memory stays small. */
static int estimate_in_groups(const rp_quantizer *q, int type, int distances,
                              rp_matrix x, rp_matrix codes, rp_matrix out,
                              char *errors) {
    enum { GROUP = 4 };
    const rp_kernels *k = kernels(type);
    const int64_t size = size_of(type), d = x.cols;
    void *directions = calloc((size_t)d, (size_t)(GROUP * size));
    int code = directions ? RANDPROJ_OK : RANDPROJ_NO_MEMORY;
    for (int64_t i = 0; code == RANDPROJ_OK && i < x.rows; i += GROUP) {
        const int64_t n = x.rows - i < GROUP ? x.rows - i : GROUP;
        const int64_t step = out.row_stride, start = i * step * size;
        const rp_matrix a =
            matrix((char *)x.data + i * x.row_stride * size, n, d, x.row_stride);
        const rp_matrix turned = matrix(directions, n, d, d);
        const rp_matrix b = matrix((char *)out.data + start, n, out.cols, step);
        const rp_matrix e = matrix(errors ? errors + start : NULL, n, out.cols, step);
        rp_query queries[GROUP];
        rp_status status = k->prepare_queries(q, distances, &a, &turned, queries);
        if (status == RP_OK) status = k->code_products(q->bits, &turned, &codes, &b);
        if (status == RP_OK)
            k->code_estimates(d, distances, queries, &codes, &b, errors ? &e : NULL);
        code = status == RP_OK ? finite_or_not(type, &b) : code_of(status);
    }
    free(directions);
    return code;
}

static int estimate(int distances, const void *table, int64_t d, int64_t bits,
                    const double *mean, int type, rp_matrix x, rp_matrix codes,
                    rp_matrix out, void *errors) {
    if (!is_matrix(out, size_of(type))) return RANDPROJ_BAD_ARGUMENT;
    rp_quantizer q;
    double *zeros;
    int code = describe_quantizer(table, d, bits, mean, type, x, codes, &q, &zeros);
    if (code == RANDPROJ_OK && codes.rows)
        code = estimate_in_groups(&q, type, distances, x, codes, out, errors);
    free(zeros);
    return code;
}

int randproj_inner_products(const void *table, int64_t d, int64_t bits,
                            const double *mean, int type, const void *q, int64_t q_rows,
                            int64_t q_stride, const uint8_t *codes, int64_t rows,
                            int64_t code_stride, void *out, void *errors,
                            int64_t out_stride) {
    return estimate(0, table, d, bits, mean, type, matrix(q, q_rows, d, q_stride),
                    code_matrix(codes, rows, d, bits, code_stride),
                    matrix(out, q_rows, rows, out_stride), errors);
}

int randproj_squared_distances(const void *table, int64_t d, int64_t bits,
                               const double *mean, int type, const void *q,
                               int64_t q_rows, int64_t q_stride, const uint8_t *codes,
                               int64_t rows, int64_t code_stride, void *out,
                               void *errors, int64_t out_stride) {
    return estimate(1, table, d, bits, mean, type, matrix(q, q_rows, d, q_stride),
                    code_matrix(codes, rows, d, bits, code_stride),
                    matrix(out, q_rows, rows, out_stride), errors);
}

int randproj_hypercube_columns(uint64_t seed, int64_t n_bits, double density,
                               int64_t first, int64_t cols, uint64_t *columns) {
    if (!between(1, n_bits, RP_MOST_BITS) || !(0 < density && density <= 0.5) ||
        !is_window(first, cols, MOST_COLUMNS))
        return RANDPROJ_BAD_ARGUMENT;
    const int64_t width = (n_bits + 63) / 64;
    if (!is_matrix(matrix(columns, cols, width, width), sizeof *columns))
        return RANDPROJ_BAD_ARGUMENT;
    rp_random_columns(kernels(RANDPROJ_FLOAT64), (rp_stream){seed, HYPERCUBE}, n_bits,
                      density, first, cols, columns);
    return RANDPROJ_OK;
}

int randproj_mod2(const uint64_t *columns, int64_t n_bits, int64_t cols,
                  const uint8_t *x, int64_t rows, int64_t x_stride, uint8_t *out,
                  int64_t out_stride) {
    if (!between(1, n_bits, RP_MOST_BITS) || !between(0, cols, MOST_COLUMNS))
        return RANDPROJ_BAD_ARGUMENT;
    const int64_t width = (n_bits + 63) / 64 * 8;
    const rp_matrix m = matrix(columns, cols, width, width);
    const rp_matrix a = matrix(x, rows, (cols + 7) / 8, x_stride);
    const rp_matrix b = matrix(out, rows, (n_bits + 7) / 8, out_stride);
    if (!is_matrix(m, 1) || !is_matrix(a, 1) || !is_matrix(b, 1))
        return RANDPROJ_BAD_ARGUMENT;
    if (!rows || !cols) return clear(b, 1);
    return code_of(bits()->mod2_dense(&m, &a, &b));
}

int randproj_hamming(int64_t bytes, const uint8_t *a, int64_t a_rows, int64_t a_stride,
                     const uint8_t *b, int64_t b_rows, int64_t b_stride, int32_t *out,
                     int64_t out_stride) {
    const rp_matrix left = matrix(a, a_rows, bytes, a_stride);
    const rp_matrix right = matrix(b, b_rows, bytes, b_stride);
    const rp_matrix distances = matrix(out, a_rows, b_rows, out_stride);
    if (!between(1, bytes, RP_MOST_BITS / 8) || !is_matrix(left, 1) ||
        !is_matrix(right, 1) || !is_matrix(distances, sizeof *out))
        return RANDPROJ_BAD_ARGUMENT;
    if (!a_rows || !b_rows) return RANDPROJ_OK;
    return code_of(bits()->hamming_matrix(&left, &right, &distances));
}

int randproj_sketch_widths(int64_t rank, int64_t *right_width, int64_t *left_width) {
    if (!between(1, rank, MOST_RANK) || !right_width || !left_width)
        return RANDPROJ_BAD_ARGUMENT;
    *right_width = rank < 8 ? 32 : 4 * rank + 1;
    *left_width = 10 * (rank < 15 ? 16 : rank + 1);
    return RANDPROJ_OK;
}

/* The two sketches of docs/reference/randomness.md. False for a bad argument. */
static int describe_sketches(uint64_t seed, int64_t m, int64_t n, int64_t rank,
                             double *right, double *left, rp_sketch parts[2]) {
    const int64_t redraws[2] = {0, 1};
    int64_t k[2];
    uint32_t words[2][2];
    if (randproj_sketch_widths(rank, k, k + 1) || !between(rank, m, MOST_SKETCH_SIDE) ||
        !between(rank, n, MOST_SKETCH_SIDE))
        return 0;
    kernels(RANDPROJ_FLOAT64)
        ->random_words((rp_stream){seed, REDRAWS}, redraws, 2, 0, 2, words[0]);
    for (int i = 0; i < 2; i++) {
        const uint64_t own = (uint64_t)words[i][1] << 32 | words[i][0];
        parts[i] = (rp_sketch){sparse_sign(own, k[i], i ? 10 : 8, 0), i,
                               matrix(i ? left : right, i ? n : m, k[i], k[i])};
    }
    return is_matrix(parts[0].out, sizeof *right) &&
           is_matrix(parts[1].out, sizeof *left);
}

int randproj_sketch_update(uint64_t seed, int64_t m, int64_t n, int64_t rank,
                           double *right, double *left, int64_t row, int64_t col,
                           const double *block, int64_t rows, int64_t cols,
                           int64_t stride) {
    const rp_matrix x = matrix(block, rows, cols, stride);
    rp_sketch parts[2];
    if (!describe_sketches(seed, m, n, rank, right, left, parts) ||
        !is_matrix(x, sizeof *block) || !is_window(row, rows, m) ||
        !is_window(col, cols, n))
        return RANDPROJ_BAD_ARGUMENT;
    if (!rows || !cols) return RANDPROJ_OK;
    parts[0].map.first = col, parts[0].out.data = right + row * parts[0].map.k;
    parts[1].map.first = row, parts[1].out.data = left + col * parts[1].map.k;
    return code_of(kernels(RANDPROJ_FLOAT64)->sketch_dense(parts, 2, &x));
}

int randproj_sketch_update_entries(uint64_t seed, int64_t m, int64_t n, int64_t rank,
                                   double *right, double *left,
                                   const int64_t *row_indices,
                                   const int64_t *col_indices, const double *values,
                                   int64_t count) {
    rp_sketch parts[2];
    if (!describe_sketches(seed, m, n, rank, right, left, parts) ||
        !is_vector(row_indices, count, sizeof *row_indices) ||
        !is_vector(col_indices, count, sizeof *col_indices) ||
        !is_vector(values, count, sizeof *values))
        return RANDPROJ_BAD_ARGUMENT;
    return code_of(
        kernels(RANDPROJ_FLOAT64)
            ->sketch_entries(parts, 2, row_indices, col_indices, values, count));
}
