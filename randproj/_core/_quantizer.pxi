# The codes of a quantiser.

cdef rp_matrix as_planes(
    codes, int bits, int64_t size, int flags=PyBUF_RECORDS_RO
) except *:
    require(1 <= bits <= RP_MOST_PLANES and size > 0, "a wrong number of bits")
    return as_codes(codes, rp_code_bytes(size, bits), flags)


cdef rp_quantizer as_quantizer(op, char code, int64_t size) except *:
    """The result points into arrays that `op` keeps alive."""
    cdef const double[::1] centre = op.centre
    cdef rp_rotation rotation = as_rotation(op.rotation, code)
    require(rotation.size == size == centre.shape[0], "a wrong width")
    return rp_quantizer(rotation, op.bits, &centre[0])


cdef bint was_finite(rp_status status) except -1:
    return status != RP_NOT_FINITE and check(status) == 0


def quantize(op, x, out):
    cdef View source = view(x, 2)
    cdef const rp_kernels *kernels = source.kernels()
    cdef rp_matrix m = source.matrix()
    cdef rp_quantizer q = as_quantizer(op, source.code, m.cols)
    cdef rp_matrix codes = as_planes(out, q.bits, m.cols, PyBUF_RECORDS)
    cdef rp_status status
    require(codes.rows == m.rows, "different numbers of rows")
    with nogil:
        status = kernels.quantize(&q, &m, &codes)
    return was_finite(status)


def dequantize(op, codes, out):
    cdef View target = view(out, 2, PyBUF_RECORDS)
    cdef const rp_kernels *kernels = target.kernels()
    cdef rp_matrix m = target.matrix()
    cdef rp_quantizer q = as_quantizer(op, target.code, m.cols)
    cdef rp_matrix planes = as_planes(codes, q.bits, m.cols)
    require(planes.rows == m.rows, "different numbers of rows")
    with nogil:
        check(kernels.dequantize(&q, &planes, &m))


def code_levels(int bits, codes, out):
    cdef View target = view(out, 2, PyBUF_RECORDS)
    cdef const rp_kernels *kernels = target.kernels()
    cdef rp_matrix m = target.matrix(), planes = as_planes(codes, bits, m.cols)
    require(planes.rows == m.rows, "different numbers of rows")
    with nogil:
        kernels.code_levels(bits, &planes, &m)


def prepare_queries(op, bint distances, x, directions, double[:, ::1] queries):
    cdef Product p = dense_product(x, directions, False)
    cdef rp_quantizer q = as_quantizer(op, p.target.code, p.x.cols)
    cdef rp_status status
    require(p.out.cols == p.x.cols, "different widths")
    require(queries.shape[0] == p.x.rows and queries.shape[1] == 3, "a wrong shape")
    with nogil:
        status = p.kernels.prepare_queries(
            &q, distances, &p.x, &p.out, <rp_query *>&queries[0, 0]
        )
    return was_finite(status)


def code_products(int bits, directions, codes, out):
    cdef Product p = dense_product(directions, out, False)
    cdef rp_matrix planes = as_planes(codes, bits, p.x.cols)
    require(planes.rows == p.out.cols, "a wrong shape")
    with nogil:
        check(p.kernels.code_products(bits, &p.x, &planes, &p.out))


def code_estimates(
    int64_t size, bint distances, const double[:, ::1] queries, codes, out, errors
):
    cdef Product p = dense_product(out, out if errors is None else errors, False)
    cdef rp_matrix planes = as_codes(codes, ANY)
    cdef const rp_matrix *spread = NULL
    require(not p.source.buffer.readonly, "a read-only output")
    require(planes.cols > RP_SCALAR_BYTES, "different widths")
    require(planes.rows == p.x.cols == p.out.cols, "a wrong shape")
    require(queries.shape[0] == p.x.rows and queries.shape[1] == 3, "a wrong shape")
    if errors is not None:
        spread = &p.out
    with nogil:
        p.kernels.code_estimates(
            size, distances, <const rp_query *>&queries[0, 0], &planes, &p.x, spread
        )
