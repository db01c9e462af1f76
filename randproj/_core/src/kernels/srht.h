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

/* A row that is zero but for `count` values from element `first` on. */
typedef struct {
    const real *values;
    int64_t first, count;
} padded_row;

/* Returns `size` elements from `start` on. If some are padding, it writes all to work.
 */
RP_INLINE const real *elements_of(padded_row x, int64_t start, int64_t size,
                                  real *work) {
    const int64_t from = most(x.first, start),
                  to = least(x.first + x.count, start + size);
    const real *values = x.values + (from - x.first);
    if (to - from == size) return values;
    memset(work, 0, (from - start) * sizeof(real));
    memcpy(work + (from - start), values, (to - from) * sizeof(real));
    memset(work + (to - start), 0, (start + size - to) * sizeof(real));
    return work;
}

/* A last round that transforms each `part` of a row in full, and does the higher stages
 * only for the sampled outputs. `sample` is padded to k, which is whole vectors. */
enum { LEAST_PART = 4096 };
typedef struct {
    padded_row x;
    const uint32_t *flips;
    const real_bits *sample;
    int64_t k, part;
    fwht_job *job;
} sampling;

/* Sets y to the sampled outputs of the transform of `size` elements from `start` on.
 * After y is room for k more at each depth. The sums are those of the full transform,
 * in the same order. */
static void sample_of(const sampling *s, int64_t start, int64_t size, real *y) {
    const int64_t k = s->k, half = size / 2;
    const real_bits *sample = s->sample;
    if (start >= s->x.first + s->x.count || start + size <= s->x.first) {
        memset(y, 0, k * sizeof(real));
    } else if (size == s->part) {
        real *work = s->job->work;
        s->job->x = elements_of(s->x, start, size, work);
        s->job->flips = s->flips + start / 32;
        KERNEL(fwht_row)(s->job, 0, size, work, 1);
        for (int64_t r = 0; r < k; r++) y[r] = work[sample[r] & (real_bits)(size - 1)];
    } else {
        sample_of(s, start, half, y);
        sample_of(s, start + half, half, y + k);
        const int to_top = BITS - 1 - log2_of(half);
        for (int64_t r = 0; r < k; r += LANES) {
            const vec in_second_half = v_left(v_load_bytes(sample + r), to_top);
            const vec sign = v_and(in_second_half, v_set((real)-0.0));
            v_store(y + r, v_add(v_load(y + r), v_xor(v_load(y + k + r), sign)));
        }
    }
}

/* Returns the size of a part. Each part costs k scalar loads, which pay only if they
 * spare much: that is several stages, or parts that hold nothing but padding. */
RP_INLINE int64_t part_size(const rp_srht *s, int64_t cols) {
    const int padded = s->rounds == 1 && cols <= s->size - s->size / 4;
    int64_t part = s->size;
    while (part > LEAST_PART && part >= (padded ? 8 : 64) * s->k) part /= 2;
    return part;
}

rp_status KERNEL(srht)(const rp_srht *s, const rp_matrix *x, const rp_matrix *out) {
    const int64_t size = s->size, part = part_size(s, x->cols);
    const int64_t in_full = s->rounds - (part < size); /* rounds */
    const int64_t k = part < size ? ceil_div(s->k, LINE) * LINE : 0;
    const int64_t room = in_full ? size : part, depth = log2_of(size / part);
    const double norm = 1 / sqrt((double)size);
    const real scale = (real)(s->scale * norm);
    real *work = scratch_new(room + (depth + 2) * k, sizeof(real));
    if (!work) return RP_NO_MEMORY;
    real_bits *sample = (real_bits *)(work + room);
    real *sampled = work + room + k;
    for (int64_t r = 0; r < k; r++) sample[r] = r < s->k ? (real_bits)s->sample[r] : 0;

    for (int64_t i = 0; i < x->rows; i++) {
        padded_row row = {row_of(x, i), s->first, x->cols};
        fwht_job job = {NULL, NULL, work, size - 1, {0, 0}};
        if (i + 1 < x->rows) job.ahead = look_at(row_of(x, i + 1), x->cols);
        for (int64_t round = 0; round < in_full; round++) {
            job.x = elements_of(row, 0, size, work), job.flips = flips_of(s, round);
            KERNEL(fwht_row)(&job, 0, size, work,
                             round + 1 < s->rounds ? (real)norm : 1);
            row = (padded_row){work, 0, size};
        }
        real *y = row_of(out, i);
        if (part < size) {
            const sampling last = {row, flips_of(s, in_full), sample, k, part, &job};
            sample_of(&last, 0, size, sampled);
            for (int64_t r = 0; r < s->k; r++) y[r] = scale * sampled[r];
        } else if (s->sample) {
            for (int64_t r = 0; r < s->k; r++) y[r] = scale * work[s->sample[r]];
        } else {
            for (int64_t r = 0; r < size; r++) y[r] = scale * work[r];
        }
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
