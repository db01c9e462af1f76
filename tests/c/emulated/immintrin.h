/* Stands in for the compiler's header, so that the AVX-512 kernels run on any x86-64
 * processor: SIMDe provides the intrinsics in plain C. */
#define SIMDE_ENABLE_NATIVE_ALIASES
#define SIMDE_NO_NATIVE
#define SIMDE_NO_INLINE /* compiles many times faster */
#include <simde/x86/avx512.h>

#undef RP_TARGET
#undef RP_END_TARGET
#define RP_TARGET(features)
#define RP_END_TARGET

/* What SIMDe 0.7.4 lacks. These replace the versions of a later one. */
#define __mmask8 uint8_t
#define __mmask16 uint16_t
#undef _mm_popcnt_u64
#undef _mm512_maskz_loadu_ps
#undef _mm512_maskz_loadu_pd
#undef _mm512_mask_storeu_ps
#undef _mm512_mask_storeu_pd
#undef _mm512_permute_ps
#undef _mm512_shuffle_f32x4
#undef _mm512_cvtps_pd
#undef _mm512_cvtpd_ps
#define _mm_popcnt_u64 __builtin_popcountll
#define _mm512_maskz_loadu_ps(mask, p) load_masked(mask, p, 4)
#define _mm512_maskz_loadu_pd(mask, p) _mm512_castps_pd(load_masked(mask, p, 8))
#define _mm512_mask_storeu_ps(p, mask, a) copy_masked(p, &(a), mask, 4)
#define _mm512_mask_storeu_pd(p, mask, a) copy_masked(p, &(a), mask, 8)
#define _mm512_permute_ps(a, order) shuffle_units(a, a, order, 4)
#define _mm512_shuffle_f32x4(a, b, order) shuffle_units(a, b, order, 16)
#define _mm512_cvtps_pd widen_floats
#define _mm512_cvtpd_ps narrow_doubles

/* Its alias for this one has the wrong arguments. */
#undef _mm512_madd_epi16
#define _mm512_madd_epi16 simde_mm512_madd_epi16

/* SIMDe adds signed words, whose overflow is undefined. The processor wraps around. */
typedef uint64_t unsigned_words __attribute__((vector_size(64)));
#undef _mm512_add_epi64
#undef _mm512_sub_epi64
#define _mm512_add_epi64(a, b) ((__m512i)((unsigned_words)(a) + (unsigned_words)(b)))
#define _mm512_sub_epi64(a, b) ((__m512i)((unsigned_words)(a) - (unsigned_words)(b)))

static inline void copy_masked(void *to, const void *from, unsigned mask, int size) {
    for (int at = 0; mask; mask >>= 1, at += size)
        if (mask & 1) memcpy((char *)to + at, (const char *)from + at, size);
}

static inline __m512 load_masked(unsigned mask, const void *p, int size) {
    __m512 a = _mm512_setzero_ps();
    copy_masked(&a, p, mask, size);
    return a;
}

/* Of each four units of `size` bytes, two come from a and two from b. */
static __m512 shuffle_units(__m512 a, __m512 b, int order, int size) {
    __m512 result;
    for (int i = 0; i < 64 / size; i++) {
        const int from = i - i % 4 + (order >> 2 * (i % 4) & 3);
        memcpy((char *)&result + i * size, (char *)(i % 4 < 2 ? &a : &b) + from * size,
               size);
    }
    return result;
}

static inline __m512d widen_floats(__m256 a) {
    float from[8];
    double to[8];
    _mm256_storeu_ps(from, a);
    for (int i = 0; i < 8; i++) to[i] = from[i];
    return _mm512_loadu_pd(to);
}

static inline __m256 narrow_doubles(__m512d a) {
    double from[8];
    float to[8];
    _mm512_storeu_pd(from, a);
    for (int i = 0; i < 8; i++) to[i] = (float)from[i];
    return _mm256_loadu_ps(to);
}
