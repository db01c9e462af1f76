/* The C interface of randproj.
 *
 * Compile every .c file under src/, which lies beside this file, as C11 and with no
 * flags for instruction sets; link with the math library. For the same rounding as in
 * Python, pass -ffp-contract=off to GCC and Clang.
 *
 * Matrices are in row-major order, and a stride is the distance between two rows, in
 * elements: at least the length of a row. A pointer is aligned for its elements, and
 * may be NULL if there are none. An output must not overlap an input, unless the
 * function says that it may. NaN and infinity pass through, but for the quantiser. No
 * function starts a thread, and any may run in many threads at once: share out the
 * rows. A seed gives what the same integer gives as `random_state` in Python.
 *
 * A later version only adds to this file.
 */
#ifndef RANDPROJ_H
#define RANDPROJ_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RANDPROJ_API_VERSION 2

/* What functions return. After a bad argument nothing has been written. After another
 * error, the output or the sketch may have been written in part. */
enum {
    RANDPROJ_OK = 0,
    RANDPROJ_NO_MEMORY = 1,
    RANDPROJ_BAD_INDEX = 2, /* in sparse input */
    RANDPROJ_BAD_ARGUMENT = 3,
    RANDPROJ_NOT_FINITE = 4 /* in a quantiser's input or result; since version 2 */
};

/* What a void pointer points to. */
enum {
    RANDPROJ_FLOAT32 = 1,
    RANDPROJ_FLOAT64 = 2,
    RANDPROJ_INT32 = 3,
    RANDPROJ_INT64 = 4
};

/* RANDPROJ_API_VERSION, as the kernels were compiled. */
int randproj_api_version(void);

/* A sentence about a returned code. */
const char *randproj_error_text(int code);

/* The instruction set in use: "portable", "avx2", "avx512" or "neon". At first it is
 * the best that the machine has. One that the machine lacks is a bad argument. Set it
 * while no other thread calls this interface. */
const char *randproj_simd(void);
int randproj_set_simd(const char *name);

/* Replaces each row of x by scale * H times it, with H the Hadamard matrix of +-1 in
 * natural order. n is a power of two. */
int randproj_fwht(int type, void *x, int64_t rows, int64_t n, int64_t stride,
                  double scale);

/* out = x S^T, which has k columns. S is the `cols` columns from `first` on of
 * operators.SparseSign(k, d, nnz, random_state=seed), whatever d is. k is below 2^31,
 * and first + cols at most 2^62. */
int randproj_sparse_sign(uint64_t seed, int64_t k, int64_t nnz, int64_t first, int type,
                         const void *x, int64_t rows, int64_t cols, int64_t x_stride,
                         void *out, int64_t out_stride);

/* The same for x in CSR format. `data` and `indices` have indptr[rows] elements.
 * Entries may be unsorted or repeated. indptr[0] need not be 0, so indptr + i gives the
 * rows from i on. */
int randproj_sparse_sign_csr(uint64_t seed, int64_t k, int64_t nnz, int64_t first,
                             int type, const void *data, int index_type,
                             const void *indices, const void *indptr, int64_t rows,
                             int64_t cols, void *out, int64_t out_stride);

/* operators.Rotation(k, d, random_state=seed) is applied through a table, which serves
 * every k from 1 to d, and d is at most 2^30. These give the table's length in elements
 * of either real type, and fill it. It is fastest if aligned to 64 bytes. Its layout is
 * private: keep the seed, and make it anew. Since version 2. */
int randproj_rotation_length(int64_t d, int64_t *length);
int randproj_rotation_table(uint64_t seed, int64_t d, int type, void *table);

/* out = x S^T, from d columns to k, and out = y S, from k to d. The table was made for
 * this d and type. For k = d, each undoes the other. `out` may be the input, if the
 * strides are equal too. Since version 2. */
int randproj_rotate(const void *table, int64_t k, int64_t d, int type, const void *x,
                    int64_t rows, int64_t x_stride, void *out, int64_t out_stride);
int randproj_rotate_adjoint(const void *table, int64_t k, int64_t d, int type,
                            const void *y, int64_t rows, int64_t y_stride, void *out,
                            int64_t out_stride);

/* RandomQuantizer(bits, random_state=seed), for rows of d elements. `table` is that of
 * the rotation for this seed, d and type. `mean` is the quantiser's mean_, or NULL for
 * center=False. `bits` is from 1 to 8. This gives the length of a code. The five are
 * there since version 2. */
int randproj_code_bytes(int64_t d, int64_t bits, int64_t *bytes);

/* transform and inverse_transform. The code RANDPROJ_NOT_FINITE stands for NaN or
 * infinity in the input, for a damaged code, and for a result that overflows. */
int randproj_quantize(const void *table, int64_t d, int64_t bits, const double *mean,
                      int type, const void *x, int64_t rows, int64_t x_stride,
                      uint8_t *codes, int64_t code_stride);
int randproj_dequantize(const void *table, int64_t d, int64_t bits, const double *mean,
                        int type, const uint8_t *codes, int64_t rows,
                        int64_t code_stride, void *out, int64_t out_stride);

/* out[i][j] = the estimate for query q[i] and code j. Unless `errors` is NULL, it gets
 * the standard errors, with the stride of `out`. */
int randproj_inner_products(const void *table, int64_t d, int64_t bits,
                            const double *mean, int type, const void *q, int64_t q_rows,
                            int64_t q_stride, const uint8_t *codes, int64_t rows,
                            int64_t code_stride, void *out, void *errors,
                            int64_t out_stride);
int randproj_squared_distances(const void *table, int64_t d, int64_t bits,
                               const double *mean, int type, const void *q,
                               int64_t q_rows, int64_t q_stride, const uint8_t *codes,
                               int64_t rows, int64_t code_stride, void *out,
                               void *errors, int64_t out_stride);

/* A code of n bits is (n + 7) / 8 bytes, least significant bit first. n is at most
 * 2^27.
 *
 * Makes the `cols` columns from `first` on of the matrix of
 * HypercubeProjection(n_bits, density=density, random_state=seed); 0 < density <= 0.5.
 * Each is a code that is padded with zeros to (n_bits + 63) / 64 words. */
int randproj_hypercube_columns(uint64_t seed, int64_t n_bits, double density,
                               int64_t first, int64_t cols, uint64_t *columns);

/* For each row of `cols` bits in x, packed as a code is, writes the XOR of the columns
 * at its set bits: a code of n_bits. */
int randproj_mod2(const uint64_t *columns, int64_t n_bits, int64_t cols,
                  const uint8_t *x, int64_t rows, int64_t x_stride, uint8_t *out,
                  int64_t out_stride);

/* out[i][j] = the Hamming distance of a[i] and b[j], which have `bytes` each. */
int randproj_hamming(int64_t bytes, const uint8_t *a, int64_t a_rows, int64_t a_stride,
                     const uint8_t *b, int64_t b_rows, int64_t b_stride, int32_t *out,
                     int64_t out_stride);

/* The state of StreamingSketch((m, n), rank, random_state=seed) is two contiguous
 * matrices that start as zeros: `right`, of m rows, and `left`, of n rows. These are
 * their widths. The rank is at most m, n and 2^16. */
int randproj_sketch_widths(int64_t rank, int64_t *right_width, int64_t *left_width);

/* Adds a block whose first element goes to (row, col). Threads need a state each;
 * states add up. */
int randproj_sketch_update(uint64_t seed, int64_t m, int64_t n, int64_t rank,
                           double *right, double *left, int64_t row, int64_t col,
                           const double *block, int64_t rows, int64_t cols,
                           int64_t stride);

/* Adds values[e] at (row_indices[e], col_indices[e]) for e < count. An error changes
 * nothing. */
int randproj_sketch_update_entries(uint64_t seed, int64_t m, int64_t n, int64_t rank,
                                   double *right, double *left,
                                   const int64_t *row_indices,
                                   const int64_t *col_indices, const double *values,
                                   int64_t count);

#ifdef __cplusplus
}
#endif

#endif
