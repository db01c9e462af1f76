/* The parts of a quantiser's code, for the kernels that write and read it.
 * docs/reference/formats.md defines the layout. */
#pragma once
#include "support.h"

/* Magnitude m stands for a whole number, its level. Levels start at `first` and rise by
 * steps[0] up to magnitude knees[0], by steps[1] up to knees[1], and then by steps[2].
 * For normal values, the top level is best put `reach` standard deviations out. */
typedef struct {
    int first, steps[3], knees[2];
    double reach;
} ladder;

RP_INLINE const ladder *ladder_of(int bits) {
    static const ladder ladders[RP_MOST_PLANES] = {
        {1, {2, 2, 2}, {0, 0}, 1},       {3, {7, 7, 7}, {0, 0}, 1.51},
        {7, {15, 17, 23}, {1, 2}, 2.15}, {1, {2, 3, 5}, {4, 6}, 2.73},
        {1, {2, 3, 6}, {9, 13}, 3.17},   {1, {2, 3, 6}, {18, 27}, 3.5},
        {1, {2, 3, 6}, {38, 55}, 3.8},   {1, {2, 3, 6}, {76, 111}, 4.1}};
    return ladders + bits - 1;
}

/* The steps grow, so a level is the highest of three lines in the magnitude. */
RP_INLINE int line_offset(const ladder *l, int line) {
    const int first_bend = (l->steps[1] - l->steps[0]) * l->knees[0];
    const int second_bend = (l->steps[2] - l->steps[1]) * l->knees[1];
    return l->first - (line > 0 ? first_bend : 0) - (line > 1 ? second_bend : 0);
}

RP_INLINE vec level_on(const ladder *l, int line, vec magnitude) {
    return v_fma(magnitude, v_set((real)l->steps[line]),
                 v_set((real)line_offset(l, line)));
}

RP_INLINE vec level_of(int bits, vec magnitude) {
    const ladder *l = ladder_of(bits);
    if (bits == 1) return v_set(1);
    const vec low = level_on(l, 0, magnitude);
    if (bits == 2) return low;
    return v_max(low, v_max(level_on(l, 1, magnitude), level_on(l, 2, magnitude)));
}

RP_INLINE int top_magnitude(int bits) { return (1 << (bits - 1)) - 1; }

/* Runs CALL(bits) with a constant, so that the levels end up in registers. */
/* clang-format off */
#define WITH_CONSTANT_BITS(bits, CALL)                                                 \
    switch (bits) {                                                                    \
    case 1: CALL(1); break; case 2: CALL(2); break; case 3: CALL(3); break;            \
    case 4: CALL(4); break; case 5: CALL(5); break; case 6: CALL(6); break;            \
    case 7: CALL(7); break; default: CALL(8);                                          \
    }
/* clang-format on */

/* Added to a small number, this rounds it, and leaves it in the lowest bits. */
#define ROUNDER ((real)(BITS == 32 ? 8388608.0 : 4503599627370496.0))

RP_INLINE uint8_t *code_at(const rp_matrix *codes, int64_t i) {
    return (uint8_t *)codes->data + i * codes->row_stride;
}

/* A length of fraction * 2^exponent, which may lie outside the range of a double. */
typedef struct {
    double fraction;
    int exponent;
} any_length;

/* What follows the planes. With u the row's direction from the centre and y its levels,
 * `gain` is 1 / <y, Q u>, `lean` is the cosine of u and the centre, `sine` is that of y
 * and Q u, and `sign_cosine` is the cosine of Q u and its signs. */
typedef struct {
    any_length length;
    double gain, lean, sine, sign_cosine;
} code_scalars;

RP_INLINE uint32_t get_16(const uint8_t *p) { return p[0] | (uint32_t)p[1] << 8; }
RP_INLINE void put_16(uint8_t *p, uint32_t x) { p[0] = x & 255, p[1] = x >> 8 & 255; }

RP_INLINE double get_float(const uint8_t *p) {
    const uint32_t word = get_16(p) | get_16(p + 2) << 16;
    float x;
    memcpy(&x, &word, sizeof x);
    return x;
}

RP_INLINE void put_float(uint8_t *p, double x) {
    const float rounded = (float)x;
    uint32_t word;
    memcpy(&word, &rounded, sizeof word);
    put_16(p, word), put_16(p + 2, word >> 16);
}

RP_INLINE void put_share(uint8_t *p, double share) {
    const double units = ceil(share * 65536);
    put_16(p, units < 65535 ? (uint32_t)units : 65535);
}

RP_INLINE void write_scalars(uint8_t *p, code_scalars s) {
    put_float(p, s.length.fraction), put_float(p + 4, s.gain), put_float(p + 8, s.lean);
    put_16(p + 12, (uint32_t)s.length.exponent);
    put_share(p + 14, s.sine), put_share(p + 16, s.sign_cosine);
}

/* Scalars that no row could have give a length of NaN. */
RP_INLINE code_scalars read_scalars(const uint8_t *p) {
    code_scalars s = {{get_float(p), (int)(get_16(p + 12) ^ 0x8000) - 0x8000},
                      get_float(p + 4),
                      get_float(p + 8),
                      get_16(p + 14) / 65536.0,
                      get_16(p + 16) / 65536.0};
    if (!(0 <= s.length.fraction && s.length.fraction <= 1 && 0 <= s.gain &&
          s.gain <= 2 && fabs(s.lean) <= 2 && abs(s.length.exponent) <= 1100))
        s.length = (any_length){NAN, 0};
    return s;
}

/* Returns x * 2^exponent, for an exponent of up to about 2000 either way. */
RP_INLINE double shifted(double x, int exponent) {
    const uint64_t words[2] = {(uint64_t)(1023 + exponent / 2) << 52,
                               (uint64_t)(1023 + exponent - exponent / 2) << 52};
    double factors[2];
    memcpy(factors, words, sizeof factors);
    return x * factors[0] * factors[1];
}

/* Scales v to length 1, unless it is zero, and returns the length that it had. The
 * fraction is NaN if v is not finite. */
static any_length make_unit(double *v, int64_t size) {
    double largest = 0, squares = 0;
    int exponent = 0, more = 0;
    for (int64_t j = 0; j < size; j++)
        largest = fabs(v[j]) > largest ? fabs(v[j]) : largest;
    if (isinf(largest)) return (any_length){NAN, 0};
    frexp(largest, &exponent);
    for (int64_t j = 0; j < size; j++) {
        v[j] = shifted(v[j], -exponent);
        squares += v[j] * v[j];
    }
    if (!(squares > 0)) return (any_length){squares, 0};
    const double root = sqrt(squares), fraction = frexp(root, &more);
    for (int64_t j = 0; j < size; j++) v[j] *= 1 / root;
    return (any_length){fraction, exponent + more};
}

/* Does the same for out = x - centre, which may overflow. */
static any_length unit_from(const double *centre, const real *x, int64_t size,
                            double *out) {
    for (int64_t j = 0; j < size; j++) out[j] = x[j] - centre[j];
    any_length length = make_unit(out, size);
    if (!isnan(length.fraction)) return length;
    for (int64_t j = 0; j < size; j++) out[j] = x[j] / 2.0 - centre[j] / 2;
    length = make_unit(out, size);
    length.exponent++;
    return length;
}

RP_INLINE double sum_of_lanes(vec a) {
    real lanes[LANES];
    double sum = 0;
    v_store(lanes, a);
    RP_UNROLL for (int i = 0; i < LANES; i++) sum += lanes[i];
    return sum;
}

RP_INLINE double sum_of_four(const vec a[4]) {
    return sum_of_lanes(v_add(v_add(a[0], a[1]), v_add(a[2], a[3])));
}
