# The kernels of randproj for Cython, with no header and no link step. randproj.h, in
# the folder that randproj.get_include() returns, documents each function.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

cdef enum:
    RANDPROJ_API_VERSION = 2

    RANDPROJ_OK = 0
    RANDPROJ_NO_MEMORY = 1
    RANDPROJ_BAD_INDEX = 2
    RANDPROJ_BAD_ARGUMENT = 3
    RANDPROJ_NOT_FINITE = 4

    RANDPROJ_FLOAT32 = 1
    RANDPROJ_FLOAT64 = 2
    RANDPROJ_INT32 = 3
    RANDPROJ_INT64 = 4

cdef int randproj_api_version() noexcept nogil
cdef const char *randproj_error_text(int code) noexcept nogil
cdef const char *randproj_simd() noexcept nogil
cdef int randproj_fwht(
    int type, void *x, int64_t rows, int64_t n, int64_t stride, double scale
) noexcept nogil
cdef int randproj_sparse_sign(
    uint64_t seed, int64_t k, int64_t nnz, int64_t first, int type, const void *x,
    int64_t rows, int64_t cols, int64_t x_stride, void *out, int64_t out_stride
) noexcept nogil
cdef int randproj_sparse_sign_csr(
    uint64_t seed, int64_t k, int64_t nnz, int64_t first, int type, const void *data,
    int index_type, const void *indices, const void *indptr, int64_t rows, int64_t cols,
    void *out, int64_t out_stride
) noexcept nogil
cdef int randproj_rotation_length(int64_t d, int64_t *length) noexcept nogil
cdef int randproj_rotation_table(
    uint64_t seed, int64_t d, int type, void *table
) noexcept nogil
cdef int randproj_rotate(
    const void *table, int64_t k, int64_t d, int type, const void *x, int64_t rows,
    int64_t x_stride, void *out, int64_t out_stride
) noexcept nogil
cdef int randproj_rotate_adjoint(
    const void *table, int64_t k, int64_t d, int type, const void *y, int64_t rows,
    int64_t y_stride, void *out, int64_t out_stride
) noexcept nogil
cdef int randproj_code_bytes(int64_t d, int64_t bits, int64_t *bytes) noexcept nogil
cdef int randproj_quantize(
    const void *table, int64_t d, int64_t bits, const double *mean, int type,
    const void *x, int64_t rows, int64_t x_stride, uint8_t *codes, int64_t code_stride
) noexcept nogil
cdef int randproj_dequantize(
    const void *table, int64_t d, int64_t bits, const double *mean, int type,
    const uint8_t *codes, int64_t rows, int64_t code_stride, void *out,
    int64_t out_stride
) noexcept nogil
cdef int randproj_inner_products(
    const void *table, int64_t d, int64_t bits, const double *mean, int type,
    const void *q, int64_t q_rows, int64_t q_stride, const uint8_t *codes, int64_t rows,
    int64_t code_stride, void *out, void *errors, int64_t out_stride
) noexcept nogil
cdef int randproj_squared_distances(
    const void *table, int64_t d, int64_t bits, const double *mean, int type,
    const void *q, int64_t q_rows, int64_t q_stride, const uint8_t *codes, int64_t rows,
    int64_t code_stride, void *out, void *errors, int64_t out_stride
) noexcept nogil
cdef int randproj_hypercube_columns(
    uint64_t seed, int64_t n_bits, double density, int64_t first, int64_t cols,
    uint64_t *columns
) noexcept nogil
cdef int randproj_mod2(
    const uint64_t *columns, int64_t n_bits, int64_t cols, const uint8_t *x,
    int64_t rows, int64_t x_stride, uint8_t *out, int64_t out_stride
) noexcept nogil
cdef int randproj_hamming(
    int64_t bytes, const uint8_t *a, int64_t a_rows, int64_t a_stride, const uint8_t *b,
    int64_t b_rows, int64_t b_stride, int32_t *out, int64_t out_stride
) noexcept nogil
cdef int randproj_sketch_widths(
    int64_t rank, int64_t *right_width, int64_t *left_width
) noexcept nogil
cdef int randproj_sketch_update(
    uint64_t seed, int64_t m, int64_t n, int64_t rank, double *right, double *left,
    int64_t row, int64_t col, const double *block, int64_t rows, int64_t cols,
    int64_t stride
) noexcept nogil
cdef int randproj_sketch_update_entries(
    uint64_t seed, int64_t m, int64_t n, int64_t rank, double *right, double *left,
    const int64_t *row_indices, const int64_t *col_indices, const double *values,
    int64_t count
) noexcept nogil
