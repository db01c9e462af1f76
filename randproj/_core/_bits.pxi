# The kernels on binary codes. Each structure that is made here points into arrays that
# the arguments of the call keep alive.

cdef enum:
    MOST_BUCKETS = 16


cdef rp_matrix as_codes(codes, int64_t width, int flags=PyBUF_RECORDS_RO) except *:
    cdef View v = view(codes, 2, flags)
    require(v.code == b"B" and v.size(1) > 0, "codes that are not bytes")
    require(width == ANY or v.size(1) == width, "different widths")
    return v.matrix()


cdef rp_matrix as_columns(const uint64_t[:, ::1] columns, rp_matrix *out) except *:
    cdef int64_t width = 8 * columns.shape[1]
    require(width - 8 < out.cols <= width, "different widths")
    return rp_matrix(<void *>&columns[0, 0], columns.shape[0], width, width, 1)


def mod2_dense(columns, x, out):
    cdef rp_matrix b = as_codes(out, ANY, PyBUF_RECORDS), m = as_columns(columns, &b)
    cdef rp_matrix a = as_codes(x, (m.rows + 7) // 8)
    require(a.rows == b.rows, "different numbers of rows")
    with nogil:
        check(bit_kernels.mod2_dense(&m, &a, &b))


def mod2_csr(columns, indices, indptr, out):
    cdef rp_matrix b = as_codes(out, ANY, PyBUF_RECORDS), m = as_columns(columns, &b)
    cdef View places = view(indices, 1), edges = view(indptr, 1)
    cdef rp_csr a = rp_csr(
        NULL, places.indices(), edges.indices(), b.rows, m.rows, places.size(0)
    )
    require(edges.size(0) == b.rows + 1, "different numbers of rows")
    with nogil:
        check(bit_kernels.mod2_csr(&m, &a, &b))


def hamming_matrix(a, b, out):
    cdef rp_matrix left = as_codes(a, ANY), right = as_codes(b, left.cols)
    cdef View target = view(out, 2, PyBUF_RECORDS)
    cdef rp_matrix m = target.matrix()
    require(target.code in b"il" and target.buffer.itemsize == 4, "mixed types")
    require(m.rows == left.rows and m.cols == right.rows, "a wrong shape")
    with nogil:
        check(bit_kernels.hamming_matrix(&left, &right, &m))


cdef rp_slices as_slices(slices, int64_t start, int64_t stop) except *:
    cdef rp_slices s
    planes, s.bytes = slices
    require(0 < s.bytes <= RP_MOST_BITS // 8, "a wrong width")
    cdef int64_t blocks = len(planes), bits = 8 * s.bytes, digits = 1
    while bits >> digits:
        digits += 1
    cdef int64_t words = (bits + digits + 1) * (RP_BLOCK // 64)
    require(0 <= start <= stop <= RP_BLOCK * blocks, "rows out of range")
    s.planes = <uint64_t *>packed(planes, "LQ", 8, blocks, words, PyBUF_RECORDS)
    return s


def store_slices(slices, int64_t start, codes):
    cdef rp_matrix m = as_codes(codes, slices.width)
    cdef rp_slices s = as_slices(slices, start, start + m.rows)
    with nogil:
        bit_kernels.store_slices(&s, start, &m)


def load_slices(slices, int64_t start, out):
    cdef rp_matrix m = as_codes(out, slices.width, PyBUF_RECORDS)
    cdef rp_slices s = as_slices(slices, start, start + m.rows)
    with nogil:
        bit_kernels.load_slices(&s, start, &m)


cdef rp_rows as_rows(rows) except *:
    cdef rp_rows r
    r.start, r.stop, removed, ids = rows
    require(0 <= r.start <= r.stop <= 64 * <int64_t>len(removed), "rows out of range")
    r.removed, r.ids = <uint64_t *>packed(removed, "LQ", 8, len(removed)), NULL
    if ids is not None:
        require(r.stop <= len(ids), "too few ids")
        r.ids = <int64_t *>packed(ids, "lq", 8, len(ids))
    return r


cdef rp_found as_found(found, int64_t queries) except *:
    cdef rp_found f = rp_found(0, NULL, NULL, 0, 0, 0, NULL)
    cdef int written = PyBUF_RECORDS
    if not hasattr(found, "keys"):
        f.radius, hits = found
        f.room = len(hits)
        require(f.radius >= 0, "a negative radius")
        f.hits = <int64_t *>packed(hits, "lq", 8, f.room, 3, written)
        return f
    keys, labels = found
    f.k = keys.shape[1]
    require(f.k > 0, "a wrong width")
    f.keys = <double *>packed(keys, "d", 8, queries, f.k, written)
    f.labels = <int64_t *>packed(labels, "lq", 8, queries, f.k, written)
    return f


def scan_slices(slices, rows, queries, found):
    cdef rp_rows r = as_rows(rows)
    cdef rp_slices s = as_slices(slices, r.start, r.stop)
    cdef rp_matrix q = as_codes(queries, s.bytes)
    cdef rp_found f = as_found(found, q.rows)
    with nogil:
        check(bit_kernels.scan_slices(&s, &r, &q, &f))
    return f.count


def scan_scores(codes, scores, rows, queries, found):
    cdef rp_rows r = as_rows(rows)
    cdef rp_matrix m = as_codes(codes, ANY), q = as_codes(queries, m.cols)
    cdef rp_found f = as_found(found, q.rows)
    cdef const double[::1] offsets, gains, scales, curve
    offsets, gains, scales, curve = scores
    cdef rp_scores s = rp_scores(&offsets[0], &gains[0], &scales[0], &curve[0])
    require(r.stop <= min(m.rows, offsets.shape[0], gains.shape[0]), "too few rows")
    require(scales.shape[0] == q.rows and curve.shape[0] > 8 * m.cols, "a wrong shape")
    require(f.k > 0, "a radius")
    with nogil:
        check(bit_kernels.scan_scores(&m, &s, &r, &q, &f))


cdef rp_buckets as_buckets(part, int64_t tables, int64_t stop) except *:
    cdef const uint32_t[:, ::1] starts = part.starts, entries = part.entries
    cdef rp_buckets b = rp_buckets(
        part.first,
        entries.shape[1],
        part.bucket_bits,
        part.row_bits,
        &starts[0, 0],
        &entries[0, 0],
    )
    require(0 <= b.first <= stop - b.size and b.row_bits <= 32, "rows out of range")
    require(min(starts.shape[0], entries.shape[0]) >= tables, "too few tables")
    require(starts.shape[1] == (<int64_t>1 << b.bucket_bits) + 1, "a misshapen table")
    return b


def probe(hashed, rows, queries, const uint32_t[:, ::1] keys, found, int64_t[::1] done):
    cdef const int64_t[::1] reach = hashed.reach
    cdef rp_buckets parts[MOST_BUCKETS]
    cdef rp_rows r = as_rows(rows)
    cdef rp_hashed h = rp_hashed(
        as_codes(hashed.codes, ANY),
        &parts[0],
        len(hashed.parts),
        reach.shape[0],
        hashed.budget,
        hashed.spare,
        &reach[0],
    )
    cdef rp_matrix q = as_codes(queries, h.codes.cols)
    cdef rp_found f = as_found(found, q.rows)
    require(h.part_count <= MOST_BUCKETS and r.stop <= h.codes.rows, "a wrong shape")
    require(h.budget >= 0 and h.spare >= 0, "a negative budget")
    require(keys.shape[0] == done.shape[0] == q.rows, "different numbers of rows")
    require(keys.shape[1] == h.tables, "a wrong number of keys")
    for i, part in enumerate(hashed.parts):
        parts[i] = as_buckets(part, h.tables, r.stop)
    with nogil:
        check(bit_kernels.probe(&h, &r, &q, &keys[0, 0], &f, &done[0]))
    return f.count
