/* Centres, rotates, rounds and packs a row while it is in cache. */
#pragma once
#include "code.h"
#include "rotate.h"

/* Rows in scratch memory are padded with zeros to a multiple of PADDED elements. Bits
 * are packed for PACKED elements at a time. */
enum { PADDED = 4 * LANES < 16 ? 16 : 4 * LANES, PACKED = 16 };

/* The centre is high + low, so that float32 rows far from the origin keep their digits.
 * `axis` is its direction. */
typedef struct {
    real *row, *high, *low, *axis;
    double *precise;
} coder_scratch;

RP_INLINE vec v_abs(vec a) { return v_xor(a, v_and(a, v_set((real)-0.0))); }

RP_INLINE void centre_part(const coder_scratch *w, int64_t j, vec x, vec *squares,
                           vec *along) {
    const vec gap = v_sub(v_sub(x, v_load(w->high + j)), v_load(w->low + j));
    v_store(w->row + j, gap);
    *squares = v_fma(gap, gap, *squares);
    *along = v_fma(gap, v_load(w->axis + j), *along);
}

/* Sets w->row to a multiple of x - centre, and fills in the length and the lean. */
RP_INLINE void centre_row(const rp_quantizer *q, const coder_scratch *w, const real *x,
                          code_scalars *s) {
    const int64_t size = q->rotation.size;
    vec squares[4], along[4];
    RP_UNROLL for (int i = 0; i < 4; i++) squares[i] = along[i] = v_set(0);
    int64_t j = 0;
    for (; j + 4 * LANES <= size; j += 4 * LANES)
        RP_UNROLL for (int i = 0; i < 4; i++) centre_part(
            w, j + i * LANES, v_load(x + j + i * LANES), squares + i, along + i);
    for (; j < size; j += LANES)
        centre_part(w, j, v_load_some(x + j, size - j), squares, along);

    const double length = sqrt(sum_of_four(squares));
    if (1e-12 < length && length < 1e12) {
        s->length.fraction = frexp(length, &s->length.exponent);
        s->lean = sum_of_four(along) / length;
        return;
    }
    /* Squares may have left the range, or the row is not finite. */
    s->length = unit_from(q->centre, x, size, w->precise);
    for (j = 0; j < size; j++) {
        w->row[j] = (real)w->precise[j];
        s->lean += w->precise[j] * w->axis[j];
    }
}

/* The sum of the absolute values of a row, that of their squares, and the largest. */
typedef struct {
    double sum, squares, largest;
} row_sizes;

RP_INLINE row_sizes measure_row(const real *row, int64_t size) {
    vec sums[4], squares[4], tops[4];
    RP_UNROLL for (int i = 0; i < 4; i++) sums[i] = squares[i] = tops[i] = v_set(0);
    for (int64_t j = 0; j < size; j += 4 * LANES)
        RP_UNROLL for (int i = 0; i < 4; i++) {
            const vec a = v_abs(v_load(row + j + i * LANES));
            sums[i] = v_add(sums[i], a), squares[i] = v_fma(a, a, squares[i]);
            tops[i] = v_max(tops[i], a);
        }
    real lanes[LANES], largest = 0;
    v_store(lanes, v_max(v_max(tops[0], tops[1]), v_max(tops[2], tops[3])));
    for (int i = 0; i < LANES; i++) largest = lanes[i] > largest ? lanes[i] : largest;
    return (row_sizes){sum_of_four(sums), sum_of_four(squares), largest};
}

/* Returns the magnitudes of the levels nearest to a >= 0, plus ROUNDER. */
RP_INLINE vec nearest_magnitude(int bits, vec a) {
    const ladder *l = ladder_of(bits);
    vec m = v_set((real)top_magnitude(bits));
    const int lines = bits > 2 ? 3 : bits - 1;
    RP_EACH(i, lines, 4, {
        const double step = l->steps[i];
        m = v_min(m, v_fma(a, v_set((real)(1 / step)),
                           v_set((real)(-line_offset(l, i) / step))));
    });
    return v_add(v_max(m, v_set(0)), v_set(ROUNDER));
}

/* Rounds `count` values from j on, and writes their bits if there is a `code`. For the
 * scaled values a and their errors e, it adds e^2 to sums[0] and e a to sums[1]. */
RP_INLINE void round_part(int bits, const real *row, int64_t j, int64_t count,
                          vec scale, vec sums[2], uint8_t *code, int64_t plane) {
    static const real ones[PACKED] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
    uint32_t words[RP_MOST_PLANES] = {0};
    RP_UNROLL for (int u = 0; u < PACKED; u += LANES) {
        const vec x = v_load(row + j + u), a = v_mul(v_abs(x), scale);
        const vec m = nearest_magnitude(bits, a);
        vec error = v_sub(level_of(bits, v_sub(m, v_set(ROUNDER))), a);
        if (count < PACKED) error = v_mul(error, v_load_some(ones, most(count - u, 0)));
        sums[0] = v_fma(error, error, sums[0]), sums[1] = v_fma(error, a, sums[1]);
        words[0] |= v_above(x, v_set(0)) << u;
        RP_EACH(p, bits - 1, 8,
                words[p + 1] |= v_top_bits(v_left(m, BITS - bits + p + 1)) << u);
    }
    if (!code) return;
    RP_UNROLL for (int p = 0; p < bits; p++) {
        if (count > 8)
            put_16(code + p * plane + j / 8, words[p]);
        else
            code[p * plane + j / 8] = (uint8_t)words[p];
    }
}

/* Rounds scale * row, and fills in the gain and the sine. They come from the errors,
 * because a cosine near 1 would leave no digits for the sine. */
RP_INLINE void round_parts(int bits, const real *row, int64_t size, double squares,
                           real scale, uint8_t *code, code_scalars *s) {
    const int64_t plane = ceil_div(size, 8);
    vec sums[2] = {v_set(0), v_set(0)};
    int64_t j = 0;
    for (; j + PACKED <= size; j += PACKED)
        round_part(bits, row, j, PACKED, v_set(scale), sums, code, plane);
    if (j < size) round_part(bits, row, j, size - j, v_set(scale), sums, code, plane);
    const double aa = squares * scale * scale;
    const double ee = sum_of_lanes(sums[0]), ea = sum_of_lanes(sums[1]);
    const double across = ee - ea * ea / aa;
    s->gain = sqrt(aa) / (aa + ea);
    s->sine = across > 0 ? sqrt(across / (aa + 2 * ea + ee)) : 0;
}

RP_NO_INLINE void round_row(int bits, const real *row, int64_t size, double squares,
                            real scale, uint8_t *code, code_scalars *s){
#define ROUND(constant) round_parts(constant, row, size, squares, scale, code, s)
    WITH_CONSTANT_BITS(bits, ROUND)
#undef ROUND
}

/* The top level goes to `reach` deviations, or to the largest value if that is nearer.
 * A short row is far from a normal sample, so some scales about that one are tried. */
RP_NO_INLINE void code_row(int bits, const real *row, int64_t size, uint8_t *code,
                           code_scalars *s) {
    const ladder *l = ladder_of(bits);
    const row_sizes sizes = measure_row(row, size);
    const double root = sqrt((double)size), far = l->reach * sqrt(sizes.squares) / root;
    const double top = l->steps[2] * top_magnitude(bits) + line_offset(l, 2);
    const double usual = top / (far < sizes.largest ? far : sizes.largest);
    const int trials = bits == 1 ? 1 : (int)least(8, 512 / size);
    double best = usual, least_sine = 2;
    for (int i = 0; trials > 1 && i < trials; i++) {
        const double scale = usual / (1 + 1.5 * (i - trials / 4) / (trials * root));
        round_row(bits, row, size, sizes.squares, (real)scale, NULL, s);
        /* Scales that give the same levels must not be told apart by rounding. */
        if (s->sine < 0.9999 * least_sine) best = scale, least_sine = s->sine;
    }
    round_row(bits, row, size, sizes.squares, (real)best, code, s);
    s->sign_cosine = sizes.sum / (root * sqrt(sizes.squares));
}

rp_status KERNEL(quantize)(const rp_quantizer *q, const rp_matrix *x,
                           const rp_matrix *codes) {
    const int64_t size = q->rotation.size, padded = ceil_div(size, PADDED) * PADDED;
    real *memory = scratch_new(padded, 4 * sizeof(real) + sizeof(double));
    if (!memory) return RP_NO_MEMORY;
    memset(memory, 0, 4 * padded * sizeof(real));
    const coder_scratch w = {memory, memory + padded, memory + 2 * padded,
                             memory + 3 * padded, (double *)(memory + 4 * padded)};
    memcpy(w.precise, q->centre, size * sizeof(double));
    make_unit(w.precise, size);
    for (int64_t j = 0; j < size; j++) {
        w.high[j] = (real)q->centre[j], w.low[j] = (real)(q->centre[j] - w.high[j]);
        w.axis[j] = (real)w.precise[j];
    }

    rp_status status = RP_OK;
    for (int64_t i = 0; status == RP_OK && i < x->rows; i++) {
        uint8_t *code = code_at(codes, i);
        code_scalars s = {{0, 0}, 0, 0, 0, 0};
        centre_row(q, &w, row_of(x, i), &s);
        if (s.length.fraction > 0) {
            lookahead ahead = {0, 0};
            if (i + 1 < x->rows) ahead = look_at(row_of(x, i + 1), size);
            rotate_row(&q->rotation, w.row, &ahead);
            code_row(q->bits, w.row, size, code, &s);
            write_scalars(code + codes->cols - RP_SCALAR_BYTES, s);
        } else {
            memset(code, 0, codes->cols);
            if (isnan(s.length.fraction)) status = RP_NOT_FINITE;
        }
    }
    scratch_free(memory);
    return status;
}
