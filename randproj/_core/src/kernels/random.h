/* Random words, and normal numbers by the transform of Box and Muller.
 *
 * Words (a, b) give u = (a + 1/2) / 2^32 and an angle of (b + 1/2) / 2^32 turns, and
 * then sqrt(-2 ln u) times its cosine and its sine. The work is in double precision
 * for either element type, so that both see the same numbers.
 */
#pragma once
#include "philox.h"
#include "series.h"

RP_INLINE wide bits_of(double x) { return d_bits(d_set(x)); }

/* Returns n + plus, by way of the bits of 2^52 + n. plus - 2^52 must be exact. */
RP_INLINE doubles to_doubles(wide n, double plus) {
    return d_add(d_from_bits(w_add(n, bits_of(0x1p52))), d_set(plus - 0x1p52));
}

/* c[0] + c[1] x + ... */
RP_INLINE doubles polynomial(doubles x, const double *c, int terms) {
    doubles sum = d_set(c[terms - 1]);
    RP_UNROLL for (int i = terms - 2; i >= 0; i--) sum = d_fma(sum, x, d_set(c[i]));
    return sum;
}

/* With 2^32 u = 2^e m and m within a factor sqrt(2) of 1, ln m = 2 artanh(s) for
 * s = (m - 1) / (m + 1), and |s| < 0.172 makes its series short. */
RP_INLINE doubles radius(wide word) {
    static const double series[] = {-4.0 / 1,  -4.0 / 3,  -4.0 / 5,  -4.0 / 7,
                                    -4.0 / 9,  -4.0 / 11, -4.0 / 13, -4.0 / 15,
                                    -4.0 / 17, -4.0 / 19};
    const double root_half = 0.70710678118654752, ln_2 = 0.69314718055994531;
    const wide x =
        w_add(d_bits(to_doubles(word, 0.5)), w_sub(bits_of(1), bits_of(root_half)));
    const doubles e = to_doubles(w_right(x, 52), -1023 - 32);
    const doubles m =
        d_from_bits(w_add(w_and(x, w_set((1ull << 52) - 1)), bits_of(root_half)));
    const doubles s = d_div(d_add(m, d_set(-1)), d_add(m, d_set(1)));
    return d_sqrt(
        d_fma(s, polynomial(d_mul(s, s), series, 10), d_mul(e, d_set(-2 * ln_2))));
}

/* Splits the angle into quarter turns and a rest of at most an eighth of a turn. */
RP_INLINE void angle_of(wide word, doubles *cosine, doubles *sine) {
    const wide shifted = w_add(word, w_set(1 << 29)), quarters = w_right(shifted, 30);
    const doubles within = to_doubles(w_and(shifted, w_set((1 << 30) - 1)), 0.5);
    const doubles rest =
        d_mul(d_add(within, d_set(-0x1p29)), d_set(6.2831853071795865 * 0x1p-32));
    const doubles square = d_mul(rest, rest);
    const wide c = d_bits(polynomial(square, cosine_series, 9));
    const wide s = d_bits(d_mul(rest, polynomial(square, sine_series, 8)));

    /* a quarter turn takes (c, s) to (-s, c), and a half turn to (-c, -s) */
    const wide swap = w_and(w_xor(c, s), w_sub(w_set(0), w_and(quarters, w_set(1))));
    const wide half = w_left(w_right(quarters, 1), 63);
    *cosine = d_from_bits(w_xor(w_xor(c, swap), w_xor(half, w_left(quarters, 63))));
    *sine = d_from_bits(w_xor(w_xor(s, swap), half));
}

void KERNEL(random_normals)(rp_stream stream, const int64_t *columns, int64_t count,
                            int64_t width, double scale, void *out) {
    philox_walk walk = {columns, count, 0, ceil_div(width, 4), 0, 0};
    block_sink sink = {out, count * width, width, width};
    const wide low = w_set(0xFFFFFFFF);
    while (sink.left) {
        const philox_blocks next = philox_next(stream, &walk);
        double by_word[4][COUNTERS];
        real by_block[COUNTERS][4];
        for (int w = 0; w < 4; w += 2) {
            doubles r[WAYS], cosine, sine;
            RP_UNROLL for (int way = 0; way < WAYS; way++) r[way] =
                d_mul(radius(w_and(next.word[way][w], low)), d_set(scale));
            RP_UNROLL for (int way = 0; way < WAYS; way++) {
                angle_of(w_and(next.word[way][w + 1], low), &cosine, &sine);
                d_store(&by_word[w][way * WIDE_LANES], d_mul(r[way], cosine));
                d_store(&by_word[w + 1][way * WIDE_LANES], d_mul(r[way], sine));
            }
        }
        for (int lane = 0; lane < COUNTERS; lane++)
            for (int w = 0; w < 4; w++) by_block[lane][w] = (real)by_word[w][lane];
        take_blocks(&sink, by_block, sizeof(real));
    }
}

void KERNEL(random_words)(rp_stream stream, const int64_t *columns, int64_t count,
                          int64_t first_block, int64_t words, uint32_t *out) {
    philox_walk walk = {columns, count, first_block, ceil_div(words, 4), 0, 0};
    block_sink sink = {(char *)out, count * words, words, words};
    while (sink.left) {
        const philox_blocks next = philox_next(stream, &walk);
        uint32_t by_word[4][COUNTERS], by_block[COUNTERS][4];
        RP_UNROLL for (int way = 0; way < WAYS; way++) {
            RP_UNROLL for (int w = 0; w < 4; w++)
                w_store_low(&by_word[w][way * WIDE_LANES], next.word[way][w]);
        }
        for (int lane = 0; lane < COUNTERS; lane++)
            for (int w = 0; w < 4; w++) by_block[lane][w] = by_word[w][lane];
        take_blocks(&sink, by_block, sizeof(uint32_t));
    }
}
