# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: auto_pickle=False
"""The compiled kernels. Their twins in `_numpy` say what each one computes."""

import sys

cimport cython
from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS,
    PyBUF_RECORDS,
    PyBUF_RECORDS_RO,
    PyBuffer_Release,
    PyObject_GetBuffer,
)
from libc.stdint cimport (
    INT32_MAX,
    int32_t,
    int64_t,
    uint8_t,
    uint16_t,
    uint32_t,
    uint64_t,
)
from libc.string cimport strchr

from randproj._core._declarations cimport *


cdef char NATIVE_ORDER = ord("<" if sys.byteorder == "little" else ">")
cdef dict SIMD = {
    "portable": RP_PORTABLE, "avx2": RP_AVX2, "avx512": RP_AVX512, "neon": RP_NEON
}

cdef const rp_kernels *chosen[2]  # by rp_type
cdef const rp_bit_kernels *bit_kernels

include "_buffers.pxi"
include "_bits.pxi"
include "_thin.pxi"
include "_pairs.pxi"
include "_rotation.pxi"
include "_quantizer.pxi"
include "_cells.pxi"
include "_interface.pxi"


def instruction_sets():
    return [name for name in SIMD if rp_has_simd(SIMD[name])]


def use(simd):
    global bit_kernels
    require(simd in instruction_sets(), "an instruction set that is not at hand")
    chosen[<int>RP_FLOAT32] = rp_get_kernels(SIMD[simd], RP_FLOAT32)
    chosen[<int>RP_FLOAT64] = rp_get_kernels(SIMD[simd], RP_FLOAT64)
    bit_kernels = rp_get_bit_kernels(SIMD[simd])
    c_set_simd(<bytes>simd.encode())


use(instruction_sets().pop())


cdef const rp_kernels *untyped() noexcept nogil:
    return chosen[<int>RP_FLOAT64]


cdef int check(rp_status status) except -1 nogil:
    if status == RP_NO_MEMORY:
        raise MemoryError("Unable to allocate a kernel's scratch memory.")
    if status == RP_BAD_INDEX:
        raise ValueError("A sparse matrix is malformed: an index is out of range.")
    if status == RP_NOT_FINITE:
        raise FloatingPointError("A phase is NaN or infinite.")
    return 0


def random_words(
    stream, const int64_t[::1] columns, int64_t first_block, uint32_t[:, ::1] out
):
    cdef rp_stream source = rp_stream(stream.seed, stream.id)
    require(out.shape[0] == columns.shape[0], "different numbers of columns")
    with nogil:
        untyped().random_words(
            source, &columns[0], out.shape[0], first_block, out.shape[1], &out[0, 0]
        )


def random_normals(stream, const int64_t[::1] columns, double scale, out):
    cdef rp_stream source = rp_stream(stream.seed, stream.id)
    cdef View target = view(out, 2, PyBUF_RECORDS)
    cdef const rp_kernels *kernels = target.kernels()
    cdef rp_matrix m = target.matrix()
    require(m.rows == columns.shape[0] and m.row_stride == m.cols, "a wrong shape")
    with nogil:
        kernels.random_normals(source, &columns[0], m.rows, m.cols, scale, m.data)


def all_finite(x, double headroom):
    cdef View source = view(x, 2)
    cdef rp_matrix m = source.matrix()
    # Idle vector units can take 20 us to start, which a small array does not repay.
    cdef const rp_kernels *kernels = source.kernels(m.rows * m.cols <= 8192)
    cdef bint finite
    with nogil:
        finite = kernels.all_finite(&m, headroom)
    return finite


def copy(x, out):
    cdef Product p = dense_product(x, out, True)
    require(p.x.cols == p.out.cols, "different widths")
    with nogil:
        p.kernels.copy(&p.x, &p.out)


cdef bint is_power_of_two(int64_t n) noexcept:
    return n > 0 and n & (n - 1) == 0


def fwht(x, out, double scale):
    cdef View target = view(out, ANY, PyBUF_RECORDS)
    cdef View source = target if x is out else view(x, target.buffer.ndim)
    cdef const rp_kernels *kernels = target.kernels()
    cdef rp_stack a = source.stack(), b = target.stack()
    require(source.code == target.code, "mixed types")
    for axis in range(target.buffer.ndim):
        require(source.size(axis) == target.size(axis), "different shapes")
    require(is_power_of_two(a.first.rows), "a length that is no power of two")
    with nogil:
        check(kernels.fwht(&a, &b, scale))


cdef rp_srht as_srht(op, int64_t k, int64_t cols) except *:
    """The result points into arrays that `op` keeps alive."""
    cdef const uint32_t[:, ::1] flips = op.flips
    cdef const int64_t[::1] sample
    cdef rp_srht s = rp_srht(
        k, op.size, flips.shape[0], op.first, op.scale, &flips[0, 0], NULL
    )
    require(is_power_of_two(s.size), "a length that is no power of two")
    require(s.rounds > 0 and flips.shape[1] == (s.size + 31) // 32, "misshapen flips")
    require(0 <= s.first <= s.size - cols, "a wrong width")
    if op.sample is not None:
        sample = op.sample
        s.sample = &sample[0]
    require(k == (sample.shape[0] if s.sample else s.size), "a wrong width")
    return s


def srht(op, x, out):
    cdef Product p = dense_product(x, out, False)
    cdef rp_srht s = as_srht(op, p.out.cols, p.x.cols)
    with nogil:
        check(p.kernels.srht(&s, &p.x, &p.out))


def srht_adjoint(op, y, out):
    cdef Product p = dense_product(y, out, False)
    cdef rp_srht s = as_srht(op, p.x.cols, p.out.cols)
    with nogil:
        check(p.kernels.srht_adjoint(&s, &p.x, &p.out))


cdef rp_signs as_signs(op, int64_t k, int64_t cols) except *:
    """The result points into a table that `op` keeps alive."""
    cdef const uint32_t[:, ::1] table
    cdef rp_signs s = rp_signs(
        rp_stream(op.stream.seed, op.stream.id), op.k, op.nnz, op.first, op.scale,
        NULL, NULL, NULL,
    )
    require(1 <= s.nnz <= s.k <= INT32_MAX and s.k == k, "a wrong width")
    if op.table is not None:
        table = op.table
        require(table.shape[0] == cols and table.shape[1] == s.nnz, "a misshapen table")
        s.table = &table[0, 0]
    return s


cdef const uint16_t *as_runs(
    const uint16_t[:, ::1] runs, rp_signs s, int64_t cols
) except? NULL:
    require(s.table != NULL and s.k <= 1 << 16, "an operator that cannot have runs")
    require(
        runs.shape[0] == (cols + RP_RUN_STRIP - 1) // RP_RUN_STRIP
        and runs.shape[1] == rp_runs_size(s.k, s.nnz),
        "misshapen runs",
    )
    return &runs[0, 0]


def signs_table(op, const int64_t[::1] columns, uint32_t[:, ::1] out):
    cdef rp_signs s = as_signs(op, op.k, 0)
    require(out.shape[0] == columns.shape[0] and out.shape[1] == s.nnz, "a wrong shape")
    with nogil:
        check(untyped().signs_table(&s, &columns[0], out.shape[0], &out[0, 0]))


def signs_places(op, const int64_t[::1] columns, uint16_t[:, ::1] out):
    cdef rp_signs s = as_signs(op, op.k, 0)
    require(s.k <= 1 << 15, "an operator that cannot have places")
    require(out.shape[0] == columns.shape[0] and out.shape[1] == s.nnz, "a wrong shape")
    with nogil:
        check(untyped().signs_places(&s, &columns[0], out.shape[0], &out[0, 0]))


def signs_runs(op, uint16_t[:, ::1] out):
    cdef int64_t cols = len(op.table)
    cdef rp_signs s = as_signs(op, op.k, cols)
    as_runs(out, s, cols)
    with nogil:
        check(untyped().signs_runs(&s, cols, &out[0, 0]))


def signs_dense(op, x, out):
    cdef Product p = dense_product(x, out, True)
    cdef rp_signs s = as_signs(op, p.out.cols, p.x.cols)
    if op.runs is not None:
        s.runs = as_runs(op.runs, s, p.x.cols)
    with nogil:
        check(p.kernels.signs_dense(&s, &p.x, &p.out))


def signs_csr(op, x, out):
    cdef Product p = csr_product(x, out)
    cdef rp_signs s = as_signs(op, p.out.cols, p.csr.cols)
    cdef const uint16_t[:, ::1] places
    if op.places is not None:
        places = op.places
        require(
            places.shape[0] == p.csr.cols and places.shape[1] == s.nnz,
            "misshapen places",
        )
        s.places = &places[0, 0]
    with nogil:
        check(p.kernels.signs_csr(&s, &p.csr, &p.out))


def signs_csc(op, transpose, int64_t first, out):
    cdef Product p = csr_product(transpose, out, len(out))
    cdef rp_signs s = as_signs(op, p.out.cols, p.csr.rows)
    with nogil:
        check(p.kernels.signs_csc(&s, &p.csr, first, &p.out))


def signs_adjoint(op, y, out):
    cdef Product p = dense_product(y, out, True)
    cdef rp_signs s = as_signs(op, p.x.cols, p.out.cols)
    with nogil:
        check(p.kernels.signs_adjoint(&s, &p.x, &p.out))


cdef rp_csc as_csc(op, Product p, int64_t k, int64_t cols) except *:
    """The result points into arrays that `op` keeps alive."""
    cdef const int64_t[::1] indptr = op.indptr
    cdef const uint32_t[::1] rows = op.rows
    cdef View values = view(op.values, 1)
    require(op.k == k and indptr.shape[0] == cols + 1, "a wrong width")
    require(values.code == p.target.code and values.step(0, 1) == 1, "mixed types")
    require(indptr[cols] == rows.shape[0] == values.size(0), "a misshapen table")
    return rp_csc(k, &indptr[0], &rows[0], values.buffer.buf)


def csc_dense(op, x, out):
    cdef Product p = dense_product(x, out, True)
    cdef rp_csc s = as_csc(op, p, p.out.cols, p.x.cols)
    with nogil:
        check(p.kernels.csc_dense(&s, &p.x, &p.out))


def csc_csr(op, x, out):
    cdef Product p = csr_product(x, out)
    cdef rp_csc s = as_csc(op, p, p.out.cols, p.csr.cols)
    with nogil:
        check(p.kernels.csc_csr(&s, &p.csr, &p.out))


def csc_adjoint(op, y, out):
    cdef Product p = dense_product(y, out, True)
    cdef rp_csc s = as_csc(op, p, p.x.cols, p.out.cols)
    with nogil:
        check(p.kernels.csc_adjoint(&s, &p.x, &p.out))


def lookup_dense(op, x, out):
    cdef Product p = dense_product(x, out, True)
    cdef const uint16_t[:, :, ::1] codes = op.codes
    cdef rp_lookup s = rp_lookup(p.out.cols, op.radix, op.scale, &codes[0, 0, 0])
    cdef int64_t width = RP_LOOKUP_GROUPS * (6 if s.radix == 2 else 4)
    require(
        codes.shape[0] == (p.x.cols + width - 1) // width
        and codes.shape[1] == s.k
        and codes.shape[2] == RP_LOOKUP_GROUPS,
        "a misshapen table",
    )
    with nogil:
        check(p.kernels.lookup_dense(&s, &p.x, &p.out))


def stored_csr(table, x, out):
    cdef Product p = csr_product(x, out)
    cdef View stored = view(table, 2)
    cdef rp_matrix m = stored.matrix()
    require(stored.code == p.target.code, "mixed types")
    require(m.rows == p.csr.cols and m.cols == p.out.cols, "a misshapen table")
    with nogil:
        check(p.kernels.stored_csr(&m, &p.csr, &p.out))


cdef enum:
    MOST_PARTS = 4


cdef int64_t as_sketches(parts, View source, rp_sketch *sketches) except -1:
    """The results point into arrays that `parts` keeps alive."""
    cdef View target
    require(len(parts) <= MOST_PARTS, "too many sketches")
    for i, part in enumerate(parts):
        target = view(part.out, 2, PyBUF_RECORDS)
        require(target.code == source.code, "mixed types")
        require(part.op.table is None, "a table")
        sketches[i] = rp_sketch(
            as_signs(part.op, target.size(1), 0), part.transposed, target.matrix()
        )
    return len(parts)


def sketch_dense(parts, x):
    cdef View source = view(x, 2)
    cdef const rp_kernels *kernels = source.kernels()
    cdef rp_matrix m = source.matrix(True)
    cdef rp_sketch sketches[MOST_PARTS]
    cdef int64_t count = as_sketches(parts, source, sketches)
    for i in range(count):
        rows = m.cols if sketches[i].transposed else m.rows
        require(sketches[i].out.rows == rows, "different numbers of rows")
    with nogil:
        check(kernels.sketch_dense(sketches, count, &m))


def sketch_entries(parts, const int64_t[::1] rows, const int64_t[::1] cols, values):
    cdef View source = view(values, 1)
    cdef const rp_kernels *kernels = source.kernels()
    cdef rp_sketch sketches[MOST_PARTS]
    cdef int64_t count = as_sketches(parts, source, sketches), stored = source.size(0)
    require(rows.shape[0] == cols.shape[0] == stored, "different numbers of entries")
    require(source.step(0, 1) == 1, "strided values")
    with nogil:
        check(
            kernels.sketch_entries(
                sketches, count, &rows[0], &cols[0], source.buffer.buf, stored
            )
        )


def residual(a, x, r, g):
    cdef View source = view(a, 2)
    cdef const rp_kernels *kernels = source.kernels()
    cdef rp_matrix m = source.matrix()
    cdef View x_ = view(x, 1)
    cdef View r_ = view(r, 1, PyBUF_RECORDS), g_ = view(g, 1, PyBUF_RECORDS)
    cdef View each
    for each in (x_, r_, g_):
        require(each.code == source.code and each.step(0, 1) == 1, "mixed types")
    require(x_.size(0) == g_.size(0) == m.cols, "a wrong width")
    require(r_.size(0) == m.rows, "different numbers of rows")
    with nogil:
        kernels.residual(&m, x_.buffer.buf, r_.buffer.buf, g_.buffer.buf)


def pack_above(x, thresholds, out):
    cdef View source = view(x, 2), limits = view(thresholds, 1)
    cdef const rp_kernels *kernels = source.kernels()
    cdef rp_matrix m = source.matrix(), codes = as_codes(out, ANY, PyBUF_RECORDS)
    require(limits.code == source.code and limits.step(0, 1) == 1, "mixed types")
    require(limits.size(0) == m.cols, "a wrong width")
    require(codes.rows == m.rows and codes.cols == (m.cols + 7) // 8, "a wrong shape")
    with nogil:
        kernels.pack_above(&m, limits.buffer.buf, &codes)


def chosen_distances(
    x, const double[:, ::1] queries, const int64_t[:, ::1] chosen, double[:, ::1] out
):
    cdef View source = view(x, 2)
    cdef const rp_kernels *kernels = source.kernels()
    cdef rp_matrix m = source.matrix()
    cdef int64_t n = out.shape[0], each = out.shape[1]
    require(queries.shape[0] == n and queries.shape[1] == m.cols, "a wrong shape")
    require(chosen.shape[0] == n and chosen.shape[1] == each, "a wrong shape")
    with nogil:
        check(
            kernels.chosen_distances(
                &m, &queries[0, 0], &chosen[0, 0], n, each, &out[0, 0]
            )
        )


def waves(x, radii, double scale, out):
    cdef Product p = dense_product(x, out, False)
    cdef const void *r = reals(radii, p, p.x.cols)
    require(p.x.cols == (p.out.cols + 1) // 2, "a wrong width")
    with nogil:
        check(p.kernels.waves(&p.x, r, scale, &p.out))


def fourier(op, x, radii, double scale, out):
    cdef Product p = dense_product(x, out, False)
    cdef int64_t count = (p.out.cols + 1) // 2
    cdef const void *r = reals(radii, p, count)
    cdef const uint32_t[:, :, ::1] flips = op.flips
    cdef const uint32_t[::1] order
    cdef rp_frequencies f = rp_frequencies(
        op.size, flips.shape[1], &flips[0, 0, 0], NULL, NULL
    )
    require(is_power_of_two(f.size) and p.x.cols <= f.size, "a wrong width")
    cdef bint octonions = op.order is None and op.weights is not None
    cdef int64_t blocks = (count + f.size - 1) // f.size
    require(flips.shape[0] >= (1 if octonions else blocks), "too few flips")
    require(f.rounds > 0, "too few flips")
    require(flips.shape[2] == (f.size + 31) // 32, "misshapen flips")
    if op.order is not None:
        order = op.order
        require(order.shape[0] == flips.shape[0] * f.size, "a misshapen order")
        f.order, f.weights = &order[0], reals(op.weights, p, order.shape[0])
    elif octonions:
        require(f.size >= 8, "no room for an octonion")
        f.weights = reals(op.weights, p, blocks * f.size)
    with nogil:
        check(p.kernels.fourier(&f, &p.x, r, scale, &p.out))
