/* What differs between compilers. */
#pragma once

#if (defined(__x86_64__) || defined(_M_X64)) && !defined(_M_ARM64EC)
#define RP_X86_64 1
#else
#define RP_X86_64 0
#endif

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
#define RP_BIG_ENDIAN 1
#else
#define RP_BIG_ENDIAN 0
#endif

/* Every such processor has NEON, unless the compiler is told not to use it. */
#if (defined(__aarch64__) && defined(__ARM_NEON) && !RP_BIG_ENDIAN) || defined(_M_ARM64)
#define RP_ARM_64 1
#else
#define RP_ARM_64 0
#endif

#define RP_PRAGMA(text) _Pragma(#text)

/* Between RP_TARGET and RP_END_TARGET, functions may use more instructions than the
 * command line allows. MSVC has no such means, and needs /arch for those files to be
 * fast. RP_UNROLL marks a loop of constant length whose arrays must end up in
 * registers. */
#if defined(__clang__)
#define RP_TARGET(features)                                                            \
    RP_PRAGMA(                                                                         \
        clang attribute push(__attribute__((target(features))), apply_to = function))
#define RP_END_TARGET RP_PRAGMA(clang attribute pop)
#define RP_UNROLL
#define RP_UNROLL_8
#elif defined(__GNUC__)
#define RP_TARGET(features) RP_PRAGMA(GCC push_options) RP_PRAGMA(GCC target(features))
#define RP_END_TARGET RP_PRAGMA(GCC pop_options)
#define RP_UNROLL RP_PRAGMA(GCC unroll 16)
#define RP_UNROLL_8 RP_PRAGMA(GCC unroll 8)
#else
#define RP_TARGET(features)
#define RP_END_TARGET
#define RP_UNROLL
#define RP_UNROLL_8
#endif

/* RP_EACH runs a statement for each int i below n, which is constant after inlining and
 * at most `most`: a literal 2, 4, 8 or 16. MSVC has no pragma for unrolling, so it gets
 * the steps written out, but only for AVX: the portable files would take minutes. */
#if defined(_MSC_VER) && !defined(__clang__) && defined(__AVX2__)
#define RP_EACH(i, n, most, ...)                                                       \
    do {                                                                               \
        RP_STEPS_##most(0, i, n, __VA_ARGS__)                                          \
    } while (0)
#define RP_STEP(at, i, n, ...)                                                         \
    if ((at) < (n)) {                                                                  \
        const int i = (at);                                                            \
        __VA_ARGS__;                                                                   \
    }
#define RP_STEPS_2(at, ...) RP_STEP(at, __VA_ARGS__) RP_STEP(at + 1, __VA_ARGS__)
#define RP_STEPS_4(at, ...) RP_STEPS_2(at, __VA_ARGS__) RP_STEPS_2(at + 2, __VA_ARGS__)
#define RP_STEPS_8(at, ...) RP_STEPS_4(at, __VA_ARGS__) RP_STEPS_4(at + 4, __VA_ARGS__)
#define RP_STEPS_16(at, ...) RP_STEPS_8(at, __VA_ARGS__) RP_STEPS_8(at + 8, __VA_ARGS__)
#else
/* This form stops at `most` too, so that a bound that is too low fails everywhere. */
#define RP_EACH(i, n, most, ...)                                                       \
    do {                                                                               \
        RP_UNROLL for (int i = 0; i < ((n) < most ? (n) : most); i++) { __VA_ARGS__; } \
    } while (0)
#endif

/* MSVC before 2022 would fuse multiplications and additions under /arch:AVX2. */
#if defined(_MSC_VER) && !defined(__clang__)
#pragma fp_contract(off)
#endif

/* RP_PREFETCH fetches into the second-level cache, and RP_PREFETCH_NEAR into the first.
 * They never fault. */
#if defined(__GNUC__) || defined(__clang__)
#ifdef __OPTIMIZE__
#define RP_INLINE static inline __attribute__((always_inline, unused))
#else /* Inlining would make a build for testing take five times as long. */
#define RP_INLINE static inline __attribute__((unused))
#endif
#define RP_OUT_OF_LINE __attribute__((noinline))
#define RP_PREFETCH(address)                                                           \
    __builtin_prefetch((const void *)(uintptr_t)(address), 0, 2)
#define RP_PREFETCH_NEAR(address)                                                      \
    __builtin_prefetch((const void *)(uintptr_t)(address), 0, 3)
#elif defined(_MSC_VER) && (RP_X86_64 || RP_ARM_64)
#include <intrin.h>
#define RP_INLINE static __forceinline
#define RP_OUT_OF_LINE __declspec(noinline)
#if RP_X86_64
#define RP_PREFETCH(address) _mm_prefetch((const char *)(address), _MM_HINT_T1)
#define RP_PREFETCH_NEAR(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)
#else
#define RP_PREFETCH(address) __prefetch((const void *)(address))
#define RP_PREFETCH_NEAR RP_PREFETCH
#endif
#else
#define RP_INLINE static inline
#define RP_OUT_OF_LINE
#define RP_PREFETCH(address) ((void)(address))
#define RP_PREFETCH_NEAR RP_PREFETCH
#endif
#define RP_NO_INLINE static RP_OUT_OF_LINE
