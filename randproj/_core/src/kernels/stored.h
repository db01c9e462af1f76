/* Sparse rows times a stored operator, whose columns are the rows of `table`. */
#pragma once
#include "support.h"

/* Adds `count` columns, times their values, to `width` vectors of y from element j on.
 * Each vector has n elements. */
RP_INLINE void add_strip(int width, int64_t n, const rp_matrix *table, int64_t j,
                         const int64_t *columns, const real *values, int64_t count,
                         real *y) {
    vec sum[4] = {v_set(0), v_set(0), v_set(0), v_set(0)};
    for (int64_t e = 0; e < count; e++) {
        const real *strip = row_of(table, columns[e]) + j;
        const vec x = v_set(values[e]);
        RP_UNROLL for (int u = 0; u < width; u++) sum[u] =
            v_fma(x, v_load_some(strip + u * LANES, n), sum[u]);
    }
    RP_UNROLL for (int u = 0; u < width; u++) {
        real *part = y + j + u * LANES;
        v_store_some(part, v_add(v_load_some(part, n), sum[u]), n);
    }
}

rp_status KERNEL(stored_csr)(const rp_matrix *table, const rp_csr *x,
                             const rp_matrix *out) {
    enum { RUN = 32 }; /* how many columns of the operator are read together */
    const int64_t k = out->cols;
    for (int64_t i = 0; i < x->rows; i++) {
        const int64_t start = index_at(x->indptr, i), end = index_at(x->indptr, i + 1);
        if (start < 0 || end < start || end > x->stored) return RP_BAD_INDEX;
        real *y = clear_row(out, i);
        for (int64_t p = start; p < end; p += RUN) {
            const int64_t count = least(RUN, end - p);
            const real *values = (const real *)x->data + p;
            int64_t columns[RUN], j = 0;
            if (!read_columns(x, p, count, columns)) return RP_BAD_INDEX;
            for (; j + 4 * LANES <= k; j += 4 * LANES)
                add_strip(4, LANES, table, j, columns, values, count, y);
            for (; j + LANES <= k; j += LANES)
                add_strip(1, LANES, table, j, columns, values, count, y);
            if (j < k) add_strip(1, k - j, table, j, columns, values, count, y);
        }
    }
    return RP_OK;
}
