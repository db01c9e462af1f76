/* Products with some rows and columns of a rotation. */
#pragma once
#include "rotate.h"

RP_INLINE void copy_scaled(real *to, const real *from, int64_t count, real scale) {
    int64_t j = 0;
    for (; j + LANES <= count; j += LANES)
        v_store(to + j, v_mul(v_set(scale), v_load(from + j)));
    for (; j < count; j++) to[j] = scale * from[j];
}

/* Rows of x enter at element `enter` among zeros, and are read back from `leave` on. */
RP_INLINE rp_status rotate_rows(const rp_rotation *r, const rp_matrix *x, int64_t enter,
                                const rp_matrix *out, int64_t leave, real scale,
                                int back) {
    real *work = scratch_new(r->size, sizeof(real));
    if (!work) return RP_NO_MEMORY;
    for (int64_t i = 0; i < x->rows; i++) {
        lookahead ahead = {0, 0}, target = look_at(row_of(out, i), out->cols);
        if (i + 1 < x->rows) ahead = look_at(row_of(x, i + 1), x->cols);
        if (x->cols < r->size) memset(work, 0, r->size * sizeof(real));
        copy_scaled(work + enter, row_of(x, i), x->cols, 1);
        rotate_either_way(r, work, back, &ahead, &target);
        copy_scaled(row_of(out, i), work + leave, out->cols, scale);
    }
    scratch_free(work);
    return RP_OK;
}

rp_status KERNEL(rotate)(const rp_rotation *r, int64_t first, double scale,
                         const rp_matrix *x, const rp_matrix *out) {
    return rotate_rows(r, x, first, out, 0, (real)scale, 0);
}

rp_status KERNEL(rotate_adjoint)(const rp_rotation *r, int64_t first, double scale,
                                 const rp_matrix *y, const rp_matrix *out) {
    return rotate_rows(r, y, 0, out, first, (real)scale, 1);
}
