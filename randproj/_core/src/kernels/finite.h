/* The search for NaN and infinity. */
#pragma once
#include "support.h"

/* x - x is zero if x is finite, and NaN otherwise. */
int KERNEL(all_finite)(const rp_matrix *x, double headroom) {
    const vec h = v_set((real)headroom);
    vec sum[4] = {v_set(0), v_set(0), v_set(0), v_set(0)};
    for (int64_t i = 0; i < x->rows; i++) {
        const real *row = row_of(x, i);
        int64_t j = 0;
        for (; j + 4 * LANES <= x->cols; j += 4 * LANES) {
            RP_UNROLL for (int u = 0; u < 4; u++) {
                const vec a = v_mul(h, v_load(row + j + u * LANES));
                sum[u] = v_add(sum[u], v_sub(a, a));
            }
        }
        for (; j < x->cols; j += LANES) {
            const vec a = v_mul(h, v_load_some(row + j, x->cols - j));
            sum[0] = v_add(sum[0], v_sub(a, a));
        }
    }
    real totals[LANES];
    v_store(totals, v_add(v_add(sum[0], sum[1]), v_add(sum[2], sum[3])));
    for (int i = 0; i < LANES; i++)
        if (totals[i] != 0) return 0;
    return 1;
}
