# Distances between pairs of rows.

cdef rp_matrix of_pairs(
    array, const rp_matrix *like, bint broadcast=False, int flags=PyBUF_RECORDS_RO
) except *:
    """A float64 for each pair. The result points into `array`."""
    cdef View v = view(array, 2, flags)
    cdef rp_matrix m = rp_matrix(
        v.buffer.buf, v.size(0), v.size(1), v.step(0, 0), v.step(1, 1)
    )
    require(v.code == b"d", "pairs that are not float64")
    require(m.col_stride == 1 or (broadcast and not m.col_stride), "a strided matrix")
    require(not like or (m.rows == like.rows and m.cols == like.cols), "a wrong shape")
    return m


cdef rp_pairs as_pairs(a, b, dot, squared, int flags) except *:
    """The result points into the arrays."""
    cdef rp_pairs p
    p.dot = of_pairs(dot, NULL)
    p.a, p.b = of_pairs(a, &p.dot, True), of_pairs(b, &p.dot, True)
    p.squared = of_pairs(squared, &p.dot, False, flags)
    return p


def pair_distances(a, b, dot, squared, doubtful, double share, int64_t skip):
    cdef rp_pairs p = as_pairs(a, b, dot, squared, PyBUF_RECORDS)
    cdef View target = view(doubtful, 2, PyBUF_RECORDS)
    cdef rp_matrix flags = target.matrix()
    require(target.code == b"?", "flags that are not bool")
    require(flags.rows == p.dot.rows and flags.cols == p.dot.cols, "a wrong shape")
    skip = min(skip, flags.cols)
    with nogil:
        chosen[<int>RP_FLOAT64].pair_distances(&p, share, skip, &flags)


def pair_changes(
    a, b, dot, squared, image_dot, image_squared, double[::1] ratios, double[:, ::1] out
):
    cdef rp_pairs p = as_pairs(a, b, dot, squared, PyBUF_RECORDS_RO)
    cdef rp_matrix y_dot = of_pairs(image_dot, &p.dot)
    cdef rp_matrix y_squared = of_pairs(image_squared, &p.dot)
    require(ratios.shape[0] >= p.dot.rows * p.dot.cols, "no room for the ratios")
    require(
        out.shape[0] == 2 and out.shape[1] * sizeof(double) == sizeof(rp_moments),
        "misshapen moments",
    )
    with nogil:
        check(
            chosen[<int>RP_FLOAT64].pair_changes(
                &p, &y_dot, &y_squared, &ratios[0], <rp_moments *>&out[0, 0]
            )
        )
