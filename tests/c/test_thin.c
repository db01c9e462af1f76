/* The kernels behind the low-rank solvers, against their definitions in plain loops. */
#include "harness.h"

static rp_matrix transposed(rp_matrix x) {
    return (rp_matrix){x.data, x.cols, x.rows, x.col_stride, x.row_stride};
}

/* start + a b */
static double *plus_product(rp_matrix start, rp_matrix a, rp_matrix b) {
    double *sum = values_of(start);
    FOR(i, start.rows)
        FOR(j, start.cols)
            FOR(p, a.cols) sum[i * start.cols + j] += get(a, i, p) * get(b, p, j);
    return sum;
}

/* Entries of -1, 0 and 1 keep the sums of two products in a row nearly exact. */
static rp_matrix small_matrix(int64_t rows, int64_t cols) {
    const rp_matrix x = blank(rows, cols, PADDED);
    FOR(i, rows)
        FOR(j, cols) set(x, i, j, (double)(below(3) - 1));
    return x;
}

static void thin_sparse(int64_t m, int64_t n, int64_t k) {
    rp_matrix dense;
    const rp_csr a = random_csr(m, n, (int)(k % 2), &dense);
    const rp_matrix x = small_matrix(n, k), y = blank(m, k, PADDED);
    const rp_matrix out = random_matrix(n, k, PADDED);
    const rp_matrix offset = small_matrix(1, k), total = small_matrix(1, k);
    const rp_matrix sums = small_matrix(n, k), images = blank(m, k, TIGHT);

    FOR(i, m)
        FOR(j, k) set(images, i, j, 0);
    CHECK(kernels->thin_times(&a, &x, &y) == RP_OK);
    CHECK(matches(y, plus_product(images, dense, x), 0));

    const rp_matrix vector = blank(n, 1, TIGHT), column = blank(m, 1, PADDED);
    FOR(j, n) set(vector, j, 0, (double)(below(3) - 1));
    FOR(i, m) set(column, i, 0, 0);
    const double *dots = plus_product(column, dense, vector);
    CHECK(kernels->csr_vector(&a, vector.data, &column) == RP_OK);
    CHECK(matches(column, dots, 0));

    double *expected = plus_product(out, transposed(dense), y);
    CHECK(kernels->thin_adjoint(&a, &y, &out) == RP_OK);
    CHECK(matches(out, expected, 32));

    double *expected_total = values_of(total);
    FOR(i, m)
        FOR(j, k) {
            set(images, i, j, get(y, i, j) - get(offset, 0, j));
            expected_total[j] += get(images, i, j);
        }
    expected = plus_product(sums, transposed(dense), images);
    CHECK(kernels->thin_normal(&a, &x, offset.data, &sums, total.data) == RP_OK);
    CHECK(matches(sums, expected, 32) && matches(total, expected_total, 0));
}

/* A `plain` product has no shift, and its thin matrices have no gaps between rows. */
static void thin_dense(int64_t m, int64_t n, int64_t k, int64_t plain) {
    const rp_matrix a = small_matrix(m, n), shift = small_matrix(1, n);
    const rp_matrix x = blank(n, k, plain ? TIGHT : PADDED), y = small_matrix(m, k);
    const rp_matrix out = blank(n, k, plain ? TIGHT : PADDED);
    const rp_matrix shifted = blank(m, n, PADDED);
    FOR(j, n) {
        if (plain) set(shift, 0, j, 0);
        FOR(u, k) set(x, j, u, (double)(below(3) - 1)), set(out, j, u, (double)u);
    }
    FOR(i, m)
        FOR(j, n) set(shifted, i, j, get(a, i, j) - get(shift, 0, j));
    for (int steps = 1; steps <= 3; steps++) {
        const rp_matrix before = blank(n, k, TIGHT);
        FOR(i, n * k) set(before, i / k, i % k, get(out, i / k, i % k));
        double *expected = steps & 1 ? plus_product(y, shifted, x) : values_of(y);
        CHECK(kernels->thin_dense(&a, shift.data, steps & 1 ? &x : NULL, &y,
                                  steps & 2 ? &out : NULL) == RP_OK);
        CHECK(matches(y, expected, 0));
        expected = steps & 2 ? plus_product(before, transposed(shifted), y)
                             : values_of(before);
        CHECK(matches(out, expected, 0));
    }
}

/* The basis and the factor q are signed columns of the identity, scattered over n rows,
 * so x = basis^T h + q r and its factors are exact. The last column is `huge` or not.
 */
static void orthogonalize(int64_t size, int64_t n, int64_t k, int64_t huge) {
    const rp_matrix basis = blank(size, n, PADDED), units = blank(n, k, PADDED);
    const rp_matrix x = blank(n, k, k % 4 ? PADDED : TIGHT),
                    triangle = small_matrix(k, k);
    const rp_matrix inside = small_matrix(size, k), h = blank(size, k, PADDED);
    const rp_matrix q = blank(n, k, PADDED), r = blank(k, k, PADDED);
    const int64_t step = n / (size + k);
    FOR(j, n) {
        FOR(i, size) set(basis, i, j, j == n - 1 - i * step ? (i % 2 ? -1 : 1) : 0);
        FOR(u, k) set(units, j, u, j == u * step ? -1 : 0), set(x, j, u, 0);
    }
    FOR(u, k)
        FOR(v, u + 1) set(triangle, u, v, u == v ? 4 : 0);
    if (huge) set(triangle, k - 1, k - 1, type == RP_FLOAT32 ? 0x1p70 : 0x1p600);
    const double *rest = plus_product(x, units, triangle);
    FOR(i, n * k) set(x, i / k, i % k, rest[i]);
    const double *whole = plus_product(x, transposed(basis), inside);
    FOR(i, n * k) set(x, i / k, i % k, whole[i]);

    CHECK(kernels->orthogonalize(&basis, &x, &h, &q, NULL) == RP_OK);
    CHECK(matches(h, values_of(inside), 0) && matches(q, rest, 0));
    if (huge) set(triangle, k - 1, k - 1, 0), set(units, (k - 1) * step, k - 1, 0);
    CHECK(kernels->orthogonalize(&basis, &x, &h, &x, &r) == RP_OK);
    CHECK(matches(x, values_of(units), 0) && matches(r, values_of(triangle), 0));
}

/* t = L D L^T + shift, where D is 1 or -2, and the rows of L start at random. */
static void profile(int64_t n, int64_t band) {
    const rp_matrix lower = small_matrix(n, n), t = blank(n, n, PADDED);
    const rp_matrix solution = small_matrix(n, 1);
    double *x = zeros(n);
    int64_t above = -1;
    FOR(i, n) {
        const int64_t first = i - below(band + 1);
        FOR(j, n)
            if (j < first || j >= i) set(lower, i, j, i == j);
    }
    FOR(i, n)
        FOR(j, n) {
            double sum = 0;
            FOR(p, n) sum += get(lower, i, p) * (p % 3 ? -2 : 1) * get(lower, j, p);
            x[i] += sum * get(solution, j, 0);
            if (j <= i) set(t, i, j, sum + 5 * (i == j));
        }
    CHECK(kernels->profile_solve(&t, 5, x, &above) == RP_OK);
    CHECK(above == (n + 2) / 3 && matches(solution, x, 0));
}

static void gram(int64_t m, int64_t n, int64_t first, int64_t rising) {
    rp_matrix dense;
    const rp_csr a = random_csr(m, n, (int)(m % 2), &dense);
    if (rising) { /* Column p takes stored value p, so there must be enough of them. */
        const rp_matrix values = {(void *)a.data, 1, a.stored, a.stored, 1};
        FOR(i, m * n) set(dense, i / n, i % n, 0);
        FOR(i, m + 1) set_index(a.indptr, i, a.stored * i / m);
        FOR(i, m)
            for (int64_t p = a.stored * i / m; p < a.stored * (i + 1) / m; p++)
                set_index(a.indices, p, p), set(dense, i, p, get(values, 0, p));
    }
    const int64_t band = (n - first + 1) / 2;
    double *out = zeros(band * n);
    CHECK(kernels->gram_csr(&a, first, &(rp_matrix){out, band, n, n, 1}) == RP_OK);
    FOR(r, band) {
        FOR(i, m) {
            const double value = get(dense, i, first + r);
            for (int64_t j = first + r; j < n; j++)
                out[r * n + j] -= value * get(dense, i, j);
        }
        FOR(j, n) CHECK(out[r * n + j] == 0);
    }
}

static rp_tally *new_tallies(int64_t count) {
    rp_tally *t = NEW(rp_tally, count);
    FOR(j, count) t[j] = (rp_tally){(double)(j % 5), 0.5, 0, 0, 0, INFINITY, -INFINITY};
    return t;
}

static int tallies_match(const rp_tally *found, rp_matrix x, int with_zeros) {
    rp_tally *t = new_tallies(x.cols);
    FOR(j, x.cols)
        FOR(i, x.rows) {
            const double value = get(x, i, j), gap = (value - t[j].center) / 2;
            if (!with_zeros && value == 0) continue;
            t[j].size++, t[j].sum += gap, t[j].squares += gap * gap;
            t[j].low = fmin(t[j].low, value), t[j].high = fmax(t[j].high, value);
        }
    return !memcmp(found, t, x.cols * sizeof *t);
}

static void tally(int64_t m, int64_t n) {
    rp_matrix x;
    const rp_csr a = random_csr(m, n, (int)(n % 2), &x);
    rp_tally *dense = new_tallies(n), *columns = new_tallies(n), *rows = new_tallies(m);
    kernels->tally_dense(&x, dense);
    CHECK(tallies_match(dense, x, 1));
    CHECK(kernels->tally_csr(&a, 0, columns) == RP_OK && tallies_match(columns, x, 0));
    CHECK(kernels->tally_csr(&a, 1, rows) == RP_OK);
    CHECK(tallies_match(rows, transposed(x), 0));
}

/* Spoils a column, in a run or after one, or an end of a row. */
static void malformed(int64_t is_64, int64_t fault, int64_t k) {
    enum { M = 5, N = 9 };
    rp_matrix dense;
    const rp_csr a = random_csr(M, N, (int)is_64, &dense);
    const rp_matrix x = small_matrix(N, k), y = small_matrix(M, k);
    const rp_matrix out = small_matrix(N, k), row = small_matrix(2, 19);
    const rp_matrix square = {zeros(N * N), N, N, N, 1};
    const int64_t faults[][2] = {{1, N},  {5, -1}, {a.stored - 1, N},
                                 {0, -1}, {3, 1},  {M, a.stored + 1}};
    set_index(fault < 3 ? a.indices : a.indptr, faults[fault][0], faults[fault][1]);
    CHECK(kernels->thin_times(&a, &x, &y) == RP_BAD_INDEX);
    CHECK(kernels->csr_vector(&a, row.data, &y) == RP_BAD_INDEX);
    CHECK(kernels->thin_adjoint(&a, &y, &out) == RP_BAD_INDEX);
    CHECK(kernels->thin_normal(&a, &x, row.data, &out, address(row, 1, 0)) ==
          RP_BAD_INDEX);
    CHECK(kernels->gram_csr(&a, 0, &square) == RP_BAD_INDEX);
    CHECK(kernels->tally_csr(&a, 0, new_tallies(N)) == RP_BAD_INDEX);
}

void test_thin(void) {
    static const int64_t widths[] = {1, 2, 3, 4, 7, 8, 12, 16, 17, 24, 32, 48, 64, 83};
    FOR(i, COUNT(widths)) {
        const int64_t k = widths[i];
        CASE(thin_sparse, 9, 20, k), CASE(thin_sparse, 8, 300, k); /* copied, or not */
        CASE(thin_dense, 1 + 2 * i, 37, k, 0), CASE(thin_dense, 17, k, 18, 0);
        CASE(gram, 1 + i, k, k / 3, 0), CASE(tally, 1 + i, k);
    }
    FOR(i, 8) CASE(thin_dense, 8 + 3 * i, 530 + i, 1 + i, 1); /* several stretches */
    FOR(i, 3)
        CASE(thin_dense, 7 + 5 * i, 250 + 9 * i, 7 + 9 * i, i % 2); /* and spans */
    FOR(i, 9) CASE(orthogonalize, 1 + 3 * i, 37 + 70 * i, 1 + i, i % 3 == 1);
    FOR(i, type == RP_FLOAT64 ? 6 : 0) CASE(profile, 1 + 5 * i, 2 * i);
    FOR(i, 2) CASE(gram, 3 + i, 130, 5, 1);
    CASE(gram, 4200, 3, 1, 0); /* more than one block */
    CASE(tally, 6, 515);       /* more than one strip */
    FOR(is_64, 2)
        FOR(fault, 6)
            CASE(malformed, is_64, fault, 19), CASE(malformed, is_64, fault, 2);
}
