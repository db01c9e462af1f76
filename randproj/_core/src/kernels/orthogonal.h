/* A round of Gram-Schmidt on a narrow block: against a basis, and then within itself.
 *
 * The block is transposed, and stays in cache while the basis passes by once.
 */
#pragma once
#include <float.h>

#include "along.h"

/* These take padded vectors, whose length is whole cache lines. */
RP_INLINE real padded_dot(const real *x, const real *y, int64_t length) {
    vec even = v_set(0), odd = v_set(0);
    int64_t j = 0;
    for (; j + 2 * LANES <= length; j += 2 * LANES) {
        even = v_fma(v_load(x + j), v_load(y + j), even);
        odd = v_fma(v_load(x + j + LANES), v_load(y + j + LANES), odd);
    }
    if (j < length) even = v_fma(v_load(x + j), v_load(y + j), even);
    return added_across(v_add(even, odd));
}

RP_INLINE void padded_add(real factor, const real *x, real *y, int64_t length) {
    for (int64_t j = 0; j < length; j += LANES)
        v_store(y + j, v_fma(v_set(factor), v_load(x + j), v_load(y + j)));
}

/* Scales a vector to length 1, and returns its old length. If its squares have left
 * the range of reals, it is cleared instead. */
RP_INLINE real normalize_padded(real *x, int64_t length) {
    const double smallest = BITS == 32 ? FLT_MIN / FLT_EPSILON : DBL_MIN / DBL_EPSILON;
    const double square = padded_dot(x, x, length), norm = sqrt(square);
    if (!(smallest < square && square <= DBL_MAX)) {
        memset(x, 0, length * sizeof(real));
        return 0;
    }
    const vec inverse = v_set((real)(1 / norm));
    for (int64_t j = 0; j < length; j += LANES)
        v_store(x + j, v_mul(inverse, v_load(x + j)));
    return (real)norm;
}

rp_status KERNEL(orthogonalize)(const rp_matrix *basis, const rp_matrix *x,
                                const rp_matrix *h, const rp_matrix *q,
                                const rp_matrix *r) {
    const int64_t n = x->rows, k = x->cols, length = padded_length(n);
    real *xt = scratch_new(length, (k + 1) * sizeof(real));
    if (!xt) return RP_NO_MEMORY;
    real *zeros = memset(xt + k * length, 0, length * sizeof(real));
    for (int64_t u = 0; u < k; u++)
        memset(xt + u * length + n, 0, (length - n) * sizeof(real));
    turn(TURN_IN, x, xt, length);
    for (int64_t top = 0; top < basis->rows; top += GROUP) {
        const rows_along g = rows_from(basis, top, zeros);
        for (int64_t i = 0; i < g.count; i++) clear_row(h, top + i);
        for (int64_t u = 0; u < k; u += MOST_ALONG) {
            const rp_matrix part = {row_of(h, top) + u, g.count,
                                    least(MOST_ALONG, k - u), h->row_stride, 1};
            group_along(&g, xt + u * length, part, -1, xt + u * length);
        }
    }
    for (int64_t u = 0; r && u < k; u++) {
        real *unit = xt + u * length, *row = clear_row(r, u);
        row[u] = normalize_padded(unit, length);
        for (int64_t v = u + 1; v < k; v++) {
            row[v] = padded_dot(unit, xt + v * length, length);
            padded_add(-row[v], unit, xt + v * length, length);
        }
    }
    turn(TURN_OUT, q, xt, length);
    scratch_free(xt);
    return RP_OK;
}
