/* Squared distances to chosen rows, from their differences and in double precision. */
#pragma once
#include "support.h"

RP_INLINE double squared_distance(const real *restrict x, const double *restrict y,
                                  int64_t n) {
    enum { SUMS = 16 }; /* independent, so compilers put them in vectors */
    double sums[SUMS] = {0}, total = 0;
    int64_t j = 0;
    for (; j + SUMS <= n; j += SUMS)
        for (int u = 0; u < SUMS; u++)
            sums[u] += (x[j + u] - y[j + u]) * (x[j + u] - y[j + u]);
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
