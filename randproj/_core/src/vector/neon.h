/* The vector layer for NEON on 64-bit ARM. See portable.h.
 *
 * Only intrinsics are used: MSVC has no operators, casts or braces for vectors. */
#pragma once
#include "common.h"

#if RP_ARM_64
#include <arm_neon.h>

#define LANES (128 / BITS)
#define WIDE_LANES 2
#define REGISTERS 32

typedef uint64x2_t wide;
typedef float64x2_t doubles;
#if BITS == 32
typedef float32x4_t vec;
typedef uint32x4_t vec_bits;
#define OP(name) v##name##q_f32
#define INTEGER_OP(name) v##name##q_u32
#define BROADCAST(x) vdupq_n_f32(x)
#define BROADCAST_BITS(x) vdupq_n_u32(x)
#define SHIFT_LEFT(a, bits) vshlq_n_u32(a, bits)
#define SHIFT_BY(a, bits) vshlq_u32(a, vdupq_n_s32(bits))
#define FROM_BYTES(a) vreinterpretq_f32_u8(a)
#define AS_BITS(a) vreinterpretq_u32_f32(a)
#define FROM_BITS(a) vreinterpretq_f32_u32(a)
#else
typedef float64x2_t vec;
typedef uint64x2_t vec_bits;
#define OP(name) v##name##q_f64
#define INTEGER_OP(name) v##name##q_u64
#define BROADCAST(x) vdupq_n_f64(x)
#define BROADCAST_BITS(x) vdupq_n_u64(x)
#define SHIFT_LEFT(a, bits) vshlq_n_u64(a, bits)
#define SHIFT_BY(a, bits) vshlq_u64(a, vdupq_n_s64(bits))
#define FROM_BYTES(a) vreinterpretq_f64_u8(a)
#define AS_BITS(a) vreinterpretq_u64_f64(a)
#define FROM_BITS(a) vreinterpretq_f64_u64(a)
#endif

/* Bit i in lane i. */
RP_INLINE vec_bits lane_bits(void) {
    static const real_bits bits[4] = {1, 2, 4, 8};
    return INTEGER_OP(ld1)(bits);
}

RP_INLINE vec v_set(real x) { return BROADCAST(x); }
RP_INLINE vec v_load(const real *p) { return OP(ld1)(p); }
RP_INLINE vec v_load_once(const real *p) { return v_load(p); }
RP_INLINE void v_store(real *p, vec a) { OP(st1)(p, a); }
RP_INLINE vec v_load_first(const real *p, int64_t n) {
    real lanes[LANES];
    RP_UNROLL for (int i = 0; i < LANES; i++) lanes[i] = i < n ? p[i] : 0;
    return v_load(lanes);
}
RP_INLINE void v_store_first(real *p, vec a, int64_t n) {
    real lanes[LANES];
    v_store(lanes, a);
    RP_UNROLL for (int i = 0; i < LANES; i++) if (i < n) p[i] = lanes[i];
}

RP_INLINE vec v_add(vec a, vec b) { return OP(add)(a, b); }
RP_INLINE vec v_sub(vec a, vec b) { return OP(sub)(a, b); }
RP_INLINE vec v_mul(vec a, vec b) { return OP(mul)(a, b); }
RP_INLINE vec v_fma(vec a, vec b, vec c) { return OP(fma)(c, a, b); }

RP_INLINE vec v_min(vec a, vec b) { return OP(min)(a, b); }
RP_INLINE vec v_max(vec a, vec b) { return OP(max)(a, b); }

RP_INLINE vec v_load_bytes(const void *p) {
    return FROM_BYTES(vld1q_u8((const uint8_t *)p));
}
RP_INLINE vec v_and(vec a, vec b) {
    return FROM_BITS(INTEGER_OP (and)(AS_BITS(a), AS_BITS(b)));
}
RP_INLINE vec v_xor(vec a, vec b) {
    return FROM_BITS(INTEGER_OP(eor)(AS_BITS(a), AS_BITS(b)));
}
RP_INLINE vec v_left(vec a, int bits) { return FROM_BITS(SHIFT_BY(AS_BITS(a), bits)); }
RP_INLINE vec v_right(vec a, int bits) { return v_left(a, -bits); }

RP_INLINE uint32_t v_top_bits(vec a) {
    const vec_bits set = INTEGER_OP(tst)(AS_BITS(a), AS_BITS(v_set((real)-0.0)));
    return (uint32_t)INTEGER_OP(addv)(INTEGER_OP (and)(set, lane_bits()));
}

RP_INLINE vec flip_by_top_bits(vec a, vec_bits top) {
    const vec_bits sign = INTEGER_OP (and)(top, AS_BITS(v_set((real)-0.0)));
    return FROM_BITS(INTEGER_OP(eor)(AS_BITS(a), sign));
}

RP_INLINE void v_turn(vec q, vec *x, vec *y) {
    const vec_bits n = AS_BITS(q), swap = INTEGER_OP(tst)(n, BROADCAST_BITS(1));
    const vec_bits half = SHIFT_LEFT(n, BITS - 2);
    const vec a = OP(bsl)(swap, *y, *x), b = OP(bsl)(swap, *x, *y);
    *x = flip_by_top_bits(a, INTEGER_OP(eor)(half, swap));
    *y = flip_by_top_bits(b, half);
}

RP_INLINE uint32_t v_above(vec a, vec b) {
    const vec_bits bits = INTEGER_OP (and)(OP(cgt)(a, b), lane_bits());
    return (uint32_t)INTEGER_OP(addv)(bits);
}

RP_INLINE vec v_flip(vec a, const uint32_t *word) {
#if BITS == 32
    return flip_by_top_bits(a, vld1q_dup_u32(word));
#else
    return flip_by_top_bits(a, vreinterpretq_u64_u32(vld1q_dup_u32(word)));
#endif
}

RP_INLINE vec v_flip_lanes(vec a, uint32_t bits) {
    return flip_by_top_bits(a, INTEGER_OP(tst)(BROADCAST_BITS(bits), lane_bits()));
}

RP_INLINE vec v_butterfly(vec a, int span) {
    vec partner = OP(ext)(a, a, LANES / 2);
#if BITS == 32
    if (span == 1) partner = vrev64q_f32(a);
#endif
    real sign[LANES];
    RP_EACH(i, LANES, 4, sign[i] = (real)(i & span ? -1 : 1));
    return v_fma(a, v_load(sign), partner);
}

/* Each perfect shuffle of the rows moves one bit of the row number to the lane. */
RP_INLINE void v_transpose(vec r[LANES]) {
    RP_UNROLL for (int span = 1; span < LANES; span *= 2) {
        vec t[LANES];
        RP_UNROLL for (int i = 0; i < LANES / 2; i++) {
            t[2 * i] = OP(zip1)(r[i], r[i + LANES / 2]);
            t[2 * i + 1] = OP(zip2)(r[i], r[i + LANES / 2]);
        }
        RP_UNROLL for (int i = 0; i < LANES; i++) r[i] = t[i];
    }
}

RP_INLINE wide w_set(uint64_t x) { return vdupq_n_u64(x); }
RP_INLINE wide w_load(const void *p) { return vld1q_u64((const uint64_t *)p); }
RP_INLINE void w_store_low(uint32_t *p, wide a) { vst1_u32(p, vmovn_u64(a)); }
RP_INLINE wide w_add(wide a, wide b) { return vaddq_u64(a, b); }
RP_INLINE wide w_sub(wide a, wide b) { return vsubq_u64(a, b); }
RP_INLINE wide w_and(wide a, wide b) { return vandq_u64(a, b); }
RP_INLINE wide w_xor(wide a, wide b) { return veorq_u64(a, b); }
RP_INLINE wide w_mul_low(wide a, wide b) {
    return vmull_u32(vmovn_u64(a), vmovn_u64(b));
}

/* Macros, because these instructions take only constants. */
#define w_left(a, bits) vshlq_n_u64(a, bits)
#define w_right(a, bits) vshrq_n_u64(a, bits)

RP_INLINE wide w_parity(wide a, wide b, wide c) { return w_xor(w_xor(a, b), c); }
RP_INLINE wide w_majority(wide a, wide b, wide c) {
    return vbslq_u64(w_xor(a, b), c, a);
}
RP_INLINE int w_any(wide a) { return vmaxvq_u32(vreinterpretq_u32_u64(a)) != 0; }

RP_INLINE int count_bits(uint64_t a) {
    return vaddv_u8(vcnt_u8(vreinterpret_u8_u64(vdup_n_u64(a))));
}
RP_INLINE wide w_count(wide a) {
    return vpaddlq_u32(vpaddlq_u16(vpaddlq_u8(vcntq_u8(vreinterpretq_u8_u64(a)))));
}

RP_INLINE wide w_look_up(wide table, wide a) {
    return vreinterpretq_u64_u8(
        vqtbl1q_u8(vreinterpretq_u8_u64(table), vreinterpretq_u8_u64(a)));
}

RP_INLINE void w_store_sums(float *p, wide even, wide odd) {
    const uint16x8_t a = vreinterpretq_u16_u64(even), b = vreinterpretq_u16_u64(odd);
    const uint16x8_t low = vzip1q_u16(a, b), high = vzip2q_u16(a, b);
    vst1q_f32(p, vcvtq_f32_u32(vmovl_u16(vget_low_u16(low))));
    vst1q_f32(p + 4, vcvtq_f32_u32(vmovl_high_u16(low)));
    vst1q_f32(p + 8, vcvtq_f32_u32(vmovl_u16(vget_low_u16(high))));
    vst1q_f32(p + 12, vcvtq_f32_u32(vmovl_high_u16(high)));
}

RP_INLINE wide w_dot(wide sums, wide a, const int16_t *p) {
    const int16x8_t both = vreinterpretq_s16_u64(a), x = vld1q_s16(p);
    const int16x8_t even = vshrq_n_s16(vshlq_n_s16(both, 8), 8);
    const int16x8_t odd = vshrq_n_s16(both, 8), y = vld1q_s16(p + 8);
    int32x4_t sum = vmull_s16(vget_low_s16(even), vget_low_s16(x));
    sum = vmlal_s16(vmlal_high_s16(sum, even, x), vget_low_s16(odd), vget_low_s16(y));
    sum = vaddq_s32(vmlal_high_s16(sum, odd, y), vreinterpretq_s32_u64(sums));
    return vreinterpretq_u64_s32(sum);
}

RP_INLINE int32_t w_total(wide sums) { return vaddvq_s32(vreinterpretq_s32_u64(sums)); }

RP_INLINE doubles d_set(double x) { return vdupq_n_f64(x); }
RP_INLINE void d_store(double *p, doubles a) { vst1q_f64(p, a); }
RP_INLINE wide d_bits(doubles a) { return vreinterpretq_u64_f64(a); }
RP_INLINE doubles d_from_bits(wide a) { return vreinterpretq_f64_u64(a); }
RP_INLINE doubles d_add(doubles a, doubles b) { return vaddq_f64(a, b); }
RP_INLINE doubles d_mul(doubles a, doubles b) { return vmulq_f64(a, b); }
RP_INLINE doubles d_div(doubles a, doubles b) { return vdivq_f64(a, b); }
RP_INLINE doubles d_sqrt(doubles a) { return vsqrtq_f64(a); }
RP_INLINE doubles d_fma(doubles a, doubles b, doubles c) { return vfmaq_f64(c, a, b); }

RP_INLINE vec v_differences(vec a, vec b) {
    return OP(sub)(OP(uzp1)(a, b), OP(uzp2)(a, b));
}

RP_INLINE doubles d_load(const double *p) { return vld1q_f64(p); }
RP_INLINE doubles d_sub(doubles a, doubles b) { return vsubq_f64(a, b); }

#if BITS == 32
RP_INLINE doubles d_load_reals(const real *p) { return vcvt_f64_f32(vld1_f32(p)); }
RP_INLINE void d_store_reals(real *p, doubles a) { vst1_f32(p, vcvt_f32_f64(a)); }
#else
RP_INLINE doubles d_load_reals(const real *p) { return d_load(p); }
RP_INLINE void d_store_reals(real *p, doubles a) { d_store(p, a); }
#endif
#endif
