/* The product of a few queries with the levels of a code, which are never written out.
 *
 * A vector of each plane holds the bits of SPAN coordinates. Swaps of bits between
 * those vectors gather each coordinate's bits in one field, and the fields are then
 * shifted out of each lane in turn. So the coordinates come transposed, and the queries
 * are transposed to match.
 */
#pragma once
#include "code.h"

enum { SPAN = BITS * LANES, QUERY_GROUP = 4 };

RP_INLINE vec v_set_bits(uint64_t bits) {
    const real_bits word = (real_bits)bits;
    real x;
    memcpy(&x, &word, sizeof x);
    return v_set(x);
}

RP_INLINE int field_width(int bits) { return bits > 4 ? 8 : bits > 2 ? 4 : bits; }

RP_INLINE void swap_bits(vec *words, int width, int span, uint64_t mask) {
    const int pairs = span < width ? width / 2 : 0;
    RP_EACH(pair, pairs, 4, {
        vec *low = words + pair / span * 2 * span + pair % span, *high = low + span;
        const vec differ = v_and(v_xor(v_right(*low, span), *high), v_set_bits(mask));
        *high = v_xor(*high, differ), *low = v_xor(*low, v_left(differ, span));
    });
}

/* Field f of a lane of words[i] becomes the code of the lane's coordinate
 * f * width + i. Its top bit is the sign, and its lowest bits are the magnitude. */
RP_INLINE void load_fields(int bits, const uint8_t *code, int64_t plane, vec *words) {
    const int width = field_width(bits);
    RP_UNROLL for (int i = 0; i < width - 1; i++) words[i] =
        i < bits - 1 ? v_load_bytes(code + (bits - 1 - i) * plane) : v_set(0);
    words[width - 1] = v_load_bytes(code);
    swap_bits(words, width, 1, 0x5555555555555555u);
    swap_bits(words, width, 2, 0x3333333333333333u);
    swap_bits(words, width, 4, 0x0F0F0F0F0F0F0F0Fu);
}

/* Returns minus the level of each lane's lowest field. */
RP_INLINE vec negated_level(int bits, vec fields) {
    const vec low = v_and(fields, v_set_bits((uint64_t)top_magnitude(bits)));
    const vec magnitude = v_sub(v_xor(low, v_set(ROUNDER)), v_set(ROUNDER));
    const vec top = v_left(fields, BITS - field_width(bits));
    return v_xor(level_of(bits, magnitude), v_and(top, v_set((real)-0.0)));
}

/* The x87 unit changes a signalling NaN that passes through it, so there a lane cannot
 * hold any bits. It gets only the field of its coordinate `bit`. */
#if defined(__i386__) && !defined(__SSE2_MATH__)
#define SINGLE_FIELDS 1
#else
#define SINGLE_FIELDS 0
#endif

RP_NO_INLINE vec single_fields(int bits, const uint8_t *code, int64_t plane, int bit) {
    real_bits fields[LANES] = {0};
    for (int lane = 0, j = bit; lane < LANES; lane++, j += BITS)
        for (int p = 0; p < bits; p++)
            fields[lane] |= (real_bits)(code[p * plane + j / 8] >> j % 8 & 1)
                            << (p ? bits - 1 - p : field_width(bits) - 1);
    return v_load_bytes(fields);
}

/* Takes the lowest field out of each lane, and adds its product with each query. */
RP_INLINE void add_level(int bits, int count, vec *fields, const real *queries,
                         int64_t padded, vec *sums) {
    const vec level = negated_level(bits, *fields);
    *fields = v_right(*fields, field_width(bits));
    RP_EACH(i, count, 4, sums[i] = v_fma(level, v_load(queries + i * padded), sums[i]));
}

/* `count` is 1 or QUERY_GROUP. The queries lie `padded` elements apart. */
RP_INLINE void multiply_code(int bits, int count, const uint8_t *code, int64_t plane,
                             const real *queries, int64_t padded, real *products) {
    const int width = field_width(bits);
    vec sums[4], words[RP_MOST_PLANES];
    RP_UNROLL for (int i = 0; i < 4; i++) sums[i] = v_set(0);
    for (const uint8_t *end = code + plane; code < end; code += SPAN / 8) {
        load_fields(bits, code, plane, words);
        for (int bit = 0; bit < BITS; bit += 8, queries += 8 * LANES)
            RP_EACH(u, 8, 8, {
                vec *fields = words + u % width;
                if (SINGLE_FIELDS) *fields = single_fields(bits, code, plane, bit + u);
                add_level(bits, count, fields, queries + u * LANES, padded,
                          count == 1 ? sums + u % 4 : sums);
            });
    }
    RP_UNROLL for (int i = 0; i < count; i++) products[i] =
        (real)(count == 1 ? sum_of_four(sums) : sum_of_lanes(sums[i]));
}

/* Writes a query as multiply_code takes it, among zeros. */
RP_INLINE void turn_query(const real *query, int64_t size, real *out) {
    for (int64_t first = 0; first < size; first += BITS) {
        real *lane = out + first / SPAN * SPAN + first % SPAN / BITS;
        for (int bit = 0, count = (int)least(BITS, size - first); bit < count; bit++)
            lane[(bit ^ (RP_BIG_ENDIAN ? BITS - 8 : 0)) * LANES] = -query[first + bit];
    }
}
