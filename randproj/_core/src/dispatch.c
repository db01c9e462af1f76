/* Which kernels this machine can run. */
#include <stddef.h>

#include "bits.h"
#include "compiler.h"

extern const rp_kernels rp_portable_32, rp_portable_64;
extern const rp_bit_kernels rp_portable_bits;

#if RP_ARM_64
extern const rp_kernels rp_neon_32, rp_neon_64;
extern const rp_bit_kernels rp_neon_bits;
#endif

#if RP_X86_64
extern const rp_kernels rp_avx2_32, rp_avx2_64, rp_avx512_32, rp_avx512_64;
extern const rp_bit_kernels rp_avx2_bits, rp_avx512_bits, rp_avx512_popcount_bits;

enum { EAX, EBX, ECX, EDX };

#ifdef _MSC_VER
#include <immintrin.h>
#include <intrin.h>

static uint32_t cpuid(int leaf, int reg) {
    int r[4];
    __cpuidex(r, leaf, 0);
    return (uint32_t)r[reg];
}

static uint32_t saved_registers(void) { return (uint32_t)_xgetbv(0); }

/* /arch:AVX2 also lets the compiler use BMI1 and BMI2, and /arch:AVX512 adds CD. */
enum { WITH_AVX2 = 1 << 3 | 1 << 8, WITH_AVX512 = 1 << 28 };
#else
#include <cpuid.h>

static uint32_t cpuid(int leaf, int reg) {
    uint32_t r[4];
    __cpuid_count(leaf, 0, r[EAX], r[EBX], r[ECX], r[EDX]);
    return r[reg];
}

static uint32_t saved_registers(void) {
    uint32_t low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}

enum { WITH_AVX2 = 0, WITH_AVX512 = 0 };
#endif

static int has_all(uint32_t word, uint32_t bits) { return (word & bits) == bits; }

/* The processor must have the instructions, and the operating system must save
 * their registers. OSXSAVE comes first: without it, xgetbv itself would fault. */
static int has_avx2(void) {
    const uint32_t fma = 1u << 12, popcnt = 1u << 23, osxsave = 1u << 27,
                   avx = 1u << 28;
    const uint32_t avx2 = 1u << 5, xmm_and_ymm = 0x06;
    return cpuid(0, EAX) >= 7 && has_all(cpuid(1, ECX), fma | popcnt | osxsave | avx) &&
           has_all(saved_registers(), xmm_and_ymm) &&
           has_all(cpuid(7, EBX), avx2 | WITH_AVX2);
}

#ifdef __APPLE__
#include <stdio.h>
#include <sys/sysctl.h>

/* macOS saves these registers only once a thread has used them, so xgetbv cannot tell.
 * Before Darwin 21.3 (macOS 12.2), a signal could corrupt the masks. */
static int saves_masks_and_zmm(void) {
    char release[64] = "";
    int offered = 0, major = 0, minor = 0;
    size_t flag_size = sizeof offered, release_size = sizeof release - 1;
    return !sysctlbyname("hw.optional.avx512f", &offered, &flag_size, NULL, 0) &&
           offered &&
           !sysctlbyname("kern.osrelease", release, &release_size, NULL, 0) &&
           sscanf(release, "%d.%d", &major, &minor) == 2 &&
           (major > 21 || (major == 21 && minor >= 3));
}
#else
static int saves_masks_and_zmm(void) { return has_all(saved_registers(), 0xE0); }
#endif

static int has_avx512(void) {
    const uint32_t f = 1u << 16, dq = 1u << 17, bw = 1u << 30, vl = 1u << 31;
    return has_avx2() && saves_masks_and_zmm() &&
           has_all(cpuid(7, EBX), f | dq | bw | vl | WITH_AVX512);
}
#endif

int rp_has_simd(rp_simd simd) {
#if RP_X86_64
    if (simd == RP_AVX2) return has_avx2();
    if (simd == RP_AVX512) return has_avx512();
#elif RP_ARM_64
    if (simd == RP_NEON) return 1;
#endif
    return simd == RP_PORTABLE;
}

const rp_kernels *rp_get_kernels(rp_simd simd, rp_type type) {
    const int single = type == RP_FLOAT32;
#if RP_X86_64
    if (simd == RP_AVX2) return single ? &rp_avx2_32 : &rp_avx2_64;
    if (simd == RP_AVX512) return single ? &rp_avx512_32 : &rp_avx512_64;
#elif RP_ARM_64
    if (simd == RP_NEON) return single ? &rp_neon_32 : &rp_neon_64;
#endif
    (void)simd;
    return single ? &rp_portable_32 : &rp_portable_64;
}

const rp_bit_kernels *rp_get_bit_kernels(rp_simd simd) {
#if RP_X86_64
    const uint32_t vpopcntdq = 1u << 14;
    if (simd == RP_AVX2) return &rp_avx2_bits;
    if (simd == RP_AVX512)
        return has_all(cpuid(7, ECX), vpopcntdq) ? &rp_avx512_popcount_bits
                                                 : &rp_avx512_bits;
#elif RP_ARM_64
    if (simd == RP_NEON) return &rp_neon_bits;
#endif
    (void)simd;
    return &rp_portable_bits;
}
