/* The distances between pairs of rows, whose kernels are for float64 alone. */
#include "harness.h"

/* One whole number >= 0 for each row, or for each column, seen through a zero stride.
 */
static rp_matrix side(int64_t m, int64_t n, int by_row) {
    double *values = NEW(double, by_row ? m : n);
    FOR(i, by_row ? m : n) values[i] = (double)below(5);
    return (rp_matrix){values, m, n, by_row, !by_row};
}

static rp_pairs new_pairs(int64_t m, int64_t n) {
    return (rp_pairs){side(m, n, 1), side(m, n, 0), random_matrix(m, n, PADDED),
                      blank(m, n, PADDED)};
}

static void distances(int64_t m, int64_t n, int64_t skip) {
    const rp_pairs p = new_pairs(m, n);
    const rp_matrix flags = blank_codes(m, n);
    double *expected = zeros(m * n);
    int64_t wrong = 0;
    kernels->pair_distances(&p, 0.5, skip, &flags);
    FOR(i, m)
        FOR(j, n) {
            const double total = get(p.a, i, j) + get(p.b, i, j);
            const int is_pair = j >= skip + i;
            if (is_pair) expected[i * n + j] = total - 2 * get(p.dot, i, j);
            wrong += code(flags, i)[j] != (is_pair && expected[i * n + j] < total / 2);
        }
    CHECK(matches(p.squared, expected, 0) && !wrong);
}

static int is_near(double found, double expected) {
    return fabs(found - expected) <= 1e-12 * (1 + expected);
}

/* Whether m describes the n numbers x, each times `unit`. */
static int describes(rp_moments m, const double *x, int64_t n, int centred,
                     double unit) {
    double mean = 0, variance = 0, low = INFINITY, high = 0;
    FOR(i, n) mean += centred * x[i] / (double)n;
    FOR(i, n) {
        variance += (x[i] - mean) * (x[i] - mean) / (double)n;
        low = fmin(low, x[i]), high = fmax(high, x[i]);
    }
    return m.size == (double)n && is_near(m.mean / unit, mean) &&
           is_near(m.std / unit, sqrt(variance)) && m.min / unit == low &&
           m.max / unit == high;
}

/* The ratios are multiples of 2^power, so their squares may be out of range. */
static void changes(int64_t m, int64_t n, int64_t power) {
    const rp_pairs x = new_pairs(m, n), y = new_pairs(m, n);
    const double unit = ldexp(1, (int)power);
    double *ratios = zeros(m * n), *errors = zeros(m * n), *found = NEW(double, m *n);
    int64_t n_ratios = 0, n_errors = 0, wrong = 0;
    FOR(i, m)
        FOR(j, n) {
            const double before = (double)below(9), ratio = (double)below(7);
            const double weight = get(x.a, i, j) * get(x.b, i, j);
            set(x.squared, i, j, before), set(y.squared, i, j, before * ratio * unit);
            if (before) ratios[n_ratios++] = ratio;
            if (before && weight)
                errors[n_errors++] = weight * fabs(get(y.dot, i, j) - get(x.dot, i, j));
        }
    rp_moments *moments = NEW(rp_moments, 2);
    CHECK(kernels->pair_changes(&x, &y.dot, &y.squared, found, moments) == RP_OK);
    FOR(i, n_ratios) wrong += found[i] != ratios[i] * unit;
    CHECK(!wrong && describes(moments[0], ratios, n_ratios, 1, unit));
    CHECK(describes(moments[1], errors, n_errors, 0, 1));
}

void test_pairs(void) {
    static const int64_t widths[] = {1, 2, 7, 16, 37};
    if (type != RP_FLOAT64) return;
    FOR(i, COUNT(widths))
        FOR(k, 3) {
            CASE(distances, 6, widths[i], 4 * k - 7);
            CASE(changes, 1 + 2 * i, widths[i], 700 * k - 700);
        }
}
