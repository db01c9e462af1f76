/* The vector layer for AVX-512 F, DQ, BW and VL. See portable.h. */
#pragma once
#include "common.h"

#if RP_X86_64
#include <immintrin.h>
#ifdef VECTOR_POPCOUNT
RP_TARGET("avx512vpopcntdq,avx512f,avx512dq,avx512bw,avx512vl,avx2,fma,popcnt")
#else
RP_TARGET("avx512f,avx512dq,avx512bw,avx512vl,avx2,fma,popcnt")
#endif

#define LANES (512 / BITS)
#define WIDE_LANES 8
#define REGISTERS 32
#define HALF_WIDTH_BITS rp_avx2_bits /* for codes that fill half a vector or less */

typedef __m512i wide;
typedef __m512d doubles;
#if BITS == 32
typedef __m512 vec;
typedef __mmask16 lane_mask;
#define OP(name) _mm512_##name##_ps
#define INTEGER_OP(name) _mm512_##name##_epi32
#define AS_FLOATS(a) (a)
#define FROM_FLOATS(a) (a)
#else
typedef __m512d vec;
typedef __mmask8 lane_mask;
#define OP(name) _mm512_##name##_pd
#define INTEGER_OP(name) _mm512_##name##_epi64
#define AS_FLOATS(a) _mm512_castpd_ps(a)
#define FROM_FLOATS(a) _mm512_castps_pd(a)
#endif

RP_INLINE lane_mask first_lanes(int64_t n) { return (lane_mask)((1u << n) - 1); }

RP_INLINE vec v_set(real x) { return OP(set1)(x); }
RP_INLINE vec v_load(const real *p) { return OP(loadu)(p); }
RP_INLINE vec v_load_once(const real *p) { return v_load(p); }
RP_INLINE void v_store(real *p, vec a) { OP(storeu)(p, a); }
RP_INLINE vec v_load_first(const real *p, int64_t n) {
    return OP(maskz_loadu)(first_lanes(n), p);
}
RP_INLINE void v_store_first(real *p, vec a, int64_t n) {
    OP(mask_storeu)(p, first_lanes(n), a);
}

RP_INLINE vec v_add(vec a, vec b) { return OP(add)(a, b); }
RP_INLINE vec v_sub(vec a, vec b) { return OP(sub)(a, b); }
RP_INLINE vec v_mul(vec a, vec b) { return OP(mul)(a, b); }
RP_INLINE vec v_fma(vec a, vec b, vec c) { return OP(fmadd)(a, b, c); }

RP_INLINE vec v_min(vec a, vec b) { return OP(min)(a, b); }
RP_INLINE vec v_max(vec a, vec b) { return OP(max)(a, b); }

RP_INLINE vec v_load_bytes(const void *p) {
    return FROM_FLOATS(_mm512_castsi512_ps(_mm512_loadu_si512((const wide *)p)));
}
RP_INLINE vec v_and(vec a, vec b) { return OP (and)(a, b); }
RP_INLINE vec v_xor(vec a, vec b) { return OP(xor)(a, b); }

RP_INLINE vec v_left(vec a, int bits) {
    return FROM_FLOATS(
        _mm512_castsi512_ps(INTEGER_OP(slli)(_mm512_castps_si512(AS_FLOATS(a)), bits)));
}

RP_INLINE vec v_right(vec a, int bits) {
    return FROM_FLOATS(
        _mm512_castsi512_ps(INTEGER_OP(srli)(_mm512_castps_si512(AS_FLOATS(a)), bits)));
}

RP_INLINE uint32_t v_top_bits(vec a) {
    const wide top = _mm512_castps_si512(AS_FLOATS(a));
    return BITS == 32 ? _mm512_movepi32_mask(top) : _mm512_movepi64_mask(top);
}

RP_INLINE void v_turn(vec q, vec *x, vec *y) {
    const vec odd = v_left(q, BITS - 1);
    const vec half = OP (and)(v_left(q, BITS - 2), v_set((real)-0.0));
    const wide top = _mm512_castps_si512(AS_FLOATS(odd));
    const lane_mask swap =
        BITS == 32 ? (lane_mask)_mm512_movepi32_mask(top) : _mm512_movepi64_mask(top);
    const vec a = OP(mask_blend)(swap, *x, *y), b = OP(mask_blend)(swap, *y, *x);
    *x = OP(xor)(a, OP(xor)(half, odd)), *y = OP(xor)(b, half);
}

RP_INLINE uint32_t v_above(vec a, vec b) {
#if BITS == 32
    return _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ);
#else
    return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ);
#endif
}

RP_INLINE vec v_flip(vec a, const uint32_t *word) {
    const wide sign = _mm512_castps_si512(AS_FLOATS(v_set((real)-0.0)));
    const wide flipped =
        _mm512_ternarylogic_epi32(/* (word & sign) ^ a */
                                  _mm512_set1_epi32((int)*word), sign,
                                  _mm512_castps_si512(AS_FLOATS(a)), 0x6A);
    return FROM_FLOATS(_mm512_castsi512_ps(flipped));
}

RP_INLINE vec v_flip_lanes(vec a, uint32_t bits) {
    return OP(mask_xor)(a, (lane_mask)bits, a, v_set((real)-0.0));
}

RP_INLINE vec v_butterfly(vec a, int span) {
    const int bytes = span * BITS / 8;
    const __m512 x = AS_FLOATS(a);
    const __m512 partner = bytes == 4    ? _mm512_permute_ps(x, 0xB1)
                           : bytes == 8  ? _mm512_permute_ps(x, 0x4E)
                           : bytes == 16 ? _mm512_shuffle_f32x4(x, x, 0xB1)
                                         : _mm512_shuffle_f32x4(x, x, 0x4E);
    const uint32_t upper = (0xFFFFu / ((1u << span) + 1)) << span; /* i & span */
    return OP(fmadd)(a, v_flip_lanes(v_set(1), upper), FROM_FLOATS(partner));
}

/* Transposes within each 16 bytes, then transposes those units. */
RP_INLINE void v_transpose(vec r[LANES]) {
    enum { UNIT = LANES / 4 };
    __m512 t[LANES];
    RP_UNROLL for (int i = 0; i < LANES; i += 2) {
        t[i] = AS_FLOATS(OP(unpacklo)(r[i], r[i + 1]));
        t[i + 1] = AS_FLOATS(OP(unpackhi)(r[i], r[i + 1]));
    }
#if BITS == 32
    RP_UNROLL for (int i = 0; i < LANES; i += 4) {
        const __m512 a = t[i], b = t[i + 1], c = t[i + 2], d = t[i + 3];
        t[i] = _mm512_shuffle_ps(a, c, 0x44);
        t[i + 1] = _mm512_shuffle_ps(a, c, 0xEE);
        t[i + 2] = _mm512_shuffle_ps(b, d, 0x44);
        t[i + 3] = _mm512_shuffle_ps(b, d, 0xEE);
    }
#endif
    RP_UNROLL for (int i = 0; i < UNIT; i++) {
        const __m512 a = _mm512_shuffle_f32x4(t[i], t[i + UNIT], 0x88);
        const __m512 b = _mm512_shuffle_f32x4(t[i], t[i + UNIT], 0xDD);
        const __m512 c = _mm512_shuffle_f32x4(t[i + 2 * UNIT], t[i + 3 * UNIT], 0x88);
        const __m512 d = _mm512_shuffle_f32x4(t[i + 2 * UNIT], t[i + 3 * UNIT], 0xDD);
        r[i] = FROM_FLOATS(_mm512_shuffle_f32x4(a, c, 0x88));
        r[i + UNIT] = FROM_FLOATS(_mm512_shuffle_f32x4(b, d, 0x88));
        r[i + 2 * UNIT] = FROM_FLOATS(_mm512_shuffle_f32x4(a, c, 0xDD));
        r[i + 3 * UNIT] = FROM_FLOATS(_mm512_shuffle_f32x4(b, d, 0xDD));
    }
}

RP_INLINE wide w_set(uint64_t x) { return _mm512_set1_epi64((long long)x); }
RP_INLINE wide w_load(const void *p) { return _mm512_loadu_si512(p); }
RP_INLINE void w_store_low(uint32_t *p, wide a) {
    _mm256_storeu_si256((__m256i *)p, _mm512_cvtepi64_epi32(a));
}
RP_INLINE wide w_add(wide a, wide b) { return _mm512_add_epi64(a, b); }
RP_INLINE wide w_sub(wide a, wide b) { return _mm512_sub_epi64(a, b); }
RP_INLINE wide w_and(wide a, wide b) { return _mm512_and_si512(a, b); }
RP_INLINE wide w_xor(wide a, wide b) { return _mm512_xor_si512(a, b); }
RP_INLINE wide w_left(wide a, int bits) { return _mm512_slli_epi64(a, bits); }
RP_INLINE wide w_right(wide a, int bits) { return _mm512_srli_epi64(a, bits); }
RP_INLINE wide w_mul_low(wide a, wide b) { return _mm512_mul_epu32(a, b); }

RP_INLINE wide w_parity(wide a, wide b, wide c) {
    return _mm512_ternarylogic_epi64(a, b, c, 0x96);
}
RP_INLINE wide w_majority(wide a, wide b, wide c) {
    return _mm512_ternarylogic_epi64(a, b, c, 0xE8);
}
RP_INLINE int w_any(wide a) { return _mm512_test_epi64_mask(a, a) != 0; }

RP_INLINE int count_bits(uint64_t a) { return (int)_mm_popcnt_u64(a); }

RP_INLINE wide w_count(wide a) {
#ifdef VECTOR_POPCOUNT
    return _mm512_popcnt_epi64(a);
#else /* as in avx2.h */
    const wide counts =
        _mm512_broadcast_i32x4(_mm_set_epi64x(0x0403030203020201, 0x0302020102010100));
    const wide four = _mm512_set1_epi8(4), nibble = _mm512_set1_epi8(15);
    const wide low = w_and(a, nibble), high = w_and(w_right(a, 4), nibble);
    return _mm512_sad_epu8(_mm512_shuffle_epi8(w_add(four, counts), low),
                           _mm512_shuffle_epi8(w_sub(four, counts), high));
#endif
}

RP_INLINE wide w_look_up(wide table, wide a) { return _mm512_shuffle_epi8(table, a); }

RP_INLINE __m128i sum_of_units(wide a) {
    const __m256i half =
        _mm256_add_epi16(_mm512_castsi512_si256(a), _mm512_extracti64x4_epi64(a, 1));
    return _mm_add_epi16(_mm256_castsi256_si128(half),
                         _mm256_extracti128_si256(half, 1));
}

RP_INLINE void w_store_sums(float *p, wide even, wide odd) {
    const __m128i a = sum_of_units(even), b = sum_of_units(odd);
    const __m256 low =
        _mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(_mm_unpacklo_epi16(a, b)));
    const __m256 high =
        _mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(_mm_unpackhi_epi16(a, b)));
    _mm512_storeu_ps(p, _mm512_insertf32x8(_mm512_castps256_ps512(low), high, 1));
}

RP_INLINE wide w_dot(wide sums, wide a, const int16_t *p) {
    const wide even = _mm512_srai_epi16(_mm512_slli_epi16(a, 8), 8);
    const wide odd = _mm512_srai_epi16(a, 8);
    return _mm512_add_epi32(sums,
                            _mm512_add_epi32(_mm512_madd_epi16(even, w_load(p)),
                                             _mm512_madd_epi16(odd, w_load(p + 32))));
}

RP_INLINE int32_t w_total(wide sums) {
    const __m256i half = _mm256_add_epi32(_mm512_castsi512_si256(sums),
                                          _mm512_extracti64x4_epi64(sums, 1));
    __m128i a =
        _mm_add_epi32(_mm256_castsi256_si128(half), _mm256_extracti128_si256(half, 1));
    a = _mm_add_epi32(a, _mm_shuffle_epi32(a, 0x4E));
    return _mm_cvtsi128_si32(_mm_add_epi32(a, _mm_shuffle_epi32(a, 0xB1)));
}

RP_INLINE doubles d_set(double x) { return _mm512_set1_pd(x); }
RP_INLINE void d_store(double *p, doubles a) { _mm512_storeu_pd(p, a); }
RP_INLINE wide d_bits(doubles a) { return _mm512_castpd_si512(a); }
RP_INLINE doubles d_from_bits(wide a) { return _mm512_castsi512_pd(a); }
RP_INLINE doubles d_add(doubles a, doubles b) { return _mm512_add_pd(a, b); }
RP_INLINE doubles d_mul(doubles a, doubles b) { return _mm512_mul_pd(a, b); }
RP_INLINE doubles d_div(doubles a, doubles b) { return _mm512_div_pd(a, b); }
RP_INLINE doubles d_sqrt(doubles a) { return _mm512_sqrt_pd(a); }
RP_INLINE doubles d_fma(doubles a, doubles b, doubles c) {
    return _mm512_fmadd_pd(a, b, c);
}

RP_INLINE vec v_differences(vec a, vec b) {
    static const real_bits evens[16] = {0,  2,  4,  6,  8,  10, 12, 14,
                                        16, 18, 20, 22, 24, 26, 28, 30};
    const wide x = w_load(evens), y = w_add(x, w_set(BITS == 32 ? 0x100000001 : 1));
    return OP(sub)(OP(permutex2var)(a, x, b), OP(permutex2var)(a, y, b));
}

RP_INLINE doubles d_load(const double *p) { return _mm512_loadu_pd(p); }
RP_INLINE doubles d_sub(doubles a, doubles b) { return _mm512_sub_pd(a, b); }

#if BITS == 32
RP_INLINE doubles d_load_reals(const real *p) {
    return _mm512_cvtps_pd(_mm256_loadu_ps(p));
}
RP_INLINE void d_store_reals(real *p, doubles a) {
    _mm256_storeu_ps(p, _mm512_cvtpd_ps(a));
}
#else
RP_INLINE doubles d_load_reals(const real *p) { return d_load(p); }
RP_INLINE void d_store_reals(real *p, doubles a) { d_store(p, a); }
#endif
#endif
