# The search of cells. Each structure that is made here points into arrays that the
# arguments of the call keep alive.

@cython.final
@cython.internal
cdef class CheckedCells:
    cdef rp_cells cells


cdef rp_cells as_cells(op) except *:
    """Check the cells once for all calls: a single query would notice the time."""
    cdef CheckedCells checked = op.checked
    if checked is None:
        checked = CheckedCells.__new__(CheckedCells)
        checked.cells = check_cells(op)
        op.checked = checked
    return checked.cells


cdef rp_cells check_cells(op) except *:
    cdef rp_cells c
    cdef View exact = view(op.exact, 2)
    c.rotation, c.bits = as_rotation(op.rotation, b"f"), op.bits
    c.metric, c.usual_length = <rp_metric><int>op.metric, op.usual_length
    c.anchor_count, c.cell_count = len(op.anchors), len(op.offsets)
    c.block_count, c.coded = len(op.previous), len(op.rests)
    c.exact, c.first_exact = exact.matrix(), op.first_exact
    c.exact_type = RP_FLOAT32 if exact.code == b"f" else RP_FLOAT64
    exact.kernels()

    cdef int64_t d = c.rotation.size, cells = c.cell_count, blocks = c.block_count
    require(d == c.exact.cols <= RP_WIDEST_CELLS, "a wrong width")
    require(1 <= c.bits <= RP_MOST_PLANES and 0 <= <int>c.metric <= 2, "a wrong kind")
    require(0 <= c.first_exact <= c.coded <= c.first_exact + c.exact.rows, "a gap")
    cdef int64_t rest = (c.bits - 1) * ((d + 7) // 8) + RP_REST_BYTES
    cdef int64_t plane = (d + 31) // 32 * 4
    c.anchors = <double *>packed(op.anchors, "d", 8, c.anchor_count, d)
    c.offsets = <float *>packed(op.offsets, "f", 4, cells, d)
    c.chains = <rp_chain *>packed(op.chains, "lq", 8, cells, 3)
    c.extents = <rp_extent *>packed(op.extents, "d", 8, cells, 4)
    c.previous = <int32_t *>packed(op.previous, "il", 4, blocks)
    c.rows = <int32_t *>packed(op.rows, "il", 4, blocks, RP_SLOTS)
    c.scalars = <float *>packed(op.scalars, "f", 4, blocks, 3 * RP_SLOTS)
    c.signs = <uint8_t *>packed(op.signs, "B", 1, blocks, plane * RP_SLOTS)
    c.rests = <uint8_t *>packed(op.rests, "B", 1, c.coded, rest)
    return c


cdef rp_cell_search as_cell_search(search, const rp_cells *c, bint whole) except *:
    """Only a search that is not `whole` has bases and needs."""
    cdef rp_cell_search s
    cdef int64_t n, cells = c.cell_count, stop = c.first_exact + c.exact.rows
    cdef int written = PyBUF_RECORDS
    queries, matches, plan, rows, wanted, bases, needs = search
    cdef View given = view(queries, 2), heaps = view(matches, 3)
    given.kernels()
    s.queries, s.type = given.matrix(), RP_FLOAT32 if given.code == b"f" else RP_FLOAT64
    n, s.k = s.queries.rows, heaps.size(1)
    s.matches = <rp_match *>packed(matches, "lq", 8, n, 3 * s.k, written)
    cdef rp_plan *p = &s.plan
    p.enough, p.sigmas, p.floor, p.limit, _, p.probes, p.rank = plan
    cdef rp_rows r = as_rows(rows)
    require(s.k > 0 and s.queries.cols == c.rotation.size, "a wrong shape")
    require(r.stop == stop, "a wrong shape")
    s.removed, s.ids = r.removed, r.ids
    s.wanted, s.bases, s.needs = NULL, NULL, NULL
    if wanted is not None:
        s.wanted = <uint8_t *>packed(wanted, "?", 1, c.block_count)
    if not whole:
        s.bases = <double *>packed(bases, "d", 8, n, cells, written)
        s.needs = <double *>packed(needs, "d", 8, n, cells, written)
    return s


cdef bint was_sound(rp_status status) except -1:
    return status != RP_BAD_INDEX and was_finite(status)


def begin_cells(op, search):
    cdef rp_cells c = as_cells(op)
    cdef rp_cell_search s = as_cell_search(search, &c, False)
    cdef const rp_kernels *kernels = chosen[<int>RP_FLOAT32]
    cdef rp_status status
    with nogil:
        status = kernels.begin_cells(&c, &s)
    return was_sound(status)


def scan_cells(op, search, int64_t start, int64_t stop):
    cdef rp_cells c = as_cells(op)
    cdef rp_cell_search s = as_cell_search(search, &c, False)
    cdef const rp_kernels *kernels = chosen[<int>RP_FLOAT32]
    cdef rp_status status
    require(0 <= start <= stop <= c.cell_count, "cells out of range")
    with nogil:
        status = kernels.scan_cells(&c, &s, start, stop)
    return was_sound(status)


def search_cells(op, search):
    cdef rp_cells c = as_cells(op)
    cdef rp_cell_search s = as_cell_search(search, &c, True)
    cdef const rp_kernels *kernels = chosen[<int>RP_FLOAT32]
    cdef rp_status status
    with nogil:
        status = kernels.search_cells(&c, &s)
    return was_sound(status)


def sort_matches(int metric, matches, distances, labels):
    cdef int written = PyBUF_RECORDS
    cdef View out = view(distances, 2, written)
    cdef const rp_kernels *kernels = out.kernels()
    cdef rp_matrix m = out.matrix()
    cdef void *heaps = packed(matches, "lq", 8, m.rows, 3 * m.cols, written)
    cdef int64_t *ids = <int64_t *>packed(labels, "lq", 8, m.rows, m.cols, written)
    cdef rp_status status
    require(0 <= metric <= 2, "a wrong kind")
    with nogil:
        status = kernels.sort_matches(<rp_metric>metric, <rp_match *>heaps, &m, ids)
    return status != RP_NOT_FINITE, status == RP_OK
