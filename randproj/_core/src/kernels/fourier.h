/* Cosines and sines of phases, to a few units in the last place.
 *
 * A phase is q right angles and a rest (Cody and Waite). pi / 2 comes in four pieces,
 * of which three are so short that their products with q are exact up to NEAR, with or
 * without a fused multiply-add. The C library takes the rare phases beyond.
 */
#pragma once
#include "butterfly.h"
#include "series.h"

#if BITS == 32
#define NEAR 0x1p12
#define WHOLE 0x1.8p23 /* adding this rounds to an integer, in the lowest bits */
enum { COSINE_TERMS = 5, SINE_TERMS = 5 };
static const real right_angle[4] = {0x1.922p+0f, -0x1.2aep-18f, -0x1.deap-31f,
                                    0x1.184698p-44f};
#else
#define NEAR 0x1p20
#define WHOLE 0x1.8p52
enum { COSINE_TERMS = 9, SINE_TERMS = 8 };
static const real right_angle[4] = {0x1.921fb544p+0, 0x1.0b4611a6p-34, 0x1.3198a2ep-69,
                                    0x1.b839a252049c1p-104};
#endif

/* c[1] + c[2] x + ... */
RP_INLINE vec later_terms(vec x, const double *c, int terms) {
    vec sum = v_set((real)c[terms - 1]);
    RP_UNROLL for (int i = terms - 2; i > 0; i--) sum =
        v_fma(sum, x, v_set((real)c[i]));
    return sum;
}

RP_INLINE void near_wave(vec phase, vec *cosine, vec *sine) {
    const vec turns =
        v_fma(phase, v_set((real)0.63661977236758134), v_set((real)WHOLE));
    const vec q = v_sub(turns, v_set((real)WHOLE));
    vec rest = phase;
    RP_UNROLL for (int i = 0; i < 4; i++) rest = v_fma(q, v_set(-right_angle[i]), rest);
    const vec square = v_mul(rest, rest);
    *cosine = v_fma(square, later_terms(square, cosine_series, COSINE_TERMS), v_set(1));
    *sine =
        v_fma(v_mul(rest, square), later_terms(square, sine_series, SINE_TERMS), rest);
    v_turn(turns, cosine, sine);
}

RP_INLINE int all_near(vec phase) {
    return v_above(v_set((real)(NEAR * NEAR)), v_mul(phase, phase)) ==
           (1u << LANES) - 1;
}

/* Redoes the phases beyond NEAR with the C library. Returns 0 if one is not finite. */
RP_NO_INLINE int far_waves(const real *x, const real *radii, int64_t n, real scale,
                           real *cosines, real *sines) {
    for (int64_t j = 0; j < n; j++) {
        const real phase = x[j] * radii[j];
        if (fabs(phase) < NEAR) continue;
        if (!isfinite(phase)) return 0;
        cosines[j] = scale * (real)cos(phase), sines[j] = scale * (real)sin(phase);
    }
    return 1;
}

/* Writes the cosines and sines of `count` vectors of phases, or of the first `left`
 * lanes of one. Returns whether all phases were within NEAR. */
RP_INLINE int wave_step(int count, int64_t left, const real *x, const real *radii,
                        real scale, real *cosines, real *sines) {
    vec phase[2], cosine[2], sine[2];
    int near = 1;
    RP_UNROLL for (int u = 0; u < count; u++) {
        phase[u] = v_mul(v_load_some(x + u * LANES, left),
                         v_load_some(radii + u * LANES, left));
        near &= all_near(phase[u]);
        near_wave(phase[u], cosine + u, sine + u);
    }
    RP_UNROLL for (int u = 0; u < count; u++) {
        v_store_some(cosines + u * LANES, v_mul(cosine[u], v_set(scale)), left);
        v_store_some(sines + u * LANES, v_mul(sine[u], v_set(scale)), left);
    }
    return near;
}

/* Writes the features of `n` frequencies from `first` on, whose products are x. */
static int write_waves(const real *x, const real *radii, int64_t first, int64_t n,
                       real scale, real *row, int64_t width) {
    const int64_t pairs = least(n, width / 2 - first);
    real *cosines = row + first, *sines = row + width / 2 + first;
    int64_t j = 0;
    int near = 1;
    radii += first;
    for (; j + 2 * LANES <= pairs; j += 2 * LANES)
        near &= wave_step(2, LANES, x + j, radii + j, scale, cosines + j, sines + j);
    for (; j < pairs; j += LANES)
        near &=
            wave_step(1, pairs - j, x + j, radii + j, scale, cosines + j, sines + j);
    if (pairs < n) {
        const real phase = x[pairs] * radii[pairs];
        if (!isfinite(phase)) return 0;
        row[width - 1] = (real)(scale * sqrt(0.5) * (cos(phase) - sin(phase)));
    }
    return near || far_waves(x, radii, pairs, scale, cosines, sines);
}

rp_status KERNEL(waves)(const rp_matrix *x, const void *radii, double scale,
                        const rp_matrix *out) {
    for (int64_t i = 0; i < x->rows; i++)
        if (!write_waves(row_of(x, i), radii, 0, x->cols, (real)scale, row_of(out, i),
                         out->cols))
            return RP_NOT_FINITE;
    return RP_OK;
}

/* Multiplies the octonions in the first `left` lanes: out = g x. The eight parts of an
 * octonion lie `step` apart. */
RP_INLINE void octonion_step(int64_t left, const real *g, const real *x, int64_t step,
                             real *out) {
    /* Part a of a product sums g[a ^ b] x[b], negated where bit b of minus[a] is set.
     */
    static const unsigned char minus[8] = {0xFE, 0x94, 0x38, 0x52,
                                           0xE0, 0x8A, 0x26, 0x4C};
    vec part[8];
    RP_EACH(b, 8, 8, part[b] = v_load_some(x + b * step, left));
    RP_EACH(a, 8, 8, {
        vec added = v_set(0), taken = v_set(0);
        RP_EACH(b, 8, 8, {
            const vec factor = v_load_some(g + (a ^ b) * step, left);
            if (minus[a] >> b & 1)
                taken = v_fma(factor, part[b], taken);
            else
                added = v_fma(factor, part[b], added);
        });
        v_store_some(out + a * step, v_sub(added, taken), left);
    });
}

static void octonion_products(const real *g, const real *x, int64_t count, real *out) {
    int64_t j = 0;
    for (; j + LANES <= count; j += LANES)
        octonion_step(LANES, g + j, x + j, count, out + j);
    if (j < count) octonion_step(count - j, g + j, x + j, count, out + j);
}

/* Multiplies a padded row by the block of frequencies from `first` on. The products go
 * to job->work, which has room for 2 * size elements. */
static void block_products(const rp_frequencies *f, int64_t first, fwht_job *job) {
    const int64_t size = f->size, words = ceil_div(size, 32);
    real *work = job->work, *moved = work + size;
    for (int64_t round = 0; round < f->rounds; round++, job->x = work) {
        if (f->order && round == f->rounds - 1) {
            const real *weights = (const real *)f->weights + first;
            for (int64_t j = 0; j < size; j++)
                moved[j] = weights[j] * job->x[f->order[first + j] & (size - 1)];
            job->x = moved;
        }
        job->flips = f->flips + (first / size * f->rounds + round) * words;
        KERNEL(fwht_row)(job, 0, size, work, 1);
    }
}

/* The same for octonions. The first block makes the rounds that all share, and leaves
 * their result in the second half of job->work. */
static void octonion_block(const rp_frequencies *f, int64_t first, fwht_job *job) {
    const int64_t size = f->size, words = ceil_div(size, 32);
    real *work = job->work, *spread = work + size;
    for (int64_t round = 0; !first && round < f->rounds; round++, job->x = spread) {
        job->flips = f->flips + round * words;
        KERNEL(fwht_row)(job, 0, size, spread, 1);
    }
    octonion_products((const real *)f->weights + first, spread, size / 8, work);
    job->x = work, job->flips = NULL;
    KERNEL(fwht_row)(job, 0, size, work, 1);
}

rp_status KERNEL(fourier)(const rp_frequencies *f, const rp_matrix *x,
                          const void *radii, double scale, const rp_matrix *out) {
    const int64_t size = f->size, count = ceil_div(out->cols, 2);
    real *padded = scratch_new(3 * size, sizeof(real));
    if (!padded) return RP_NO_MEMORY;
    memset(padded, 0, size * sizeof(real));
    int finite = 1;
    for (int64_t i = 0; finite && i < x->rows; i++) {
        fwht_job job = {NULL, NULL, padded + size, size - 1, {0, 0}};
        if (i + 1 < x->rows) job.ahead = look_at(row_of(x, i + 1), x->cols);
        memcpy(padded, row_of(x, i), x->cols * sizeof(real));
        for (int64_t first = 0; first < count; first += size) {
            job.x = padded;
            if (f->weights && !f->order)
                octonion_block(f, first, &job);
            else
                block_products(f, first, &job);
            finite &= write_waves(job.work, radii, first, least(size, count - first),
                                  (real)scale, row_of(out, i), out->cols);
        }
    }
    scratch_free(padded);
    return finite ? RP_OK : RP_NOT_FINITE;
}
