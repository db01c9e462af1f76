/* r -= A x, and then g = A^T r, in one read of A: a step of least squares. */
#pragma once
#include "butterfly.h"

RP_INLINE void residual_of(int rows, const rp_matrix *a, int64_t i, const real *x,
                           real *r, real *g) {
    const real *first = row_of(a, i);
    const int64_t n = a->cols, stride = a->row_stride;
    vec dots[4];
    RP_EACH(u, rows, 4, dots[u] = v_set(0));
    for (int64_t j = 0; j < n; j += LANES) {
        const vec values = v_load_some(x + j, n - j);
        RP_EACH(u, rows, 4, {
            const vec entries = v_load_some(first + u * stride + j, n - j);
            dots[u] = v_add(dots[u], v_mul(entries, values));
        });
    }
    RP_EACH(u, rows, 4, {
        vec sum = dots[u];
        within_registers(&sum, 1, LANES - 1); /* lane 0 is then the sum of all */
        real totals[LANES];
        v_store(totals, sum);
        dots[u] = v_set(r[i + u] -= totals[0]);
    });
    /* These rows are in cache now, so the next ones are prefetched meanwhile. */
    for (int64_t j = 0; j < n; j += LANES) {
        vec sum = v_load_some(g + j, n - j);
        RP_EACH(u, rows, 4, {
            const real *p = first + u * stride + j;
            if (j % (2 * LINE) == 0)
                RP_PREFETCH((uintptr_t)p + rows * stride * sizeof(real));
            sum = v_add(sum, v_mul(v_load_some(p, n - j), dots[u]));
        });
        v_store_some(g + j, sum, n - j);
    }
}

void KERNEL(residual)(const rp_matrix *a, const void *x, void *r, void *g) {
    int64_t i = 0;
    memset(g, 0, a->cols * sizeof(real));
    for (; i + 4 <= a->rows; i += 4) residual_of(4, a, i, x, r, g);
    for (; i < a->rows; i++) residual_of(1, a, i, x, r, g);
}
