/* The parts of the Hadamard transform in hadamard.h that other kernels use too. */
#pragma once
#include "support.h"

/* The addresses of the input that is needed next. A pass works on data in cache, so it
 * prefetches some of these as it goes, and memory is never idle. */
typedef struct {
    uintptr_t next, end;
} lookahead;

RP_INLINE lookahead look_at(const real *start, int64_t count) {
    return (lookahead){(uintptr_t)start, (uintptr_t)(start + count)};
}

RP_INLINE void fetch_for(lookahead *ahead, int vectors) {
    const int lines = (int)ceil_div(3 * vectors * sizeof(vec), 8 * CACHE_LINE);
    if (ahead->next >= ahead->end) return;
    RP_UNROLL for (int i = 0; i < lines; i++) RP_PREFETCH(ahead->next + i * CACHE_LINE);
    ahead->next += lines * CACHE_LINE;
}

RP_INLINE void stage_across(vec *r, int radix, int span) {
    RP_UNROLL for (int i = 0; i < radix; i++) {
        if (span >= radix || i & span) continue;
        const vec x = r[i], y = r[i + span];
        r[i] = v_add(x, y);
        r[i + span] = v_sub(x, y);
    }
}

/* r = scale * H r, for `radix` vectors */
RP_INLINE void across_registers(vec *r, int radix, real scale) {
    stage_across(r, radix, 1);
    stage_across(r, radix, 2);
    stage_across(r, radix, 4);
    stage_across(r, radix, 8);
    if (scale == 1) return;
    RP_UNROLL for (int i = 0; i < radix; i++) r[i] = v_mul(r[i], v_set(scale));
}

RP_INLINE void stage_within(vec *r, int radix, int span, int64_t spans) {
    if (span >= LANES || !(spans & span)) return;
#if REGISTERS > 16
    RP_EACH(i, radix, 16, r[i] = v_butterfly(r[i], span));
#else
    RP_EACH(i, radix, 8, r[i] = v_butterfly(r[i], span));
#endif
}

/* Runs the stages that pair lanes of one vector, for each distance set in `spans`. */
RP_INLINE void within_registers(vec *r, int radix, int64_t spans) {
    stage_within(r, radix, 1, spans);
    stage_within(r, radix, 2, spans);
    stage_within(r, radix, 4, spans);
    stage_within(r, radix, 8, spans);
}

/* Returns the bits of `flips` from element j on, which is a multiple of LANES. */
RP_INLINE uint32_t flips_at(const uint32_t *flips, int64_t j) {
    return flips[(uint64_t)j / 32] >> (uint64_t)j % 32;
}

/* What the passes over one contiguous row share. */
typedef struct {
    const real *x;
    const uint32_t *flips; /* the signs to give x first, or NULL */
    real *work;            /* holds the row between passes; may be x or out */
    int64_t spans;
    lookahead ahead;
} fwht_job;

/* Transforms `size` elements from `start` on into out, and multiplies by `scale`. */
void KERNEL(fwht_row)(fwht_job *, int64_t start, int64_t size, real *out, real scale);
