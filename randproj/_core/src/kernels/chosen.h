/* Squared distances to chosen rows, from their differences and in double precision. */
#pragma once
#include "support.h"

RP_INLINE double squared_distance(const real *restrict x, const double *restrict y,
                                  int64_t n) {
    /* Every layer keeps as many independent sums, and so gives the same bits. */
    enum { SUMS = 16, VECTORS = SUMS / WIDE_LANES };
    doubles squares[VECTORS];
    RP_EACH(u, VECTORS, 16, squares[u] = d_set(0));
    int64_t j = 0;
    for (; j + SUMS <= n; j += SUMS)
        RP_EACH(u, VECTORS, 16, {
            const int64_t at = j + u * WIDE_LANES;
            const doubles gap = d_sub(d_load_reals(x + at), d_load(y + at));
            squares[u] = d_add(squares[u], d_mul(gap, gap));
        });
    double sums[SUMS], total = 0;
    RP_EACH(u, VECTORS, 16, d_store(sums + u * WIDE_LANES, squares[u]));
    for (; j < n; j++) total += (x[j] - y[j]) * (x[j] - y[j]);
    for (int u = 0; u < SUMS; u++) total += sums[u];
    return total;
}

rp_status KERNEL(chosen_distances)(const rp_matrix *x, const double *queries,
                                   const int64_t *chosen, int64_t count, int64_t each,
                                   double *out) {
    enum { AHEAD = 4 };
    for (int64_t p = 0; p < count * each; p++)
        if ((uint64_t)chosen[p] >= (uint64_t)x->rows) return RP_BAD_INDEX;
    for (int64_t p = 0; p < count * each; p++) {
        const real *later = row_of(x, chosen[least(p + AHEAD, count * each - 1)]);
        for (int64_t j = 0; j < least(x->cols, 8 * LINE); j += LINE)
            RP_PREFETCH(later + j);
        out[p] = squared_distance(row_of(x, chosen[p]), queries + p / each * x->cols,
                                  x->cols);
    }
    return RP_OK;
}
