/* Where the planes of an rp_slices lie. bits.h defines them, and the numbers L and M.
 */
#pragma once
#include "words.h"

enum { PLANE = RP_BLOCK / 64 }; /* words */

/* Returns L + 1, the number of planes that follow the bits of the codes. */
RP_INLINE int digit_count(const rp_slices *s) { return log2_of(8 * s->bytes) + 2; }

/* Returns M. */
RP_INLINE int64_t full_weight(const rp_slices *s) {
    return ((int64_t)1 << (digit_count(s) - 1)) - 1;
}

/* The word of plane 0 that holds row i. */
RP_INLINE uint64_t *planes_of(const rp_slices *s, int64_t i) {
    const int64_t words = (8 * s->bytes + digit_count(s)) * PLANE;
    return s->planes + i / RP_BLOCK * words + i % RP_BLOCK / 64;
}
