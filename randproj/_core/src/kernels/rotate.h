/* The rotation of one row in cache, for any kernel that needs it. core.h defines it.
 *
 * A window takes one pass for its turns and the lowest stages of its two Hadamard
 * transforms, and one more for every three stages that are left. The turns stand in for
 * random signs, a stage and the normalisation, and cost no more than those.
 */
#pragma once
#include "butterfly.h"

/* The vectors of each half of a window that the pass with the turns holds. */
enum { TURN_RADIX = RP_DENSE_ROTATION / 2 / LANES < 4 ? 2 : 4 };

/* Turns the points (x, y) by the angles that have these cosines and sines, or back. */
RP_INLINE void turn_points(vec *x, vec *y, vec cosine, vec sine, int back) {
    vec *const from = back ? y : x, *const to = back ? x : y;
    const vec a = *from, b = *to;
    *from = v_sub(v_mul(cosine, a), v_mul(sine, b));
    *to = v_fma(sine, a, v_mul(cosine, b));
}

RP_INLINE void lowest_stages(vec *r) {
    within_registers(r, TURN_RADIX, LANES - 1);
    across_registers(r, TURN_RADIX, 1);
}

RP_INLINE void turning_pass(real *low, int64_t half, const real *cosines, int back,
                            lookahead *shared) {
    real *high = low + half;
    const real *sines = cosines + half;
    lookahead ahead = *shared;
    for (int64_t j = 0; j < half; j += TURN_RADIX * LANES) {
        vec x[TURN_RADIX], y[TURN_RADIX];
        RP_UNROLL for (int i = 0; i < TURN_RADIX; i++) {
            x[i] = v_load(low + j + i * LANES);
            y[i] = v_load(high + j + i * LANES);
        }
        fetch_for(&ahead, 2 * TURN_RADIX);
        if (back) {
            lowest_stages(x), lowest_stages(y);
        }
        RP_UNROLL for (int i = 0; i < TURN_RADIX; i++)
            turn_points(x + i, y + i, v_load(cosines + j + i * LANES),
                        v_load(sines + j + i * LANES), back);
        if (!back) {
            lowest_stages(x), lowest_stages(y);
        }
        RP_UNROLL for (int i = 0; i < TURN_RADIX; i++) {
            v_store(low + j + i * LANES, x[i]);
            v_store(high + j + i * LANES, y[i]);
        }
    }
    *shared = ahead;
}

/* Combines every `radix` consecutive parts of the `size` elements. */
RP_INLINE void combine_parts(int radix, real *x, int64_t size, int64_t part) {
    for (real *const end = x + size; x < end; x += radix * part)
        for (int64_t j = 0; j < part; j += LANES) {
            vec r[8];
            RP_UNROLL for (int i = 0; i < radix; i++) r[i] = v_load(x + i * part + j);
            across_registers(r, radix, 1);
            RP_UNROLL for (int i = 0; i < radix; i++) v_store(x + i * part + j, r[i]);
        }
}

/* Runs the stages that a turning pass leaves out, on each `length` of `size` elements.
 * What exceeds the first-level cache is done depth first. */
static void higher_stages(real *x, int64_t size, int64_t length) {
    enum { DONE = TURN_RADIX * LANES, CACHED = (1 << 14) / sizeof(real) };
    if (length == DONE) return;
    const int64_t left = length / DONE;
    const int64_t part = left == 16 ? length / 4 : most(length / 8, DONE);
    const int64_t step = least(size, most(part, CACHED));
    if (part > DONE)
        for (int64_t j = 0; j < size; j += step) higher_stages(x + j, step, part);
    if (length == 8 * part)
        combine_parts(8, x, size, part);
    else if (length == 4 * part)
        combine_parts(4, x, size, part);
    else
        combine_parts(2, x, size, part);
}

/* Turns the first `count` elements against those that lie `window` further on. */
RP_INLINE void bridge(real *row, int64_t window, int64_t count, const real *cosines,
                      int back) {
    const real *sines = cosines + count;
    real *tail = row + window;
    int64_t j = 0;
    for (; j + LANES <= count; j += LANES) {
        vec x = v_load(row + j), y = v_load(tail + j);
        turn_points(&x, &y, v_load(cosines + j), v_load(sines + j), back);
        v_store(row + j, x), v_store(tail + j, y);
    }
    for (; j < count; j++) {
        const real x = row[j], y = tail[j], sine = back ? -sines[j] : sines[j];
        row[j] = cosines[j] * x - sine * y;
        tail[j] = sine * x + cosines[j] * y;
    }
}

/* row = row matrix, where the matrix has RP_DENSE_ROTATION columns. */
RP_INLINE void times_matrix(real *row, int64_t size, const real *matrix) {
    enum { SUMS = 2 * TURN_RADIX };
    real result[RP_DENSE_ROTATION];
    for (int64_t j = 0; j < size; j += SUMS * LANES) {
        vec sums[SUMS];
        RP_UNROLL for (int i = 0; i < SUMS; i++) sums[i] = v_set(0);
        for (int64_t p = 0; p < size; p++) {
            const real *entries = matrix + p * RP_DENSE_ROTATION + j;
            RP_UNROLL for (int i = 0; i < SUMS; i++) sums[i] =
                v_fma(v_set(row[p]), v_load(entries + i * LANES), sums[i]);
        }
        RP_UNROLL for (int i = 0; i < SUMS; i++)
            v_store(result + j + i * LANES, sums[i]);
    }
    memcpy(row, result, size * sizeof(real));
}

/* Prefetches `ahead` as it goes, and after that `then`. */
RP_INLINE void rotate_either_way(const rp_rotation *r, real *row, int back,
                                 lookahead *ahead, lookahead *then) {
    const real *table = r->table;
    if (r->size <= RP_DENSE_ROTATION) {
        times_matrix(row, r->size, table + back * r->size * RP_DENSE_ROTATION);
        return;
    }
    const int64_t window = rp_rotation_window(r->size), rest = r->size - window;
    const real *bridges = table + RP_ROTATION_STEPS * window;
    for (int done = 0; done < RP_ROTATION_STEPS; done++) {
        const int step = back ? RP_ROTATION_STEPS - 1 - done : done;
        if (done && done % 2 == 0)
            bridge(row, window, rest, bridges + (step - 1 + back) / 2 * 2 * rest, back);
        if (ahead->next >= ahead->end) ahead = then;
        real *x = row + ((step + 1) & 2 ? 0 : rest);
        if (back) higher_stages(x, window, window / 2);
        turning_pass(x, window / 2, table + step * window, back, ahead);
        if (!back) higher_stages(x, window, window / 2);
    }
}

/* These set row = Q row and row = Q^T row, and prefetch `ahead` as they go. */
RP_INLINE void rotate_row(const rp_rotation *r, real *row, lookahead *ahead) {
    rotate_either_way(r, row, 0, ahead, ahead);
}

RP_INLINE void unrotate_row(const rp_rotation *r, real *row, lookahead *ahead) {
    rotate_either_way(r, row, 1, ahead, ahead);
}
