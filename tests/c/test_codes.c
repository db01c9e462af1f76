/* The kernels of bits.h, against counting bit by bit. */
#include "harness.h"

static void mod2(int64_t rows, int64_t d, int64_t bytes) {
    const int64_t width = (bytes + 7) / 8 * 8;
    const rp_matrix columns = {new_bytes(d * width), d, width, width, 1};
    const rp_matrix x = random_codes(rows, (d + 7) / 8);
    const rp_matrix out = blank_codes(rows, bytes), expected = blank_codes(rows, bytes);
    rp_matrix dense;
    const rp_csr csr = random_csr(rows, d, 1, &dense);
    const int64_t *indices = csr.indices.data, *indptr = csr.indptr.data;
    FOR(j, d)
        FOR(b, width) code(columns, j)[b] = (uint8_t)below(256);

    FOR(i, rows) {
        uint8_t *sum = memset(code(expected, i), 0, bytes);
        FOR(j, d)
            if (bit(code(x, i), j))
                FOR(b, bytes) sum[b] ^= code(columns, j)[b];
    }
    CHECK(bit_kernels->mod2_dense(&columns, &x, &out) == RP_OK);
    CHECK(same_codes(out, expected));

    FOR(i, rows) {
        uint8_t *sum = memset(code(expected, i), 0, bytes);
        for (int64_t p = indptr[i]; p < indptr[i + 1]; p++)
            FOR(b, bytes) sum[b] ^= code(columns, indices[p])[b];
    }
    CHECK(bit_kernels->mod2_csr(&columns, &csr, &out) == RP_OK);
    CHECK(same_codes(out, expected));
    set_index(csr.indices, 0, d);
    CHECK(bit_kernels->mod2_csr(&columns, &csr, &out) == RP_BAD_INDEX);
}

static void hamming(int64_t rows, int64_t bytes) {
    const rp_matrix a = random_codes(3, bytes), b = random_codes(rows, bytes);
    int32_t *out = NEW(int32_t, 3 * rows);
    CHECK(bit_kernels->hamming_matrix(&a, &b, &(rp_matrix){out, 3, rows, rows, 1}) ==
          RP_OK);
    FOR(i, 3)
        FOR(j, rows)
            CHECK(out[i * rows + j] == distance(code(a, i), code(b, j), bytes));
}

/* Stored codes, queries, and the key of each pair: infinite if it must not be found. */
enum { QUERIES = 5, K = 4 };
typedef struct {
    rp_matrix codes, queries;
    rp_rows rows;
    double *keys;
} search;

static int64_t label_of(const search *s, int64_t i) {
    return s->rows.ids ? s->rows.ids[i] : i;
}

static search new_search(int64_t n, int64_t bytes, int64_t start, int64_t with_ids) {
    uint64_t *removed = memset(NEW(uint64_t, (n + 63) / 64), 0, (n + 63) / 64 * 8);
    int64_t *ids = NEW(int64_t, n);
    const search s = {random_codes(n, bytes),
                      random_codes(QUERIES, bytes),
                      {start, n, removed, with_ids ? ids : NULL},
                      NEW(double, QUERIES *n)};
    memset(code(s.queries, 3), 0, bytes), memset(code(s.queries, 4), 255, bytes);
    FOR(i, n) {
        const uint64_t gone = !below(8);
        ids[i] = 3 * (n - i), removed[i / 64] |= gone << i % 64;
        FOR(q, QUERIES) {
            const double h = distance(code(s.queries, q), code(s.codes, i), bytes);
            s.keys[q * n + i] = gone || i < start ? INFINITY : h;
        }
    }
    return s;
}

static rp_found nothing_found(void) {
    const rp_found found = {
        .k = K, .keys = NEW(double, QUERIES *K), .labels = NEW(int64_t, QUERIES *K)};
    FOR(i, QUERIES * K) found.keys[i] = INFINITY;
    return found;
}

/* Each result must be the least (key, label) that comes after the one before. */
static int has_best(const search *s, const rp_found *found) {
    FOR(q, QUERIES) {
        double last_key = -INFINITY;
        int64_t last = -1;
        FOR(place, K) {
            double best_key = INFINITY;
            int64_t best = -1;
            FOR(i, s->codes.rows) {
                const double key = s->keys[q * s->codes.rows + i];
                const int64_t label = label_of(s, i);
                if ((key > last_key || (key == last_key && label > last)) &&
                    (key < best_key || (key == best_key && label < best)))
                    best_key = key, best = label;
            }
            if (found->keys[q * K + place] != (last_key = best_key)) return 0;
            if (found->labels[q * K + place] != (last = best)) return 0;
        }
    }
    return 1;
}

static void slices(int64_t n, int64_t bytes, int64_t with_ids) {
    const search s = new_search(n, bytes, n / 5, with_ids);
    int64_t planes = 8 * bytes + 1, half = n / 2, within = 0;
    for (int64_t rest = 8 * bytes; rest; rest /= 2) planes++;
    const int64_t words = (n + RP_BLOCK - 1) / RP_BLOCK * planes * RP_BLOCK / 64;
    const rp_slices stored = {NEW(uint64_t, words), bytes};
    const rp_matrix loaded = blank_codes(n, bytes);
    rp_matrix front = s.codes, back = s.codes;
    front.rows = half, back.rows = n - half, back.data = code(s.codes, half);
    bit_kernels->store_slices(&stored, half, &back);
    bit_kernels->store_slices(&stored, 0, &front);
    bit_kernels->load_slices(&stored, 0, &loaded);
    CHECK(same_codes(loaded, s.codes));

    rp_found found = nothing_found();
    CHECK(bit_kernels->scan_slices(&stored, &s.rows, &s.queries, &found) == RP_OK);
    CHECK(has_best(&s, &found));

    FOR(i, QUERIES * n) within += s.keys[i] <= 4 * bytes;
    found = (rp_found){.radius = 4 * bytes, .room = within / 2};
    found.hits = NEW(int64_t, 3 * found.room);
    CHECK(bit_kernels->scan_slices(&stored, &s.rows, &s.queries, &found) == RP_OK);
    CHECK(found.count == within);
    FOR(h, found.count == within ? found.room : 0) {
        const int64_t *hit = found.hits + 3 * h, i = with_ids ? n - hit[2] / 3 : hit[2];
        CHECK(hit[1] <= found.radius && s.keys[hit[0] * n + i] == hit[1]);
        s.keys[hit[0] * n + i] = INFINITY; /* once only */
    }
}

static double *random_values(int64_t count) {
    return values_of(random_matrix(1, count, TIGHT));
}

static void scores(int64_t n, int64_t bytes, int64_t with_ids) {
    const search s = new_search(n, bytes, n / 5, with_ids);
    double *gains = random_values(n), *scales = random_values(QUERIES);
    double *curve = random_values(8 * bytes + 1);
    FOR(i, n) gains[i] = fabs(gains[i]);
    FOR(q, QUERIES) scales[q] = fabs(scales[q]);
    /* SignIndex's curve, under which the ramp is tight, or one of any shape */
    FOR(h, with_ids ? 8 * bytes + 1 : 0) curve[h] = cos(acos(-1) * h / (8 * bytes));
    const rp_scores by = {random_values(n), gains, scales, curve};
    FOR(q, QUERIES)
        FOR(i, n) {
            double *key = s.keys + q * n + i;
            if (*key < INFINITY)
                *key = by.offsets[i] - by.gains[i] * by.scales[q] * by.curve[(int)*key];
        }
    rp_found found = nothing_found();
    CHECK(bit_kernels->scan_scores(&s.codes, &by, &s.rows, &s.queries, &found) ==
          RP_OK);
    CHECK(has_best(&s, &found));
}

/* Table t hashes to three bits of the first byte: two for the bucket, and one more. */
enum { TABLES = 2, BUCKETS = 4, ROW_BITS = 12 };
static uint32_t key_of(const uint8_t *code, int64_t t) {
    return (uint32_t)(code[0] >> 4 * t & 3) << 30 | bit(code, 4 * t + 2);
}

static void probe(int64_t n, int64_t bytes, int64_t with_ids) {
    const search s = new_search(n, bytes, 0, with_ids);
    uint32_t *starts = NEW(uint32_t, TABLES *(BUCKETS + 1));
    uint32_t *entries = NEW(uint32_t, TABLES *n),
             *keys = NEW(uint32_t, QUERIES *TABLES);
    int64_t *reach = NEW(int64_t, TABLES), *done = NEW(int64_t, QUERIES); /* of -1 */
    FOR(t, TABLES) {
        uint32_t count = 0;
        FOR(b, BUCKETS + 1) {
            starts[t * (BUCKETS + 1) + b] = count;
            FOR(i, n) {
                const uint32_t key = key_of(code(s.codes, i), t);
                if (key >> 30 == b)
                    entries[t * n + count++] = key << ROW_BITS | (uint32_t)i;
            }
        }
        FOR(q, QUERIES) keys[q * TABLES + t] = key_of(code(s.queries, q), t);
    }
    FOR(q, QUERIES)
        FOR(i, n) {
            int met = 0;
            FOR(t, TABLES) met |= key_of(code(s.codes, i), t) == keys[q * TABLES + t];
            if (!met) s.keys[q * n + i] = INFINITY;
        }
    const rp_buckets part = {0, n, 2, ROW_BITS, starts, entries};
    const rp_hashed h = {s.codes, &part, 1, TABLES, TABLES * n, TABLES * n, reach};
    rp_found found = nothing_found();
    CHECK(bit_kernels->probe(&h, &s.rows, &s.queries, keys, &found, done) == RP_OK);
    CHECK(has_best(&s, &found));
    FOR(q, QUERIES) CHECK(done[q] == TABLES);
}

void test_codes(void) {
    /* Rows and bytes, around the edges of words, vectors, tiles and blocks. */
    static const int64_t shapes[][2] = {
        {1, 1},   {6, 65},   {7, 7},    {31, 8},   {32, 9},   {33, 15},
        {63, 16}, {64, 17},  {65, 31},  {129, 63}, {255, 64}, {257, 65},
        {511, 2}, {512, 33}, {513, 32}, {1100, 3}, {40, 600}};
    FOR(i, COUNT(shapes)) {
        const int64_t n = shapes[i][0], bytes = shapes[i][1];
        CASE(mod2, n, 1 + 16 * i, bytes), CASE(mod2, n, 64, bytes);
        CASE(hamming, n, bytes);
        FOR(ids, 2) {
            CASE(slices, n, bytes, ids), CASE(scores, n, bytes, ids);
            CASE(probe, n, bytes, ids);
        }
    }
}
