/* Random signs, Hadamard transforms and sampling, on one row while it is in cache.
 *
 * Each round but the last is normalised at once, so values grow no more than in
 * one transform. The last shares a multiplication with the operator's scale.
 */
#pragma once
#include "butterfly.h"

RP_INLINE const uint32_t *flips_of(const rp_srht *s, int64_t round) {
    return s->flips + round * ceil_div(s->size, 32);
}

rp_status KERNEL(srht)(const rp_srht *s, const rp_matrix *x, const rp_matrix *out) {
    const int64_t size = s->size, end = s->first + x->cols;
    const double norm = 1 / sqrt((double)size);
    const real scale = (real)(s->scale * norm);
    real *work = scratch_new(size, sizeof(real));
    if (!work) return RP_NO_MEMORY;

    for (int64_t i = 0; i < x->rows; i++) {
        fwht_job job = {row_of(x, i), NULL, work, size - 1, {0, 0}};
        if (i + 1 < x->rows) job.ahead = look_at(row_of(x, i + 1), x->cols);
        if (x->cols < size) {
            memset(work, 0, s->first * sizeof(real));
            memcpy(work + s->first, job.x, x->cols * sizeof(real));
            memset(work + end, 0, (size - end) * sizeof(real));
            job.x = work;
        }
        for (int64_t round = 0; round < s->rounds; round++, job.x = work) {
            job.flips = flips_of(s, round);
            KERNEL(fwht_row)(&job, 0, size, work,
                             round + 1 < s->rounds ? (real)norm : 1);
        }
        real *y = row_of(out, i);
        if (s->sample)
            for (int64_t r = 0; r < s->k; r++) y[r] = scale * work[s->sample[r]];
        else
            for (int64_t r = 0; r < size; r++) y[r] = scale * work[r];
    }
    scratch_free(work);
    return RP_OK;
}

rp_status KERNEL(srht_adjoint)(const rp_srht *s, const rp_matrix *y,
                               const rp_matrix *out) {
    const int64_t size = s->size;
    const double norm = 1 / sqrt((double)size);
    const real scale = (real)(s->scale * norm);
    real *work = scratch_new(most(size, LANES), sizeof(real));
    if (!work) return RP_NO_MEMORY;

    for (int64_t i = 0; i < y->rows; i++) {
        const real *row = row_of(y, i);
        fwht_job job = {work, NULL, work, size - 1, look_at(row_of(out, i), out->cols)};
        memset(work, 0, most(size, LANES) * sizeof(real));
        if (s->sample)
            for (int64_t r = 0; r < s->k; r++) work[s->sample[r]] = scale * row[r];
        else
            for (int64_t r = 0; r < size; r++) work[r] = scale * row[r];
        for (int64_t round = s->rounds - 1; round >= 0; round--) {
            KERNEL(fwht_row)(&job, 0, size, work, round ? (real)norm : 1);
            job.flips = flips_of(s, round);
        }
        for (int64_t j = 0; j < size; j += LANES)
            v_store(work + j, v_flip_lanes(v_load(work + j), flips_at(s->flips, j)));
        memcpy(row_of(out, i), work + s->first, out->cols * sizeof(real));
    }
    scratch_free(work);
    return RP_OK;
}
