/* What the C tests share. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "randproj.h"
#include "src/bits.h"

/* Under test. */
extern rp_type type;
extern const rp_kernels *kernels;
extern const rp_bit_kernels *bit_kernels;

void test_reals(void), test_thin(void), test_quantizer(void), test_cells(void);
void test_pairs(void), test_codes(void), test_interface(void);

#define COUNT(array) (int64_t)(sizeof(array) / sizeof *(array))
#define FOR(i, n) for (int64_t i = 0; i < (n); i++)

/* A case is one call. It fails if any of its checks does, and its memory is freed. */
#define CASE(function, ...)                                                            \
    (begin_case(#function, (int64_t[]){__VA_ARGS__},                                   \
                COUNT(((int64_t[]){__VA_ARGS__}))),                                    \
     function(__VA_ARGS__), end_case())
#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))
void begin_case(const char *name, const int64_t *arguments, int64_t count);
void end_case(void);
void fail(const char *file, int line, const char *condition);

/* Pseudo-random, and the same in each run of a case. */
int64_t below(int64_t n);

/* Heap memory of exactly this size, so that a sanitizer sees any overrun. All bits are
 * set, which as reals is NaN. */
#define NEW(element, count) ((element *)new_bytes((count) * sizeof(element)))
void *new_bytes(size_t size);
double *zeros(int64_t count);

/* Matrices of `type`. A random one holds small integers, so that most sums are exact.
 */
typedef enum { TIGHT, PADDED, FORTRAN } layout;
rp_matrix blank(int64_t rows, int64_t cols, layout);
rp_matrix random_matrix(int64_t rows, int64_t cols, layout);
void *address(rp_matrix x, int64_t i, int64_t j);
double get(rp_matrix x, int64_t i, int64_t j);
void set(rp_matrix x, int64_t i, int64_t j, double value);
double *values_of(rp_matrix x);

/* Rows of any length, with unsorted and repeated entries. Sets `dense` to the same. */
rp_csr random_csr(int64_t rows, int64_t cols, int is_64, rp_matrix *dense);
void set_index(rp_indices, int64_t i, int64_t value);

/* x S^T and y S, for an operator S that is written out as k rows of d. */
double *product(rp_matrix x, const double *S, int64_t k);
double *adjoint(rp_matrix y, const double *S, int64_t d);

/* Whether x is `expected` to within `ulps` of the largest value, and the gaps between
 * its rows are untouched. */
int matches(rp_matrix x, const double *expected, double ulps);

/* x = H x, with H of +-1, for n values that lie `step` apart. */
void hadamard(double *x, int64_t n, int64_t step);

/* Binary codes, with gaps between the rows. */
rp_matrix blank_codes(int64_t rows, int64_t bytes);
rp_matrix random_codes(int64_t rows, int64_t bytes);
uint8_t *code(rp_matrix codes, int64_t i);
int bit(const uint8_t *code, int64_t j);
int distance(const uint8_t *a, const uint8_t *b, int64_t bytes);
int same_codes(rp_matrix a, rp_matrix b);
