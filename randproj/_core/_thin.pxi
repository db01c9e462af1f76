# The kernels behind the low-rank solvers.


cdef const rp_kernels *for_width(Product p, int64_t width) noexcept:
    """Rows that fill only half a vector of AVX-512 are left to AVX2."""
    cdef rp_type real = RP_FLOAT32 if p.source.code == b"f" else RP_FLOAT64
    if width * p.source.buffer.itemsize <= 32 and rp_has_simd(RP_AVX512):
        if p.kernels == rp_get_kernels(RP_AVX512, real):
            return rp_get_kernels(RP_AVX2, real)
    return p.kernels


cdef rp_matrix with_rows(array, Product p, int64_t rows, int flags) except *:
    """The result points into `array`."""
    cdef View v = view(array, 2, flags)
    require(v.code == p.source.code, "mixed types")
    require(v.size(0) == rows, "different numbers of rows")
    return v.matrix()


def thin_times(a, x, y):
    cdef Product p = csr_product(a, y)
    cdef rp_matrix m = with_rows(x, p, p.csr.cols, PyBUF_RECORDS_RO)
    cdef const rp_kernels *kernels = for_width(p, m.cols)
    require(m.cols == p.out.cols, "different widths")
    with nogil:
        check(kernels.thin_times(&p.csr, &m, &p.out))


def csr_vector(a, x, y):
    cdef Product p = csr_product(a, y)
    cdef const void *values = reals(x, p, p.csr.cols)
    require(p.out.cols == 1, "a wrong width")
    with nogil:
        check(p.kernels.csr_vector(&p.csr, values, &p.out))


def thin_adjoint(a, y, out):
    cdef Product p = csr_product(a, out, a.cols)
    cdef rp_matrix m = with_rows(y, p, p.csr.rows, PyBUF_RECORDS_RO)
    cdef const rp_kernels *kernels = for_width(p, p.out.cols)
    require(m.cols == p.out.cols, "different widths")
    with nogil:
        check(kernels.thin_adjoint(&p.csr, &m, &p.out))


def thin_normal(a, x, offset, out, total):
    cdef Product p = csr_product(a, out, a.cols)
    cdef rp_matrix m = with_rows(x, p, p.csr.cols, PyBUF_RECORDS_RO)
    cdef const rp_kernels *kernels = for_width(p, m.cols)
    cdef const void *row = reals(offset, p, m.cols)
    cdef void *sums = <void *>reals(total, p, m.cols, PyBUF_RECORDS)
    require(m.cols == p.out.cols, "different widths")
    with nogil:
        check(kernels.thin_normal(&p.csr, &m, row, &p.out, sums))


def thin_dense(a, shift, x, y, out):
    cdef Product p = dense_product(a, y, False)
    cdef const rp_kernels *kernels = for_width(p, p.out.cols)
    cdef const void *row = reals(shift, p, p.x.cols)
    cdef rp_matrix factor, sums
    cdef rp_matrix *x_ = NULL
    cdef rp_matrix *out_ = NULL
    if x is not None:
        factor, x_ = with_rows(x, p, p.x.cols, PyBUF_RECORDS_RO), &factor
        require(factor.cols == p.out.cols, "different widths")
    if out is not None:
        sums, out_ = with_rows(out, p, p.x.cols, PyBUF_RECORDS), &sums
        require(sums.cols == p.out.cols, "different widths")
    with nogil:
        check(kernels.thin_dense(&p.x, row, x_, &p.out, out_))


def orthogonalize(basis, x, h, q, r):
    cdef Product p = dense_product(basis, h, False)
    cdef rp_matrix block = with_rows(x, p, p.x.cols, PyBUF_RECORDS_RO)
    cdef rp_matrix rest = with_rows(q, p, p.x.cols, PyBUF_RECORDS), triangle
    cdef rp_matrix *r_ = NULL
    require(block.cols == rest.cols == p.out.cols, "different widths")
    if r is not None:
        triangle, r_ = with_rows(r, p, block.cols, PyBUF_RECORDS), &triangle
        require(triangle.cols == block.cols, "different widths")
    with nogil:
        check(p.kernels.orthogonalize(&p.x, &block, &p.out, &rest, r_))


def profile_solve(t, double shift, double[::1] x):
    cdef View source = view(t, 2)
    cdef const rp_kernels *kernels = source.kernels()
    cdef rp_matrix m = source.matrix()
    cdef int64_t above
    require(source.code == b"d", "a matrix that is not float64")
    require(m.rows == m.cols == x.shape[0] > 0, "a wrong shape")
    with nogil:
        check(kernels.profile_solve(&m, shift, &x[0], &above))
    return above


def gram_csr(a, int64_t first, out):
    cdef Product p = csr_rows(a)
    cdef View target = view(out, 2, PyBUF_RECORDS)
    cdef rp_matrix m = target.matrix()
    require(target.code == b"d", "a Gram matrix that is not float64")
    require(m.cols == p.csr.cols and 0 <= first <= m.cols - m.rows, "a wrong shape")
    with nogil:
        check(p.kernels.gram_csr(&p.csr, first, &m))


cdef rp_tally *as_tallies(double[:, ::1] tallies, int64_t count) except? NULL:
    require(
        tallies.shape[0] == count
        and tallies.shape[1] * sizeof(double) == sizeof(rp_tally),
        "misshapen tallies",
    )
    return <rp_tally *>&tallies[0, 0]


def tally_dense(x, double[:, ::1] tallies):
    cdef View source = view(x, 2)
    cdef const rp_kernels *kernels = source.kernels()
    cdef rp_matrix m = source.matrix()
    cdef rp_tally *t = as_tallies(tallies, m.cols)
    with nogil:
        kernels.tally_dense(&m, t)


def tally_csr(x, bint by_row, double[:, ::1] tallies):
    cdef Product p = csr_rows(x)
    cdef rp_tally *t = as_tallies(tallies, p.csr.rows if by_row else p.csr.cols)
    with nogil:
        check(p.kernels.tally_csr(&p.csr, by_row, t))
