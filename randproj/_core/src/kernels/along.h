/* A group of dense rows and a few vectors, with the lanes running along both.
 *
 * The vectors are the rows of a transposed thin matrix. A few rows of the group meet
 * one or two of them at a time, on a stretch that stays in cache.
 */
#pragma once
#include "butterfly.h"

enum { GROUP = 8, FEW_ROWS = 4, STRETCH = 16 * LINE };
enum { MOST_ALONG = 32 / sizeof(real) }; /* vectors at a time */

typedef struct {
    const real *rows[GROUP];
    int64_t count, cols;
    int64_t ahead;  /* the bytes from each row to that of the next group */
    int64_t length; /* of the vectors, which are padded with zeros */
} rows_along;

/* An odd number of cache lines keeps the vectors out of each other's way. */
RP_INLINE int64_t padded_length(int64_t n) { return (ceil_div(n, LINE) | 1) * LINE; }

/* Returns the group of `a` from row `top` on. `zeros` fills it up. */
RP_INLINE rows_along rows_from(const rp_matrix *a, int64_t top, const real *zeros) {
    rows_along g = {.count = least(GROUP, a->rows - top),
                    .cols = a->cols,
                    .ahead = GROUP * a->row_stride * (int64_t)sizeof(real),
                    .length = padded_length(a->cols)};
    for (int r = 0; r < GROUP; r++)
        g.rows[r] = r < g.count ? row_of(a, top + r) : zeros;
    return g;
}

RP_INLINE real added_across(vec a) {
    real lanes[LANES];
    within_registers(&a, 1, LANES - 1);
    v_store(lanes, a);
    return lanes[0];
}

RP_INLINE void meet_vector(int adjoint, int count, const real *const *rows, int64_t j,
                           int64_t lanes, real *m, int64_t length, vec y[][2]) {
    vec column[2];
    RP_EACH(u, count, 2, column[u] = v_load(m + u * length + j));
    RP_EACH(r, FEW_ROWS, 4, {
        const vec entries = lanes >= LANES ? v_load_once(rows[r] + j)
                                           : v_load_first(rows[r] + j, lanes);
        RP_EACH(u, count, 2, {
            if (adjoint)
                column[u] = v_fma(entries, y[r][u], column[u]);
            else
                y[r][u] = v_fma(entries, column[u], y[r][u]);
        });
    });
    if (adjoint) RP_EACH(u, count, 2, v_store(m + u * length + j, column[u]));
}

/* Multiplies a stretch of a few rows with `count` rows of m, from row `first` on: into
 * `sums`, or if `adjoint` from `sums` into m. Either fetches half of the next group. */
RP_INLINE void meet_stretch(int adjoint, int count, const rows_along *g, int top,
                            int64_t j, int64_t first, real *m, vec sums[][MOST_ALONG]) {
    const int64_t end = least(j + STRETCH, g->cols), length = g->length;
    const real *rows[FEW_ROWS];
    uintptr_t next[2];
    vec y[FEW_ROWS][2];
    RP_EACH(r, FEW_ROWS, 4, {
        rows[r] = g->rows[top + r];
        RP_EACH(u, count, 2, y[r][u] = sums[top + r][first + u]);
    });
    RP_EACH(r, 2, 2, next[r] = (uintptr_t)rows[2 * adjoint + r] + g->ahead);
    m += first * length;
    for (; j + LINE <= end; j += LINE) {
        RP_EACH(r, 2, 2, RP_PREFETCH(next[r] + j * sizeof(real)));
        RP_EACH(v, LINE / LANES, 4,
                meet_vector(adjoint, count, rows, j + v * LANES, LANES, m, length, y));
    }
    for (; j < end; j += LANES)
        meet_vector(adjoint, count, rows, j, end - j, m, length, y);
    if (adjoint) return;
    RP_EACH(r, FEW_ROWS, 4, RP_EACH(u, count, 2, sums[top + r][first + u] = y[r][u]));
}

RP_INLINE void meet_group(int adjoint, const rows_along *g, int64_t width, real *m,
                          vec sums[][MOST_ALONG]) {
    for (int64_t j = 0; j < g->cols; j += STRETCH)
        for (int top = 0; top < g->count; top += FEW_ROWS) {
            int64_t first = 0;
            for (; first + 2 <= width; first += 2)
                meet_stretch(adjoint, 2, g, top, j, first, m, sums);
            if (first < width) meet_stretch(adjoint, 1, g, top, j, first, m, sums);
        }
}

/* Adds the group's product with `xt` to y, and then `sign` times that of its adjoint
 * with y to `outt`, which may be `xt`. */
RP_NO_INLINE void group_along(const rows_along *g, real *xt, rp_matrix y, real sign,
                              real *outt) {
    vec sums[GROUP][MOST_ALONG];
    for (int r = 0; r < GROUP; r++)
        for (int64_t u = 0; u < y.cols; u++) sums[r][u] = v_set(0);
    if (xt) meet_group(0, g, y.cols, xt, sums);
    for (int64_t r = 0; r < g->count; r++)
        for (int64_t u = 0; u < y.cols; u++) {
            real *image = row_of(&y, r) + u;
            if (xt) *image += added_across(sums[r][u]);
            sums[r][u] = v_set(sign * *image);
        }
    if (outt) meet_group(1, g, y.cols, outt, sums);
}

/* What `turn` does between a thin matrix and its transpose t. */
enum { TURN_IN, TURN_OUT, ADD_OUT };

RP_INLINE void turn_columns(int way, int64_t width, int64_t stride, real *row,
                            int64_t n, real *t, int64_t length) {
    for (int64_t j = 0; j < n; j++, row += stride)
        RP_EACH(u, width, 4, {
            if (way == TURN_IN) t[u * length + j] = row[u];
            if (way == TURN_OUT) row[u] = t[u * length + j];
            if (way == ADD_OUT) row[u] += t[u * length + j];
        });
}

/* With a constant width and stride, compilers do this by shuffles. */
RP_INLINE void turn(int way, const rp_matrix *x, real *t, int64_t length) {
    if (x->cols == 2 && x->row_stride == 2)
        turn_columns(way, 2, 2, x->data, x->rows, t, length);
    else if (x->cols == 4 && x->row_stride == 4)
        turn_columns(way, 4, 4, x->data, x->rows, t, length);
    else
        for (int64_t u = 0; u < x->cols; u += 4)
            turn_columns(way, x->cols - u, x->row_stride, row_of(x, 0) + u, x->rows,
                         t + u * length, length);
}
