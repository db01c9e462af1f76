/* The product of one query with the levels of a code of up to four bits, in integers.
 *
 * As in code_fields.h, swaps between the planes gather each coordinate's bits, here in
 * half a byte. One lookup then gives a whole vector of levels. The query is rounded to
 * 16 bits, so each of its coordinates errs by up to half a unit.
 */
#pragma once
#include "code_fields.h"

#if BITS == 32 && WIDE_LANES > 1
enum { NIBBLE_BITS = 4, TOP_LEVEL = 64, SPAN_BYTES = SPAN / 8 };

/* Writes the level of each of the 16 nibbles, once for each unit of a vector. */
static void make_levels(int bits, int8_t levels[SPAN_BYTES]) {
    for (int i = 0; i < SPAN_BYTES; i++) {
        real level[LANES];
        v_store(level, level_of(bits, v_set((real)(i & top_magnitude(bits)))));
        levels[i] = (int8_t)(i & 8 ? level[0] : -level[0]);
    }
}

/* Writes a query of length 1 or less as multiply_nibbles takes it, and returns the
 * value of one unit. `query` is padded by zeros to `span`. No level is above TOP_LEVEL,
 * so by the inequality of Cauchy and Schwarz no sum overflows. */
static double round_query(const real *query, int64_t span, int16_t *out) {
    vec widest = v_set(0);
    real lanes[LANES], largest = (real)sqrt((double)span) / 512;
    for (int64_t j = 0; j < span; j += LANES) {
        const vec a = v_load(query + j);
        widest = v_max(widest, v_max(a, v_sub(v_set(0), a)));
    }
    v_store(lanes, widest);
    for (int i = 0; i < LANES; i++) largest = lanes[i] > largest ? lanes[i] : largest;

    const real scale = INT16_MAX / largest, rounder = 1.5f * ROUNDER;
    for (const real *end = query + span; query < end; query += SPAN, out += SPAN) {
        real rounded[SPAN];
        int16_t whole[SPAN];
        for (int j = 0; j < SPAN; j++) rounded[j] = query[j] * scale + rounder;
        for (int j = 0; j < SPAN; j++) whole[j] = (int16_t)(rounded[j] - rounder);
        for (int j = 0; j < SPAN / 16; j++)
            RP_UNROLL for (int u = 0; u < 16; u++)
                out[(u % 8 * 2 + u / 8) * (SPAN / 16) + j] = whole[16 * j + u];
    }
    return 1.0 / scale;
}

#define SWAP_BITS(low, high, span, mask)                                               \
    do {                                                                               \
        const wide differ = w_and(w_xor(w_right(low, span), high), w_set(mask));       \
        high = w_xor(high, differ), low = w_xor(low, w_left(differ, span));            \
    } while (0)

/* The signs stand in for any plane that the code lacks, as `levels` ignores its bit. */
RP_INLINE int32_t multiply_nibbles(int bits, const uint8_t *code, int64_t plane,
                                   const int8_t *levels, const int16_t *query) {
    const wide table = w_load(levels), nibbles = w_set(0x0F0F0F0F0F0F0F0Fu);
    const uint8_t *planes[NIBBLE_BITS];
    RP_EACH(i, NIBBLE_BITS, 4, planes[i] = code + most(bits - 1 - i, 0) * plane);
    wide sums = w_set(0), words[NIBBLE_BITS];
    for (int64_t at = 0; at < plane; at += SPAN_BYTES, query += SPAN) {
        RP_EACH(i, NIBBLE_BITS, 4, words[i] = w_load(planes[i] + at));
        SWAP_BITS(words[0], words[1], 1, 0x5555555555555555u);
        SWAP_BITS(words[2], words[3], 1, 0x5555555555555555u);
        SWAP_BITS(words[0], words[2], 2, 0x3333333333333333u);
        SWAP_BITS(words[1], words[3], 2, 0x3333333333333333u);
        RP_EACH(i, NIBBLE_BITS, 4, {
            const wide low = w_and(words[i], nibbles);
            const wide high = w_and(w_right(words[i], 4), nibbles);
            sums = w_dot(sums, w_look_up(table, low), query + i * SPAN_BYTES);
            sums = w_dot(sums, w_look_up(table, high), query + (4 + i) * SPAN_BYTES);
        });
    }
    return w_total(sums);
}
#endif
