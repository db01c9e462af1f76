/* The vector layer in plain C, and the definition of the others.
 *
 * A lane is one element of a vector. `vec` is LANES reals. `wide` is WIDE_LANES 64-bit
 * integers, and `doubles` as many doubles. No address needs more than the alignment of
 * its elements.
 */
#pragma once
#include "common.h"

/* 16 bytes, which compilers map to SSE2 or NEON */
#define LANES (128 / BITS)
#define WIDE_LANES 1
#define REGISTERS 16

typedef struct {
    real lane[LANES];
} vec;
typedef uint64_t wide;
typedef double doubles;

#define RETURN_LANES(expression)                                                       \
    vec result;                                                                        \
    for (int i = 0; i < LANES; i++) result.lane[i] = (expression);                     \
    return result

RP_INLINE vec v_set(real x) { RETURN_LANES(x); }
RP_INLINE vec v_load(const real *p) { RETURN_LANES(p[i]); }
RP_INLINE void v_store(real *p, vec a) { memcpy(p, &a, sizeof a); }

/* A load for a vector that is used twice. With AVX2, GCC would repeat a plain load in
 * each instruction that uses it, even where loads are what a loop waits for. */
RP_INLINE vec v_load_once(const real *p) { return v_load(p); }

/* These touch only the first n <= LANES elements; the other lanes load as zero. */
RP_INLINE vec v_load_first(const real *p, int64_t n) { RETURN_LANES(i < n ? p[i] : 0); }
RP_INLINE void v_store_first(real *p, vec a, int64_t n) {
    for (int i = 0; i < LANES; i++)
        if (i < n) p[i] = a.lane[i];
}

RP_INLINE vec v_add(vec a, vec b) { RETURN_LANES(a.lane[i] + b.lane[i]); }
RP_INLINE vec v_sub(vec a, vec b) { RETURN_LANES(a.lane[i] - b.lane[i]); }
RP_INLINE vec v_mul(vec a, vec b) { RETURN_LANES(a.lane[i] * b.lane[i]); }

/* a * b + c, rounded once or twice */
RP_INLINE vec v_fma(vec a, vec b, vec c) { return v_add(v_mul(a, b), c); }

/* The result of these two is not defined if an argument is NaN. */
RP_INLINE vec v_min(vec a, vec b) {
    RETURN_LANES(a.lane[i] < b.lane[i] ? a.lane[i] : b.lane[i]);
}
RP_INLINE vec v_max(vec a, vec b) {
    RETURN_LANES(a.lane[i] > b.lane[i] ? a.lane[i] : b.lane[i]);
}

/* These work on the bits of each lane. A shift is by 0 to BITS - 1. */
RP_INLINE vec v_load_bytes(const void *p) {
    vec result;
    memcpy(&result, p, sizeof result);
    return result;
}

#define RETURN_BITS(a, b, expression)                                                  \
    real_bits x[LANES], y[LANES];                                                      \
    memcpy(x, &a, sizeof x), memcpy(y, &b, sizeof y);                                  \
    for (int i = 0; i < LANES; i++) x[i] = (expression);                               \
    return v_load_bytes(x)

RP_INLINE vec v_and(vec a, vec b) { RETURN_BITS(a, b, x[i] & y[i]); }
RP_INLINE vec v_xor(vec a, vec b) { RETURN_BITS(a, b, x[i] ^ y[i]); }
RP_INLINE vec v_left(vec a, int bits) { RETURN_BITS(a, a, x[i] << bits); }
RP_INLINE vec v_right(vec a, int bits) { RETURN_BITS(a, a, x[i] >> bits); }

/* Bit i is the top bit of lane i. */
RP_INLINE uint32_t v_top_bits(vec a) {
    real_bits x[LANES];
    uint32_t bits = 0;
    memcpy(x, &a, sizeof x);
    for (int i = 0; i < LANES; i++) bits |= (uint32_t)(x[i] >> (BITS - 1)) << i;
    return bits;
}

/* Turns the points (x, y) by as many right angles as the two lowest bits of q say. */
RP_INLINE void v_turn(vec q, vec *x, vec *y) {
    real_bits n[LANES], a[LANES], b[LANES];
    memcpy(n, &q, sizeof n), memcpy(a, x, sizeof a), memcpy(b, y, sizeof b);
    for (int i = 0; i < LANES; i++) {
        const real_bits swap = (a[i] ^ b[i]) & (0 - (n[i] & 1));
        const real_bits half = n[i] >> 1 << (BITS - 1);
        a[i] ^= swap ^ half ^ n[i] << (BITS - 1), b[i] ^= swap ^ half;
    }
    memcpy(x, a, sizeof a), memcpy(y, b, sizeof b);
}

/* Bit i says whether lane i of a is above that of b. */
RP_INLINE uint32_t v_above(vec a, vec b) {
    uint32_t bits = 0;
    for (int i = 0; i < LANES; i++) bits |= (uint32_t)(a.lane[i] > b.lane[i]) << i;
    return bits;
}

/* Negates every lane if the top bit of *word is set. */
RP_INLINE vec v_flip(vec a, const uint32_t *word) {
    static const real sign[2][4] = {{1, 1, 1, 1}, {-1, -1, -1, -1}};
    return v_mul(a, v_load(sign[*word >> 31]));
}

/* Negates lane i if bit i is set. */
RP_INLINE vec v_flip_lanes(vec a, uint32_t bits) {
#define FOUR(c, d)                                                                     \
    {1, 1, c, d}, {-1, 1, c, d}, {1, -1, c, d}, { -1, -1, c, d }
    static const real sign[16][4] = {FOUR(1, 1), FOUR(-1, 1), FOUR(1, -1),
                                     FOUR(-1, -1)};
#undef FOUR
    return v_mul(a, v_load(sign[bits & 15]));
}

/* Lanes (x, y) that lie `span` apart become (x + y, x - y). span is a constant power
 * of two below LANES. */
RP_INLINE vec v_butterfly(vec a, int span) {
    RETURN_LANES(a.lane[i] * (i & span ? -1 : 1) + a.lane[(i ^ span) % LANES]);
}

RP_INLINE void v_transpose(vec r[LANES]) {
    vec t[LANES];
    for (int i = 0; i < LANES; i++)
        for (int j = 0; j < LANES; j++) t[i].lane[j] = r[j].lane[i];
    memcpy(r, t, sizeof t);
}

RP_INLINE wide w_set(uint64_t x) { return x; }
RP_INLINE wide w_load(const void *p) { return *(const uint64_t *)p; }
RP_INLINE void w_store_low(uint32_t *p, wide a) { *p = (uint32_t)a; }
RP_INLINE wide w_add(wide a, wide b) { return a + b; }
RP_INLINE wide w_sub(wide a, wide b) { return a - b; }
RP_INLINE wide w_and(wide a, wide b) { return a & b; }
RP_INLINE wide w_xor(wide a, wide b) { return a ^ b; }

/* `bits` is a constant from 1 to 63. */
RP_INLINE wide w_left(wide a, int bits) { return a << bits; }
RP_INLINE wide w_right(wide a, int bits) { return a >> bits; }

/* The two digits of a + b + c, bit by bit. */
RP_INLINE wide w_parity(wide a, wide b, wide c) { return a ^ b ^ c; }
RP_INLINE wide w_majority(wide a, wide b, wide c) { return (a & b) | ((a ^ b) & c); }
RP_INLINE int w_any(wide a) { return a != 0; }

/* The number of set bits in a word, and in each lane. Compilers know this idiom. */
RP_INLINE int count_bits(uint64_t a) {
    a -= a >> 1 & 0x5555555555555555u;
    a = (a & 0x3333333333333333u) + (a >> 2 & 0x3333333333333333u);
    return (int)(((a + (a >> 4)) & 0x0F0F0F0F0F0F0F0Fu) * 0x0101010101010101u >> 56);
}
RP_INLINE wide w_count(wide a) { return (wide)count_bits(a); }

/* The full product of the low 32 bits of each. */
RP_INLINE wide w_mul_low(wide a, wide b) { return (uint64_t)(uint32_t)a * (uint32_t)b; }

/* A layer whose `wide` is one or more units of 16 bytes has four more operations.
 * w_look_up(table, a) replaces each byte of a, which is below 16, by that byte of the
 * table's unit. w_store_sums(p, even, odd) adds up the units of each, as 8 numbers of
 * 16 bits, and writes those of `even` and of `odd` in turn as 16 floats.
 * w_dot(sums, a, p) multiplies the signed bytes of a, first the even ones and then the
 * odd ones, by the numbers at p, and adds each product to some 32 bits of `sums`.
 * w_total(sums) adds those up. */

RP_INLINE doubles d_set(double x) { return x; }
RP_INLINE void d_store(double *p, doubles a) { *p = a; }
RP_INLINE wide d_bits(doubles a) {
    wide bits;
    memcpy(&bits, &a, sizeof a);
    return bits;
}
RP_INLINE doubles d_from_bits(wide a) {
    doubles x;
    memcpy(&x, &a, sizeof a);
    return x;
}
RP_INLINE doubles d_add(doubles a, doubles b) { return a + b; }
RP_INLINE doubles d_mul(doubles a, doubles b) { return a * b; }
RP_INLINE doubles d_div(doubles a, doubles b) { return a / b; }
RP_INLINE doubles d_sqrt(doubles a) { return sqrt(a); }

/* a * b + c, rounded once or twice */
RP_INLINE doubles d_fma(doubles a, doubles b, doubles c) { return a * b + c; }

/* Takes the lanes of a and then of b in pairs (x, y), and returns each x - y. */
RP_INLINE vec v_differences(vec a, vec b) {
    real x[2 * LANES];
    v_store(x, a), v_store(x + LANES, b);
    RETURN_LANES(x[2 * i] - x[2 * i + 1]);
}

RP_INLINE doubles d_load(const double *p) { return *p; }
RP_INLINE doubles d_sub(doubles a, doubles b) { return a - b; }

/* These convert WIDE_LANES reals as they load and store them. */
RP_INLINE doubles d_load_reals(const real *p) { return *p; }
RP_INLINE void d_store_reals(real *p, doubles a) { *p = (real)a; }
