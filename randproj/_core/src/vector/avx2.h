/* The vector layer for AVX2 with FMA. See portable.h. */
#pragma once
#include "common.h"

#if RP_X86_64
#include <immintrin.h>
RP_TARGET("avx2,fma,popcnt")

#define LANES (256 / BITS)
#define WIDE_LANES 4
#define REGISTERS 16

typedef __m256i wide;
typedef __m256d doubles;
#if BITS == 32
typedef __m256 vec;
#define OP(name) _mm256_##name##_ps
#define INTEGER_OP(name) _mm256_##name##_epi32
#define AS_FLOATS(a) (a)
#define FROM_FLOATS(a) (a)
#else
typedef __m256d vec;
#define OP(name) _mm256_##name##_pd
#define INTEGER_OP(name) _mm256_##name##_epi64
#define AS_FLOATS(a) _mm256_castpd_ps(a)
#define FROM_FLOATS(a) _mm256_castps_pd(a)
#endif

/* For each 4 bytes, the lane that they belong to. */
RP_INLINE wide lane_numbers(void) {
    return BITS == 32 ? _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7)
                      : _mm256_setr_epi32(0, 0, 1, 1, 2, 2, 3, 3);
}

RP_INLINE wide first_lanes(int64_t n) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32((int)n), lane_numbers());
}

RP_INLINE vec v_set(real x) { return OP(set1)(x); }
RP_INLINE vec v_load(const real *p) { return OP(loadu)(p); }
RP_INLINE vec v_load_once(const real *p) {
    return FROM_FLOATS(_mm256_castsi256_ps(_mm256_lddqu_si256((const wide *)p)));
}
RP_INLINE void v_store(real *p, vec a) { OP(storeu)(p, a); }
RP_INLINE vec v_load_first(const real *p, int64_t n) {
    return OP(maskload)(p, first_lanes(n));
}
RP_INLINE void v_store_first(real *p, vec a, int64_t n) {
    OP(maskstore)(p, first_lanes(n), a);
}

RP_INLINE vec v_add(vec a, vec b) { return OP(add)(a, b); }
RP_INLINE vec v_sub(vec a, vec b) { return OP(sub)(a, b); }
RP_INLINE vec v_mul(vec a, vec b) { return OP(mul)(a, b); }
RP_INLINE vec v_fma(vec a, vec b, vec c) { return OP(fmadd)(a, b, c); }

RP_INLINE vec v_min(vec a, vec b) { return OP(min)(a, b); }
RP_INLINE vec v_max(vec a, vec b) { return OP(max)(a, b); }

RP_INLINE vec v_load_bytes(const void *p) {
    return FROM_FLOATS(_mm256_castsi256_ps(_mm256_loadu_si256((const wide *)p)));
}
RP_INLINE vec v_and(vec a, vec b) { return OP (and)(a, b); }
RP_INLINE vec v_xor(vec a, vec b) { return OP(xor)(a, b); }

RP_INLINE vec v_left(vec a, int bits) {
    return FROM_FLOATS(
        _mm256_castsi256_ps(INTEGER_OP(slli)(_mm256_castps_si256(AS_FLOATS(a)), bits)));
}

RP_INLINE vec v_right(vec a, int bits) {
    return FROM_FLOATS(
        _mm256_castsi256_ps(INTEGER_OP(srli)(_mm256_castps_si256(AS_FLOATS(a)), bits)));
}

RP_INLINE uint32_t v_top_bits(vec a) { return (uint32_t)OP(movemask)(a); }

RP_INLINE void v_turn(vec q, vec *x, vec *y) {
    const vec odd = v_left(q, BITS - 1);
    const vec half = OP (and)(v_left(q, BITS - 2), v_set((real)-0.0));
    const vec a = OP(blendv)(*x, *y, odd), b = OP(blendv)(*y, *x, odd);
    *x = OP(xor)(a, OP(xor)(half, odd)), *y = OP(xor)(b, half);
}

RP_INLINE uint32_t v_above(vec a, vec b) {
    return (uint32_t)OP(movemask)(OP(cmp)(a, b, _CMP_GT_OQ));
}

RP_INLINE vec flip_by_top_bits(vec a, wide top) {
    return OP(xor)(a,
                   OP (and)(FROM_FLOATS(_mm256_castsi256_ps(top)), v_set((real)-0.0)));
}

RP_INLINE vec v_flip(vec a, const uint32_t *word) {
    return flip_by_top_bits(a, _mm256_set1_epi32((int)*word));
}

/* Pattern n sets the sign bit of lane i if n has bit i. */
/* clang-format off */
#define SIGN_BIT(n, i) (real_bits)((n) >> (i) & 1) << (BITS - 1)
#define SIGN_BITS(n) SIGN_BIT(n, 0), SIGN_BIT(n, 1), SIGN_BIT(n, 2), SIGN_BIT(n, 3)
#define PATTERNS_4(n) PATTERN(n), PATTERN(n + 1), PATTERN(n + 2), PATTERN(n + 3)
#define PATTERNS_16(n) \
    PATTERNS_4(n), PATTERNS_4(n + 4), PATTERNS_4(n + 8), PATTERNS_4(n + 12)
#define PATTERNS_64(n) \
    PATTERNS_16(n), PATTERNS_16(n + 16), PATTERNS_16(n + 32), PATTERNS_16(n + 48)
#if BITS == 32
#define PATTERN(n) {{SIGN_BITS(n), SIGN_BITS((n) >> 4)}}
#define PATTERNS PATTERNS_64(0), PATTERNS_64(64), PATTERNS_64(128), PATTERNS_64(192)
#else
#define PATTERN(n) {{SIGN_BITS(n)}}
#define PATTERNS PATTERNS_16(0)
#endif
/* clang-format on */

/* One load of the pattern spares the four vector instructions that would make it. */
RP_INLINE vec v_flip_lanes(vec a, uint32_t bits) {
    static const union {
        real_bits lanes[LANES];
        vec whole;
    } patterns[1 << LANES] = {PATTERNS};
    return OP(xor)(a, patterns[bits % (1 << LANES)].whole);
}

RP_INLINE vec v_butterfly(vec a, int span) {
    const int bytes = span * BITS / 8;
    const __m256 x = AS_FLOATS(a);
    const __m256 partner = bytes == 4   ? _mm256_permute_ps(x, 0xB1)
                           : bytes == 8 ? _mm256_permute_ps(x, 0x4E)
                                        : _mm256_permute2f128_ps(x, x, 1);
    real sign[LANES];
    RP_EACH(i, LANES, 8, sign[i] = (real)(i & span ? -1 : 1));
    return OP(fmadd)(a, v_load(sign), FROM_FLOATS(partner));
}

/* Transposes within each 16 bytes, then transposes those units. */
RP_INLINE void v_transpose(vec r[LANES]) {
    enum { UNIT = LANES / 2 };
    vec t[LANES];
    RP_UNROLL for (int i = 0; i < LANES; i += 2) {
        t[i] = OP(unpacklo)(r[i], r[i + 1]);
        t[i + 1] = OP(unpackhi)(r[i], r[i + 1]);
    }
#if BITS == 32
    RP_UNROLL for (int i = 0; i < LANES; i += 4) {
        const vec a = t[i], b = t[i + 1], c = t[i + 2], d = t[i + 3];
        t[i] = _mm256_shuffle_ps(a, c, 0x44);
        t[i + 1] = _mm256_shuffle_ps(a, c, 0xEE);
        t[i + 2] = _mm256_shuffle_ps(b, d, 0x44);
        t[i + 3] = _mm256_shuffle_ps(b, d, 0xEE);
    }
#endif
    RP_UNROLL for (int i = 0; i < UNIT; i++) {
        r[i] = OP(permute2f128)(t[i], t[i + UNIT], 0x20);
        r[i + UNIT] = OP(permute2f128)(t[i], t[i + UNIT], 0x31);
    }
}

RP_INLINE wide w_set(uint64_t x) { return _mm256_set1_epi64x((long long)x); }
RP_INLINE wide w_load(const void *p) { return _mm256_loadu_si256((const wide *)p); }
RP_INLINE void w_store_low(uint32_t *p, wide a) {
    const wide low =
        _mm256_permutevar8x32_epi32(a, _mm256_setr_epi32(0, 2, 4, 6, 0, 0, 0, 0));
    _mm_storeu_si128((__m128i *)p, _mm256_castsi256_si128(low));
}
RP_INLINE wide w_add(wide a, wide b) { return _mm256_add_epi64(a, b); }
RP_INLINE wide w_sub(wide a, wide b) { return _mm256_sub_epi64(a, b); }
RP_INLINE wide w_and(wide a, wide b) { return _mm256_and_si256(a, b); }
RP_INLINE wide w_xor(wide a, wide b) { return _mm256_xor_si256(a, b); }
RP_INLINE wide w_left(wide a, int bits) { return _mm256_slli_epi64(a, bits); }
RP_INLINE wide w_right(wide a, int bits) { return _mm256_srli_epi64(a, bits); }
RP_INLINE wide w_mul_low(wide a, wide b) { return _mm256_mul_epu32(a, b); }

RP_INLINE wide w_parity(wide a, wide b, wide c) { return w_xor(w_xor(a, b), c); }
RP_INLINE wide w_majority(wide a, wide b, wide c) {
    return _mm256_or_si256(w_and(a, b), w_and(w_xor(a, b), c));
}
RP_INLINE int w_any(wide a) { return !_mm256_testz_si256(a, a); }

RP_INLINE int count_bits(uint64_t a) { return (int)_mm_popcnt_u64(a); }

/* Looks up 4 + the count of each low nibble and 4 - that of each high one, so that one
 * sum of absolute differences adds all 16. */
RP_INLINE wide w_count(wide a) {
    const wide counts = _mm256_broadcastsi128_si256(
        _mm_set_epi64x(0x0403030203020201, 0x0302020102010100));
    const wide four = _mm256_set1_epi8(4), nibble = _mm256_set1_epi8(15);
    const wide low = w_and(a, nibble), high = w_and(w_right(a, 4), nibble);
    return _mm256_sad_epu8(_mm256_shuffle_epi8(w_add(four, counts), low),
                           _mm256_shuffle_epi8(w_sub(four, counts), high));
}

RP_INLINE wide w_look_up(wide table, wide a) { return _mm256_shuffle_epi8(table, a); }

RP_INLINE void w_store_sums(float *p, wide even, wide odd) {
    const wide a = _mm256_unpacklo_epi16(even, odd),
               b = _mm256_unpackhi_epi16(even, odd);
    const wide sums = _mm256_add_epi16(_mm256_permute2x128_si256(a, b, 0x20),
                                       _mm256_permute2x128_si256(a, b, 0x31));
    const wide low = _mm256_cvtepu16_epi32(_mm256_castsi256_si128(sums));
    const wide high = _mm256_cvtepu16_epi32(_mm256_extracti128_si256(sums, 1));
    _mm256_storeu_ps(p, _mm256_cvtepi32_ps(low));
    _mm256_storeu_ps(p + 8, _mm256_cvtepi32_ps(high));
}

RP_INLINE wide w_dot(wide sums, wide a, const int16_t *p) {
    const wide even = _mm256_srai_epi16(_mm256_slli_epi16(a, 8), 8);
    const wide odd = _mm256_srai_epi16(a, 8);
    return _mm256_add_epi32(sums,
                            _mm256_add_epi32(_mm256_madd_epi16(even, w_load(p)),
                                             _mm256_madd_epi16(odd, w_load(p + 16))));
}

RP_INLINE int32_t w_total(wide sums) {
    __m128i a =
        _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
    a = _mm_add_epi32(a, _mm_shuffle_epi32(a, 0x4E));
    return _mm_cvtsi128_si32(_mm_add_epi32(a, _mm_shuffle_epi32(a, 0xB1)));
}

RP_INLINE doubles d_set(double x) { return _mm256_set1_pd(x); }
RP_INLINE void d_store(double *p, doubles a) { _mm256_storeu_pd(p, a); }
RP_INLINE wide d_bits(doubles a) { return _mm256_castpd_si256(a); }
RP_INLINE doubles d_from_bits(wide a) { return _mm256_castsi256_pd(a); }
RP_INLINE doubles d_add(doubles a, doubles b) { return _mm256_add_pd(a, b); }
RP_INLINE doubles d_mul(doubles a, doubles b) { return _mm256_mul_pd(a, b); }
RP_INLINE doubles d_div(doubles a, doubles b) { return _mm256_div_pd(a, b); }
RP_INLINE doubles d_sqrt(doubles a) { return _mm256_sqrt_pd(a); }
RP_INLINE doubles d_fma(doubles a, doubles b, doubles c) {
    return _mm256_fmadd_pd(a, b, c);
}

RP_INLINE vec v_differences(vec a, vec b) {
    const __m256d mixed = _mm256_castps_pd(AS_FLOATS(OP(hsub)(a, b)));
    return FROM_FLOATS(_mm256_castpd_ps(_mm256_permute4x64_pd(mixed, 0xD8)));
}

RP_INLINE doubles d_load(const double *p) { return _mm256_loadu_pd(p); }
RP_INLINE doubles d_sub(doubles a, doubles b) { return _mm256_sub_pd(a, b); }

#if BITS == 32
RP_INLINE doubles d_load_reals(const real *p) {
    return _mm256_cvtps_pd(_mm_loadu_ps(p));
}
RP_INLINE void d_store_reals(real *p, doubles a) {
    _mm_storeu_ps(p, _mm256_cvtpd_ps(a));
}
#else
RP_INLINE doubles d_load_reals(const real *p) { return d_load(p); }
RP_INLINE void d_store_reals(real *p, doubles a) { d_store(p, a); }
#endif
#endif
