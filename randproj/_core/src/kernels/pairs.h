/* Distances between pairs of rows, and what a map did to them. All is in float64. */
#pragma once
#include "support.h"

#if BITS == 64
/* Loads n <= LANES elements of a row from j on. Its stride is 0 or 1. */
RP_INLINE vec load_side(const double *row, int64_t stride, int64_t j, int64_t n) {
    return stride ? v_load_some(row + j, n) : v_set(*row);
}

void KERNEL(pair_distances)(const rp_pairs *pairs, double share, int64_t skip,
                            const rp_matrix *doubtful) {
    const rp_pairs p = *pairs;
    for (int64_t i = 0; i < p.dot.rows; i++) {
        const double *a = row_of(&p.a, i), *b = row_of(&p.b, i),
                     *dot = row_of(&p.dot, i);
        double *squared = row_of(&p.squared, i);
        uint8_t *flags = (uint8_t *)doubtful->data + i * doubtful->row_stride;
        int64_t j = least(most(skip + i, 0), p.dot.cols);
        memset(squared, 0, j * sizeof *squared), memset(flags, 0, p.dot.cols);
        for (; j < p.dot.cols; j += LANES) {
            const int64_t n = least(p.dot.cols - j, LANES);
            const vec total = v_add(load_side(a, p.a.col_stride, j, n),
                                    load_side(b, p.b.col_stride, j, n));
            const vec found = v_fma(v_set(-2), v_load_some(dot + j, n), total);
            const uint32_t close = v_above(v_mul(v_set(share), total), found);
            v_store_some(squared + j, found, n);
            for (int u = 0; close && u < n; u++) flags[j + u] = close >> u & 1;
        }
    }
}

typedef struct {
    double low, high, sum, squares;
} number_sums;

/* Returns the ends of the numbers scale * x - centre, their sum and their squares'. */
RP_INLINE number_sums sum_numbers(const double *x, int64_t n, double scale,
                                  double centre) {
    enum { WAYS = 2, STEP = WAYS * LANES };
    vec low[WAYS], high[WAYS], sum[WAYS], squares[WAYS];
    RP_EACH(u, WAYS, 2, {
        low[u] = v_set(INFINITY), high[u] = v_set(-INFINITY);
        sum[u] = squares[u] = v_set(0);
    });
    int64_t j = 0;
    for (; j + STEP <= n; j += STEP)
        RP_EACH(u, WAYS, 2, {
            const vec a =
                v_fma(v_load(x + j + u * LANES), v_set(scale), v_set(-centre));
            low[u] = v_min(low[u], a), high[u] = v_max(high[u], a);
            sum[u] = v_add(sum[u], a), squares[u] = v_fma(a, a, squares[u]);
        });
    double lanes[4][LANES];
    v_store(lanes[0], v_min(low[0], low[1]));
    v_store(lanes[1], v_max(high[0], high[1]));
    v_store(lanes[2], v_add(sum[0], sum[1]));
    v_store(lanes[3], v_add(squares[0], squares[1]));
    number_sums s = {INFINITY, -INFINITY, 0, 0};
    for (int i = 0; i < LANES; i++) {
        s.low = fmin(s.low, lanes[0][i]), s.high = fmax(s.high, lanes[1][i]);
        s.sum += lanes[2][i], s.squares += lanes[3][i];
    }
    for (; j < n; j++) {
        const double a = scale * x[j] - centre;
        s.low = fmin(s.low, a), s.high = fmax(s.high, a);
        s.sum += a, s.squares += a * a;
    }
    return s;
}

/* Describes n numbers >= 0. Unless they are to be `centred`, their mean counts as 0. */
static rp_moments moments_of(const double *x, int64_t n, int centred) {
    number_sums s = sum_numbers(x, n, 1, 0);
    const double size = (double)n, low = s.low, peak = fmax(s.high, 0);
    if (peak == 0 || isinf(peak)) return (rp_moments){size, peak, peak, low, peak};
    /* This power of two keeps the squares in range. */
    const double scale = ldexp(1, peak > 1e100 ? -600 : peak < 1e-100 ? 600 : 0);
    if (scale != 1) s = sum_numbers(x, n, scale, 0);
    const double mean = centred ? s.sum / size : 0;
    if (centred) s = sum_numbers(x, n, scale, mean);
    return (rp_moments){size, mean / scale, sqrt(s.squares / size) / scale, low, peak};
}

RP_INLINE vec divide(vec a, vec b) {
    double x[LANES], y[LANES];
    v_store(x, a), v_store(y, b);
    RP_EACH(i, LANES / WIDE_LANES, 2, {
        const int at = i * WIDE_LANES;
        d_store(x + at, d_div(d_load(x + at), d_load(y + at)));
    });
    return v_load(x);
}

/* Stores the lanes whose bits are set side by side, and returns their number. */
RP_INLINE int keep(double *to, vec a, uint32_t bits) {
    if (bits == (1u << LANES) - 1) {
        v_store(to, a);
        return LANES;
    }
    double lanes[LANES];
    int count = 0;
    v_store(lanes, a);
    for (int i = 0; i < LANES; i++)
        if (bits >> i & 1) to[count++] = lanes[i];
    return count;
}

rp_status KERNEL(pair_changes)(const rp_pairs *before, const rp_matrix *image_dot,
                               const rp_matrix *image_squared, double *ratios,
                               rp_moments *moments) {
    const rp_pairs p = *before;
    double *errors = scratch_new(p.dot.rows * p.dot.cols, sizeof *errors);
    if (!errors) return RP_NO_MEMORY;
    int64_t n_ratios = 0, n_errors = 0;
    for (int64_t i = 0; i < p.dot.rows; i++) {
        const double *x_dot = row_of(&p.dot, i), *x_squared = row_of(&p.squared, i);
        const double *y_dot = row_of(image_dot, i);
        const double *y_squared = row_of(image_squared, i);
        const double *a = row_of(&p.a, i), *b = row_of(&p.b, i);
        for (int64_t j = 0; j < p.dot.cols; j += LANES) {
            const int64_t n = least(p.dot.cols - j, LANES);
            const vec zero = v_set(0), squared = v_load_some(x_squared + j, n);
            const vec weight = v_mul(load_side(a, p.a.col_stride, j, n),
                                     load_side(b, p.b.col_stride, j, n));
            const vec gap = v_sub(v_load_some(y_dot + j, n), v_load_some(x_dot + j, n));
            const uint32_t measured = v_above(squared, zero);
            n_ratios += keep(ratios + n_ratios,
                             divide(v_load_some(y_squared + j, n), squared), measured);
            n_errors +=
                keep(errors + n_errors, v_mul(v_max(gap, v_sub(zero, gap)), weight),
                     measured & v_above(weight, zero));
        }
    }
    moments[0] = moments_of(ratios, n_ratios, 1);
    moments[1] = moments_of(errors, n_errors, 0);
    scratch_free(errors);
    return RP_OK;
}
#endif
