/* The kernels of core.h, against their definitions in plain loops. */
#include <float.h>

#include "harness.h"

static const double pi = 3.14159265358979323846;
static const rp_stream stream = {0xFEDCBA9876543210u, 9};

/* Word i of a column, by docs/reference/randomness.md. */
static uint32_t word(rp_stream s, uint64_t column, int64_t i) {
    uint32_t c[4] = {(uint32_t)column, (uint32_t)(column >> 32), (uint32_t)(i / 4),
                     s.id};
    uint32_t k0 = (uint32_t)s.seed, k1 = (uint32_t)(s.seed >> 32);
    for (int round = 0; round < 10; round++, k0 += 0x9E3779B9, k1 += 0xBB67AE85) {
        const uint64_t p = c[0] * (uint64_t)0xD2511F53, q = c[2] * (uint64_t)0xCD9E8D57;
        c[0] = (uint32_t)(q >> 32) ^ c[1] ^ k0, c[1] = (uint32_t)q;
        c[2] = (uint32_t)(p >> 32) ^ c[3] ^ k1, c[3] = (uint32_t)p;
    }
    return c[i % 4];
}

/* Counter, key and output, from Random123 (Salmon, Moraes, Dror, Shaw). */
static const uint32_t published[][10] = {
    {0, 0, 0, 0, 0, 0, 0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8},
    {~0u, ~0u, ~0u, ~0u, ~0u, ~0u, 0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD},
    {0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0, 0xD16CFE09,
     0x94FDCCEB, 0x5001E420, 0x24126EA1}};

static void published_words(int64_t i) {
    const uint32_t *p = published[i];
    const int64_t column = (int64_t)((uint64_t)p[1] << 32 | p[0]);
    const rp_stream s = {(uint64_t)p[5] << 32 | p[4], p[3]};
    uint32_t out[4];
    kernels->random_words(s, &column, 1, p[2], 4, out);
    CHECK(!memcmp(out, p + 6, sizeof out));
}

/* operators.Gaussian(4, 1, random_state=7) */
static void frozen_normals(int64_t column) {
    const double expected[] = {0.23066332385183821, 0.20218612840105535,
                               0.19130878886217845, -0.04067053401214383};
    const rp_matrix out = blank(1, 4, TIGHT);
    kernels->random_normals((rp_stream){7, 0x100}, &column, 1, 4, 0.5, out.data);
    CHECK(matches(out, expected, 8));
}

static void randomness(int64_t count, int64_t n) {
    int64_t *columns = NEW(int64_t, count);
    uint32_t *words = NEW(uint32_t, count *n);
    double *expected = NEW(double, count *n);
    const rp_matrix normals = blank(count, n, TIGHT);
    FOR(i, count) columns[i] = 7 + i * 0x80000005;
    kernels->random_words(stream, columns, count, 3, n, words);
    kernels->random_normals(stream, columns, count, n, 2, normals.data);
    FOR(i, count)
        FOR(j, n) {
            const double u = (word(stream, columns[i], j & ~1) + 0.5) / 0x1p32;
            const double angle = (word(stream, columns[i], j | 1) + 0.5) / 0x1p31 * pi;
            expected[i * n + j] =
                2 * sqrt(-2 * log(u)) * (j % 2 ? sin(angle) : cos(angle));
            CHECK(words[i * n + j] == word(stream, columns[i], 12 + j));
        }
    CHECK(matches(normals, expected, 64));
}

static void all_finite(int64_t rows, int64_t cols) {
    const double bad[] = {NAN, -INFINITY, type == RP_FLOAT32 ? FLT_MAX : DBL_MAX};
    const rp_matrix x = random_matrix(rows, cols, PADDED);
    CHECK(kernels->all_finite(&x, 2));
    FOR(j, cols) {
        set(x, j % rows, j, bad[j % 3]);
        CHECK(!kernels->all_finite(&x, 2));
        set(x, j % rows, j, 1);
    }
}

static void copy(int64_t rows, int64_t cols, layout order) {
    const rp_matrix x = random_matrix(rows, cols, order),
                    out = blank(rows, cols, PADDED);
    kernels->copy(&x, &out);
    CHECK(matches(out, values_of(x), 0));
}

static void fwht(int64_t count, int64_t n, int64_t width, layout order) {
    const rp_matrix x = random_matrix(count * n, width, order);
    const rp_matrix y = blank(count * n, width, order);
    rp_stack from = {x, count, n * x.row_stride}, to = {y, count, n * y.row_stride};
    double *expected = values_of(x);
    from.first.rows = to.first.rows = n;
    FOR(i, count * n * width) expected[i] /= 2;
    FOR(m, count)
        FOR(j, width) hadamard(expected + m * n * width + j, n, width);
    CHECK(kernels->fwht(&from, &to, 0.5) == RP_OK && matches(y, expected, 0));
    CHECK(kernels->fwht(&from, &from, 0.5) == RP_OK && matches(x, expected, 0));
}

static uint32_t *random_flips(int64_t rounds, int64_t size) {
    uint32_t *flips = NEW(uint32_t, rounds *((size + 31) / 32));
    FOR(i, rounds * ((size + 31) / 32)) flips[i] = (uint32_t)below((int64_t)1 << 32);
    return flips;
}

/* x = H D[round] x */
static void spread(double *x, int64_t size, const uint32_t *flips, int64_t round) {
    FOR(j, size)
        if (flips[round * ((size + 31) / 32) + j / 32] >> j % 32 & 1) x[j] *= -1;
    hadamard(x, size, 1);
}

static void srht(int64_t size, int64_t rounds, int64_t whole) {
    const int64_t k = whole ? size : (size + 2) / 3, first = whole ? 0 : size / 4;
    const int64_t d = whole ? size : size - first - size / 8;
    int64_t *sample = NEW(int64_t, k);
    FOR(r, k) sample[r] = whole ? r : (5 * r + 1) % size;
    const uint32_t *flips = random_flips(rounds, size);
    const rp_srht s = {k, size, rounds, first, 3, flips, whole ? NULL : sample};
    double *S = NEW(double, k *d), *column = NEW(double, size);
    FOR(j, d) {
        FOR(i, size) column[i] = i == first + j;
        FOR(round, rounds) spread(column, size, flips, round);
        const double scale = 3 * pow((double)size, -0.5 * (double)rounds);
        FOR(r, k) S[r * d + j] = scale * column[sample[r]];
    }
    const rp_matrix x = random_matrix(2, d, PADDED), xS = blank(2, k, PADDED);
    const rp_matrix y = random_matrix(2, k, PADDED), yS = blank(2, d, PADDED);
    CHECK(kernels->srht(&s, &x, &xS) == RP_OK && matches(xS, product(x, S, k), 64));
    CHECK(kernels->srht_adjoint(&s, &y, &yS) == RP_OK);
    CHECK(matches(yS, adjoint(y, S, d), 64));
}

/* Few samples of a long row, whose parts are padding, partly padding, and full. */
static void long_srht(int64_t rounds) {
    enum { SIZE = 1 << 15, K = 19, FIRST = 4101, D = 9000 };
    int64_t *sample = NEW(int64_t, K);
    FOR(r, K) sample[r] = below(SIZE);
    const rp_srht s = {K, SIZE, rounds, FIRST, 3, random_flips(rounds, SIZE), sample};
    const rp_matrix x = random_matrix(1, D, TIGHT), out = blank(1, K, TIGHT);
    double *row = zeros(SIZE), expected[K];
    FOR(j, D) row[FIRST + j] = get(x, 0, j);
    FOR(round, rounds) spread(row, SIZE, s.flips, round);
    FOR(r, K) expected[r] = 3 * pow(SIZE, -0.5 * (double)rounds) * row[sample[r]];
    CHECK(kernels->srht(&s, &x, &out) == RP_OK && matches(out, expected, 64));
}

static void turn(double *x, double *y, int64_t count, const double *cosines) {
    FOR(j, count) {
        const double a = x[j], b = y[j], c = cosines[j], s = cosines[count + j];
        x[j] = c * a - s * b, y[j] = s * a + c * b;
    }
}

/* x = Q x, as core.h defines it. */
static void rotate(double *x, int64_t size, const double *table) {
    if (size <= RP_DENSE_ROTATION) {
        double *y = zeros(size);
        FOR(i, size)
            FOR(j, size) y[i] += table[j * RP_DENSE_ROTATION + i] * x[j];
        memcpy(x, y, size * sizeof *x);
        return;
    }
    const int64_t n = rp_rotation_window(size), rest = size - n;
    const int64_t starts[] = {rest, 0, 0, rest, rest, 0};
    FOR(step, COUNT(starts)) {
        double *low = x + starts[step], *high = low + n / 2;
        if (step == 2 || step == 4)
            turn(x, x + n, rest, table + COUNT(starts) * n + (step - 2) * rest);
        turn(low, high, n / 2, table + step * n);
        hadamard(low, n / 2, 1), hadamard(high, n / 2, 1);
    }
}

/* The adjoint must bring back the rows, which also shows that Q is orthogonal. */
static void rotation(int64_t size, int whole) {
    const int code = type == RP_FLOAT32 ? RANDPROJ_FLOAT32 : RANDPROJ_FLOAT64;
    const int64_t k = whole ? size : (size + 2) / 3, first = whole ? 0 : size / 4;
    const int64_t d = whole ? size : size - first - size / 8;
    const rp_matrix table = blank(1, rp_rotation_reals(size), TIGHT);
    CHECK(!randproj_rotation_table(7, size, code, table.data));
    const rp_rotation r = {size, table.data};
    const rp_matrix x = random_matrix(2, d, PADDED), xS = blank(2, k, PADDED);
    const rp_matrix images = blank(2, size, TIGHT), back = blank(2, d, PADDED);
    double *expected = zeros(2 * k);
    FOR(i, 2) {
        double *row = zeros(size);
        FOR(j, d) row[first + j] = get(x, i, j);
        rotate(row, size, values_of(table));
        FOR(j, k) expected[i * k + j] = 4 * row[j];
        FOR(j, size) set(images, i, j, 4 * row[j]);
    }
    CHECK(kernels->rotate(&r, first, 4, &x, &xS) == RP_OK && matches(xS, expected, 64));
    CHECK(kernels->rotate_adjoint(&r, first, 0.25, &images, &back) == RP_OK);
    CHECK(matches(back, values_of(x), 64));
}

/* Writes d columns by "bands" of docs/reference/randomness.md; checks their table. */
static double *written_signs(const rp_signs *s, int64_t d, const uint32_t **table) {
    double *S = zeros(s->k * d);
    int64_t *columns = NEW(int64_t, d);
    uint32_t *entries = NEW(uint32_t, d * s->nnz);
    FOR(j, d) columns[j] = j;
    CHECK(kernels->signs_table(s, columns, d, entries) == RP_OK);
    FOR(j, d) {
        uint64_t top = 0, used = 0, w = 0;
        FOR(t, s->nnz) {
            const uint64_t height = s->k / s->nnz + (t < s->k % s->nnz);
            if (t % 2 == 0 || s->k > 1024 * s->nnz)
                w = word(s->stream, s->first + j, used++);
            w = 2 * height * (uint32_t)w;
            const uint64_t row = top + (w >> 33), negative = w >> 32 & 1;
            CHECK(entries[j * s->nnz + t] == (row | negative << 31));
            S[row * d + j] = negative ? -s->scale : s->scale;
            top += height;
        }
    }
    if (table) *table = entries;
    return S;
}

static void signs(int64_t rows, int64_t d, int64_t k, int64_t nnz, layout order) {
    rp_signs s = {stream, k, nnz, 0xFFFFFFF0, 0.5, NULL, NULL, NULL};
    const uint32_t *table;
    const double *S = written_signs(&s, d, &table);
    const rp_matrix x = random_matrix(rows, d, order),
                    y = random_matrix(rows, k, order);
    rp_matrix dense, out;
    const rp_csr csr = random_csr(rows, d, order == FORTRAN, &dense);
    const double *xS = product(x, S, k), *yS = adjoint(y, S, d);
    for (int pass = 0; pass < 2; pass++, s.table = table) {
        out = blank(rows, k, PADDED);
        CHECK(kernels->signs_dense(&s, &x, &out) == RP_OK && matches(out, xS, 0));
        out = blank(rows, d, PADDED);
        CHECK(kernels->signs_adjoint(&s, &y, &out) == RP_OK && matches(out, yS, 0));
        out = blank(rows, k, PADDED);
        CHECK(kernels->signs_csr(&s, &csr, &out) == RP_OK);
        CHECK(matches(out, product(dense, S, k), 0));

        rp_matrix columns;
        const rp_csr transpose = random_csr(d, rows + 2, 0, &columns);
        const rp_matrix middle = blank(rows, d, TIGHT);
        FOR(i, rows)
            FOR(j, d) set(middle, i, j, get(columns, j, i + 1));
        out = blank(rows, k, PADDED);
        CHECK(kernels->signs_csc(&s, &transpose, 1, &out) == RP_OK);
        CHECK(matches(out, product(middle, S, k), 0));
        set_index(transpose.indices, transpose.stored - 1, rows + 2);
        CHECK(kernels->signs_csc(&s, &transpose, 1, &out) == RP_BAD_INDEX);
    }
    if (k <= 1 << 15) {
        int64_t *columns = NEW(int64_t, d);
        uint16_t *places = NEW(uint16_t, d *nnz);
        FOR(j, d) columns[j] = j;
        CHECK(kernels->signs_places(&s, columns, d, places) == RP_OK);
        s.places = places, out = blank(rows, k, PADDED);
        CHECK(kernels->signs_csr(&s, &csr, &out) == RP_OK);
        CHECK(matches(out, product(dense, S, k), 0));
    }
    if (k <= 1 << 16) {
        const int64_t strips = (d + RP_RUN_STRIP - 1) / RP_RUN_STRIP;
        uint16_t *runs = NEW(uint16_t, strips *rp_runs_size(k, nnz));
        CHECK(kernels->signs_runs(&s, d, runs) == RP_OK);
        s.runs = runs, out = blank(rows, k, PADDED);
        CHECK(kernels->signs_dense(&s, &x, &out) == RP_OK && matches(out, xS, 0));
    }
    set_index(csr.indices, csr.stored - 1, d);
    CHECK(kernels->signs_csr(&s, &csr, &out) == RP_BAD_INDEX);
}

/* Values that are all +-1 take a path of their own. */
static void csc(int64_t rows, int64_t d, int64_t k, int64_t unit, layout order) {
    int64_t *indptr = NEW(int64_t, d + 1);
    indptr[0] = 0;
    FOR(j, d) indptr[j + 1] = indptr[j] + (j + 1) % 4;
    uint32_t *targets = NEW(uint32_t, indptr[d]);
    const rp_matrix values = random_matrix(1, indptr[d], TIGHT);
    double *S = zeros(k * d);
    FOR(j, d)
        for (int64_t e = indptr[j]; e < indptr[j + 1]; e++) {
            if (unit) set(values, 0, e, below(2) ? 1 : -1);
            targets[e] = (uint32_t)below(k);
            S[targets[e] * d + j] += get(values, 0, e);
        }
    const rp_csc s = {k, indptr, targets, values.data};
    const rp_matrix x = random_matrix(rows, d, order),
                    y = random_matrix(rows, k, order);
    rp_matrix dense, out = blank(rows, d, PADDED);
    const rp_csr csr = random_csr(rows, d, (int)unit, &dense);
    CHECK(kernels->csc_adjoint(&s, &y, &out) == RP_OK);
    CHECK(matches(out, adjoint(y, S, d), 0));
    out = blank(rows, k, PADDED);
    CHECK(kernels->csc_dense(&s, &x, &out) == RP_OK &&
          matches(out, product(x, S, k), 0));
    CHECK(kernels->csc_csr(&s, &csr, &out) == RP_OK);
    CHECK(matches(out, product(dense, S, k), 0));
    set_index(csr.indices, csr.stored - 1, -1);
    CHECK(kernels->csc_csr(&s, &csr, &out) == RP_BAD_INDEX);
}

static void stored(int64_t rows, int64_t d, int64_t k) {
    const rp_matrix table = random_matrix(d, k, PADDED), out = blank(rows, k, PADDED);
    double *S = zeros(k * d);
    FOR(j, d)
        FOR(r, k) S[r * d + j] = get(table, j, r);
    rp_matrix dense;
    const rp_csr csr = random_csr(rows, d, (int)(k % 2), &dense);
    CHECK(kernels->stored_csr(&table, &csr, &out) == RP_OK);
    CHECK(matches(out, product(dense, S, k), 0));
    set_index(csr.indices, csr.stored - 1, d);
    CHECK(kernels->stored_csr(&table, &csr, &out) == RP_BAD_INDEX);
}

static void lookup(int64_t rows, int64_t d, int64_t k, int64_t radix, layout order) {
    const int64_t digits = radix == 2 ? 6 : 4, width = RP_LOOKUP_GROUPS * digits;
    const int64_t count = (d + width - 1) / width * k * RP_LOOKUP_GROUPS;
    const double entry[] = {0.5, -0.5, 0};
    uint16_t *codes = NEW(uint16_t, count);
    double *S = NEW(double, k *d);
    FOR(c, count) {
        const int64_t line = c / RP_LOOKUP_GROUPS, r = line % k;
        const int64_t first = line / k * width + c % RP_LOOKUP_GROUPS * digits;
        int64_t number = below(radix == 2 ? 64 : 81);
        codes[c] = (uint16_t)(number * RP_LOOKUP_UNIT);
        for (int64_t j = first; j < first + digits && j < d; j++, number /= radix)
            S[r * d + j] = entry[number % radix];
    }
    const rp_matrix x = random_matrix(rows, d, order), out = blank(rows, k, PADDED);
    CHECK(kernels->lookup_dense(&(rp_lookup){k, radix, 0.5, codes}, &x, &out) == RP_OK);
    CHECK(matches(out, product(x, S, k), 0));
}

/* Adds a block once whole and once entry by entry. */
static void sketch(int64_t m, int64_t n, layout order) {
    const rp_matrix x = random_matrix(m, n, order), values = blank(m, n, TIGHT);
    const rp_matrix sides[] = {x, {x.data, n, m, x.col_stride, x.row_stride}};
    const rp_sketch parts[] = {
        {{stream, 33, 8, 5, 0.5, NULL, NULL, NULL}, 0, random_matrix(m, 33, PADDED)},
        {{stream, 50, 3, 9, 0.5, NULL, NULL, NULL}, 1, random_matrix(n, 50, PADDED)}};
    int64_t *rows = NEW(int64_t, m *n), *cols = NEW(int64_t, m *n);
    double *expected[2];
    FOR(e, m * n) rows[e] = e / n, cols[e] = e % n;
    kernels->copy(&x, &values);
    FOR(p, 2) {
        const rp_signs *s = &parts[p].map;
        const double *term =
            product(sides[p], written_signs(s, sides[p].cols, NULL), s->k);
        expected[p] = values_of(parts[p].out);
        FOR(i, sides[p].rows * s->k) expected[p][i] += 2 * term[i];
    }
    CHECK(kernels->sketch_dense(parts, 2, &x) == RP_OK);
    CHECK(kernels->sketch_entries(parts, 2, rows, cols, values.data, m * n) == RP_OK);
    cols[m * n - 1] = n;
    CHECK(kernels->sketch_entries(parts, 2, rows, cols, values.data, m * n) ==
          RP_BAD_INDEX);
    FOR(p, 2) CHECK(matches(parts[p].out, expected[p], 0));
}

static void residual(int64_t m, int64_t n) {
    const rp_matrix a = random_matrix(m, n, PADDED), x = random_matrix(1, n, TIGHT);
    const rp_matrix r = random_matrix(1, m, TIGHT), g = blank(1, n, TIGHT);
    double *expected = product(x, values_of(a), m);
    FOR(i, m) expected[i] = get(r, 0, i) - expected[i];
    kernels->residual(&a, x.data, r.data, g.data);
    CHECK(matches(r, expected, 0) && matches(g, adjoint(r, values_of(a), n), 0));
}

static void pack_above(int64_t rows, int64_t cols) {
    const rp_matrix x = random_matrix(rows, cols, PADDED);
    const rp_matrix limit = random_matrix(1, cols, TIGHT);
    const rp_matrix out = blank_codes(rows, (cols + 7) / 8);
    set(x, 0, cols / 2, NAN);
    kernels->pack_above(&x, limit.data, &out);
    FOR(i, rows)
        FOR(j, 8 * out.cols)
            CHECK(bit(code(out, i), j) ==
                  (j < cols && get(x, i, j) > get(limit, 0, j)));
}

static void chosen_distances(int64_t rows, int64_t cols) {
    enum { QUERIES = 2, EACH = 3, PAIRS = QUERIES * EACH };
    const rp_matrix x = random_matrix(rows, cols, PADDED);
    const double *queries = values_of(random_matrix(QUERIES, cols, TIGHT));
    int64_t *chosen = NEW(int64_t, PAIRS);
    double *out = NEW(double, PAIRS);
    FOR(p, PAIRS) chosen[p] = below(rows);
    CHECK(kernels->chosen_distances(&x, queries, chosen, QUERIES, EACH, out) == RP_OK);
    FOR(p, PAIRS) {
        FOR(j, cols)
            out[p] -= pow(get(x, chosen[p], j) - queries[p / EACH * cols + j], 2);
        CHECK(out[p] == 0);
    }
    chosen[PAIRS - 1] = rows;
    CHECK(kernels->chosen_distances(&x, queries, chosen, QUERIES, EACH, out) ==
          RP_BAD_INDEX);
}

/* Powers of two, so that phases are exact. A few make them very large. */
static rp_matrix random_radii(int64_t count) {
    const rp_matrix radii = blank(1, count, TIGHT);
    FOR(j, count) set(radii, 0, j, ldexp(1, below(20) ? (int)below(8) - 5 : 30));
    return radii;
}

static double *waves_of(rp_matrix x, rp_matrix radii, int64_t width) {
    double *out = NEW(double, x.rows *width);
    FOR(i, x.rows)
        FOR(j, x.cols) {
            const double a = get(x, i, j) * get(radii, 0, j);
            if (j < width / 2)
                out[i * width + j] = 3 * cos(a),
                                out[i * width + width / 2 + j] = 3 * sin(a);
            else
                out[i * width + width - 1] = 3 * sqrt(0.5) * (cos(a) - sin(a));
        }
    return out;
}

static void waves(int64_t rows, int64_t width) {
    const rp_matrix x = random_matrix(rows, (width + 1) / 2, PADDED);
    const rp_matrix radii = random_radii(x.cols), out = blank(rows, width, PADDED);
    CHECK(kernels->waves(&x, radii.data, 3, &out) == RP_OK);
    CHECK(matches(out, waves_of(x, radii, width), 4));
    set(x, rows - 1, below(x.cols), NAN);
    CHECK(kernels->waves(&x, radii.data, 3, &out) == RP_NOT_FINITE);
}

/* The sign of the product of the octonions' units i and j, which is unit i ^ j. */
static int unit_sign(int64_t i, int64_t j) {
    static const int cycles[7][3] = {{1, 2, 3}, {1, 4, 5}, {1, 7, 6}, {2, 4, 6},
                                     {2, 5, 7}, {3, 4, 7}, {3, 6, 5}};
    FOR(c, 7)
        FOR(t, 3)
            if (cycles[c][t] == i && cycles[c][(t + 1) % 3] == j) return 1;
    return i && j ? -1 : 1;
}

/* `kind` is 0 for no weights, 1 for weights and an order, and 2 for octonions. */
static void fourier(int64_t size, int64_t width, int64_t kind) {
    const int64_t permuted = kind == 1, step = size / 8;
    const int64_t count = (width + 1) / 2, blocks = (count + size - 1) / size;
    const rp_matrix x = random_matrix(2, size - size / 4, PADDED);
    const rp_matrix weights = random_matrix(blocks, size, TIGHT);
    const rp_matrix radii = random_radii(count), products = blank(2, count, TIGHT);
    const uint32_t *flips = random_flips(2 * blocks, size);
    uint32_t *order = NEW(uint32_t, blocks *size);
    double *a = NEW(double, size), *b = NEW(double, size);
    FOR(j, blocks * size) order[j] = (uint32_t)below(size);
    FOR(i, 2)
        FOR(block, blocks) {
            const int64_t first = block * size;
            FOR(j, size) a[j] = j < x.cols ? get(x, i, j) : 0;
            spread(a, size, flips, kind == 2 ? 0 : 2 * block);
            FOR(j, size)
                b[j] = permuted ? get(weights, block, j) * a[order[first + j]] : a[j];
            spread(b, size, flips, kind == 2 ? 1 : 2 * block + 1);
            if (kind == 2) {
                FOR(j, size) a[j] = b[j], b[j] = 0;
                FOR(j, size)
                    FOR(v, 8) {
                        const int64_t u = j / step ^ v, at = j % step;
                        b[j] += unit_sign(u, v) * get(weights, block, u * step + at) *
                                a[v * step + at];
                    }
                hadamard(b, size, 1);
            }
            FOR(j, size)
                if (first + j < count) set(products, i, first + j, b[j]);
        }
    const rp_frequencies f = {size, 2, flips, permuted ? order : NULL,
                              kind ? weights.data : NULL};
    const rp_matrix out = blank(2, width, PADDED);
    CHECK(kernels->fourier(&f, &x, radii.data, 3, &out) == RP_OK);
    CHECK(matches(out, waves_of(products, radii, width), 4));
    set(x, 1, 0, INFINITY);
    CHECK(kernels->fourier(&f, &x, radii.data, 3, &out) == RP_NOT_FINITE);
}

void test_reals(void) {
    /* Rows and columns, around the edges of vectors, panels, tiles and batches. */
    static const int64_t shapes[][2] = {
        {1, 1},   {2, 129}, {3, 2},   {4, 3},   {5, 4},   {7, 5},   {8, 7},   {9, 8},
        {15, 9},  {16, 15}, {17, 16}, {3, 17},  {31, 31}, {32, 32}, {33, 33}, {1, 63},
        {64, 64}, {65, 65}, {6, 127}, {2, 128}, {5, 513}, {515, 6}};
    FOR(i, COUNT(published)) CASE(published_words, i);
    CASE(frozen_normals, 0);
    FOR(i, COUNT(shapes)) {
        const int64_t m = shapes[i][0], n = shapes[i][1], k = 15 + i;
        CASE(randomness, m, n), CASE(all_finite, m, n), CASE(residual, m, n);
        CASE(pack_above, m, n), CASE(chosen_distances, m, n);
        CASE(stored, m, n, k), CASE(stored, 3, m, n);
        CASE(waves, m, n), CASE(waves, 2, 2 * n);
        for (layout order = PADDED; order <= FORTRAN; order++) {
            CASE(copy, m, n, order), CASE(sketch, m, n, order);
            CASE(signs, m, n, k, 1, order), CASE(signs, m, n, k, 8, order);
            CASE(signs, m, n, k, 11, order);
            FOR(v, 2) CASE(csc, m, n, k, v, order), CASE(lookup, m, n, k, 2 + v, order);
        }
    }
    CASE(signs, 130, 7, 16387, 1, FORTRAN); /* too many sums for one group */
    CASE(signs, 3, 1030, 4097, 19, TIGHT);  /* two strips of runs */
    CASE(signs, 1200, 9, 17, 8, TIGHT);     /* CSC that is too sparse for panels */
    CASE(signs, 530, 4, 512, 3, TIGHT);     /* CSC that is sorted into rows */
    FOR(rounds, 2) CASE(long_srht, 1 + rounds);
    FOR(extra, 2) CASE(signs, 3, 9, 5 * 1024 + extra, 5, TIGHT);
    for (int64_t n = 1; n <= 1 << 15; n *= 2) {
        CASE(fwht, n < 4096 ? 3 : 1, n, 1, TIGHT);
        CASE(rotation, n, 1), CASE(rotation, n + 1, 1), CASE(rotation, n + n / 3, 0);
        if (n > 512) continue;
        FOR(i, 5) CASE(fwht, 2, n, 2 << i, TIGHT);
        CASE(fwht, 2, n, 3, PADDED), CASE(fwht, 1, n, n < 32 ? 131 : 17, PADDED);
        FOR(v, 2) CASE(srht, n, 1 + 2 * v, v), CASE(fourier, n, 5 * n + v, v);
        if (n >= 8) CASE(fourier, n, 5 * n, 2);
    }
    CASE(fwht, 1, 1 << 15, 2, TIGHT); /* a long row */
    CASE(fwht, 1, 4096, 17, PADDED);  /* more than one strip */
}
