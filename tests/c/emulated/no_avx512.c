/* Stands in for the AVX-512 kernels on a processor that never chooses them. */
#include "src/bits.h"

const rp_kernels rp_avx512_32 = {0}, rp_avx512_64 = {0};
const rp_bit_kernels rp_avx512_bits = {0}, rp_avx512_popcount_bits = {0};
