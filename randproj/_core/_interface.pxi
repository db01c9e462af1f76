# What randproj/cython_api.pxd declares. The C compiler checks the arguments.

cdef extern from "randproj.h" nogil:
    int c_set_simd "randproj_set_simd"(const char *)
    int c_api_version "randproj_api_version"()
    const char *c_error_text "randproj_error_text"(...)
    const char *c_simd "randproj_simd"()
    int c_fwht "randproj_fwht"(...)
    int c_sparse_sign "randproj_sparse_sign"(...)
    int c_sparse_sign_csr "randproj_sparse_sign_csr"(...)
    int c_rotation_length "randproj_rotation_length"(...)
    int c_rotation_table "randproj_rotation_table"(...)
    int c_rotate "randproj_rotate"(...)
    int c_rotate_adjoint "randproj_rotate_adjoint"(...)
    int c_code_bytes "randproj_code_bytes"(...)
    int c_quantize "randproj_quantize"(...)
    int c_dequantize "randproj_dequantize"(...)
    int c_inner_products "randproj_inner_products"(...)
    int c_squared_distances "randproj_squared_distances"(...)
    int c_hypercube_columns "randproj_hypercube_columns"(...)
    int c_mod2 "randproj_mod2"(...)
    int c_hamming "randproj_hamming"(...)
    int c_sketch_widths "randproj_sketch_widths"(...)
    int c_sketch_update "randproj_sketch_update"(...)
    int c_sketch_update_entries "randproj_sketch_update_entries"(...)


cdef int randproj_api_version() noexcept nogil:
    return c_api_version()


cdef const char *randproj_error_text(int code) noexcept nogil:
    return c_error_text(code)


cdef const char *randproj_simd() noexcept nogil:
    return c_simd()


cdef int randproj_fwht(
    int type, void *x, int64_t rows, int64_t n, int64_t stride, double scale
) noexcept nogil:
    return c_fwht(type, x, rows, n, stride, scale)


cdef int randproj_sparse_sign(
    uint64_t seed, int64_t k, int64_t nnz, int64_t first, int type, const void *x,
    int64_t rows, int64_t cols, int64_t x_stride, void *out, int64_t out_stride
) noexcept nogil:
    return c_sparse_sign(
        seed, k, nnz, first, type, x, rows, cols, x_stride, out, out_stride
    )


cdef int randproj_sparse_sign_csr(
    uint64_t seed, int64_t k, int64_t nnz, int64_t first, int type, const void *data,
    int index_type, const void *indices, const void *indptr, int64_t rows, int64_t cols,
    void *out, int64_t out_stride
) noexcept nogil:
    return c_sparse_sign_csr(
        seed, k, nnz, first, type, data, index_type, indices, indptr, rows, cols, out,
        out_stride
    )


cdef int randproj_rotation_length(int64_t d, int64_t *length) noexcept nogil:
    return c_rotation_length(d, length)


cdef int randproj_rotation_table(
    uint64_t seed, int64_t d, int type, void *table
) noexcept nogil:
    return c_rotation_table(seed, d, type, table)


cdef int randproj_rotate(
    const void *table, int64_t k, int64_t d, int type, const void *x, int64_t rows,
    int64_t x_stride, void *out, int64_t out_stride
) noexcept nogil:
    return c_rotate(table, k, d, type, x, rows, x_stride, out, out_stride)


cdef int randproj_rotate_adjoint(
    const void *table, int64_t k, int64_t d, int type, const void *y, int64_t rows,
    int64_t y_stride, void *out, int64_t out_stride
) noexcept nogil:
    return c_rotate_adjoint(table, k, d, type, y, rows, y_stride, out, out_stride)


cdef int randproj_code_bytes(int64_t d, int64_t bits, int64_t *bytes) noexcept nogil:
    return c_code_bytes(d, bits, bytes)


cdef int randproj_quantize(
    const void *table, int64_t d, int64_t bits, const double *mean, int type,
    const void *x, int64_t rows, int64_t x_stride, uint8_t *codes, int64_t code_stride
) noexcept nogil:
    return c_quantize(table, d, bits, mean, type, x, rows, x_stride, codes, code_stride)


cdef int randproj_dequantize(
    const void *table, int64_t d, int64_t bits, const double *mean, int type,
    const uint8_t *codes, int64_t rows, int64_t code_stride, void *out,
    int64_t out_stride
) noexcept nogil:
    return c_dequantize(
        table, d, bits, mean, type, codes, rows, code_stride, out, out_stride
    )


cdef int randproj_inner_products(
    const void *table, int64_t d, int64_t bits, const double *mean, int type,
    const void *q, int64_t q_rows, int64_t q_stride, const uint8_t *codes, int64_t rows,
    int64_t code_stride, void *out, void *errors, int64_t out_stride
) noexcept nogil:
    return c_inner_products(
        table, d, bits, mean, type, q, q_rows, q_stride, codes, rows, code_stride, out,
        errors, out_stride
    )


cdef int randproj_squared_distances(
    const void *table, int64_t d, int64_t bits, const double *mean, int type,
    const void *q, int64_t q_rows, int64_t q_stride, const uint8_t *codes, int64_t rows,
    int64_t code_stride, void *out, void *errors, int64_t out_stride
) noexcept nogil:
    return c_squared_distances(
        table, d, bits, mean, type, q, q_rows, q_stride, codes, rows, code_stride, out,
        errors, out_stride
    )


cdef int randproj_hypercube_columns(
    uint64_t seed, int64_t n_bits, double density, int64_t first, int64_t cols,
    uint64_t *columns
) noexcept nogil:
    return c_hypercube_columns(seed, n_bits, density, first, cols, columns)


cdef int randproj_mod2(
    const uint64_t *columns, int64_t n_bits, int64_t cols, const uint8_t *x,
    int64_t rows, int64_t x_stride, uint8_t *out, int64_t out_stride
) noexcept nogil:
    return c_mod2(columns, n_bits, cols, x, rows, x_stride, out, out_stride)


cdef int randproj_hamming(
    int64_t bytes, const uint8_t *a, int64_t a_rows, int64_t a_stride, const uint8_t *b,
    int64_t b_rows, int64_t b_stride, int32_t *out, int64_t out_stride
) noexcept nogil:
    return c_hamming(bytes, a, a_rows, a_stride, b, b_rows, b_stride, out, out_stride)


cdef int randproj_sketch_widths(
    int64_t rank, int64_t *right_width, int64_t *left_width
) noexcept nogil:
    return c_sketch_widths(rank, right_width, left_width)


cdef int randproj_sketch_update(
    uint64_t seed, int64_t m, int64_t n, int64_t rank, double *right, double *left,
    int64_t row, int64_t col, const double *block, int64_t rows, int64_t cols,
    int64_t stride
) noexcept nogil:
    return c_sketch_update(
        seed, m, n, rank, right, left, row, col, block, rows, cols, stride
    )


cdef int randproj_sketch_update_entries(
    uint64_t seed, int64_t m, int64_t n, int64_t rank, double *right, double *left,
    const int64_t *row_indices, const int64_t *col_indices, const double *values,
    int64_t count
) noexcept nogil:
    return c_sketch_update_entries(
        seed, m, n, rank, right, left, row_indices, col_indices, values, count
    )
