# Products with a rotation.

cdef rp_rotation as_rotation(op, char code) except *:
    """The result points into a table that `op` keeps alive."""
    cdef View table = view(op.table, 1)
    cdef rp_rotation r = rp_rotation(op.size, table.buffer.buf)
    require(table.code == code and table.step(0, 1) == 1, "mixed types")
    require(1 <= r.size <= table.size(0), "a misshapen table")
    require(table.size(0) == rp_rotation_reals(r.size), "a misshapen table")
    return r


def rotate(op, int64_t first, double scale, x, out):
    cdef Product p = dense_product(x, out, False)
    cdef rp_rotation r = as_rotation(op, p.target.code)
    require(0 <= first <= r.size - p.x.cols and p.out.cols <= r.size, "a wrong width")
    with nogil:
        check(p.kernels.rotate(&r, first, scale, &p.x, &p.out))


def rotate_adjoint(op, int64_t first, double scale, y, out):
    cdef Product p = dense_product(y, out, False)
    cdef rp_rotation r = as_rotation(op, p.target.code)
    require(0 <= first <= r.size - p.out.cols and p.x.cols <= r.size, "a wrong width")
    with nogil:
        check(p.kernels.rotate_adjoint(&r, first, scale, &p.x, &p.out))
