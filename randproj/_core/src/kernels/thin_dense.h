/* Dense rows and a thin matrix: the product, its adjoint, or both from one read.
 *
 * BLAS packs both factors before it multiplies them, which a few columns do not repay.
 * Here the rows are taken in groups, and the arithmetic on one group hides the wait for
 * the next. The lanes run across the thin matrix if it is wide, and otherwise along the
 * rows, as in along.h.
 */
#pragma once
#include "along.h"

/* For vectors that run across, a group is copied as tiles, minus the shift: a cache
 * line from each of its rows. A span of tiles stays in the first-level cache, beside
 * its part of a thin matrix. */
enum { GROUP_TILE = GROUP * LINE, SPAN_COLUMNS = 128 };

typedef struct {
    real *tiles;
    int64_t left, cols, row_bytes;
    /* The halves of the next group that are fetched line by line. If there are two
     * products, each names its own half twice. */
    uintptr_t ahead[2];
} group_span;

/* Rows beyond the last one of `a` are zero. */
RP_INLINE void copy_span(const rp_matrix *a, int64_t top, const real *shift,
                         group_span g) {
    const int64_t n = g.cols, rows = least(GROUP, a->rows - top);
    if (rows < GROUP) memset(g.tiles, 0, ceil_div(n, LINE) * GROUP_TILE * sizeof(real));
    shift += g.left;
    for (int64_t r = 0; r < rows; r++) {
        const real *row = row_of(a, top + r) + g.left;
        real *line = g.tiles + r * LINE;
        int64_t j = 0;
        for (; j + LINE <= n; j += LINE, line += GROUP_TILE) {
            RP_UNROLL for (int u = 0; u < LINE; u += LANES)
                v_store(line + u, v_sub(v_load(row + j + u), v_load(shift + j + u)));
        }
        for (; j < n; j++) *line++ = row[j] - shift[j];
    }
}

/* Multiplies `height` rows of a span, from row `top` on, with a strip of m: into y, or
 * if `adjoint` from y into m. All but `lanes` of a partial vector are constants. */
RP_INLINE void multiply_span(int adjoint, int height, int vectors, int64_t lanes,
                             group_span g, int top, real *m, int64_t stride,
                             vec y[][2]) {
    for (int64_t left = 0; left < g.cols; left += LINE) {
        const real *tile = g.tiles + left * GROUP + top * LINE;
        const int64_t width = least(LINE, g.cols - left);
        const int64_t at = top / 2 * g.row_bytes + (g.left + left) * sizeof(real);
        RP_EACH(r, height, 8, RP_PREFETCH(g.ahead[r % 2] + at + r / 2 * g.row_bytes));
        for (int64_t j = 0; j < width; j++, m += stride) {
            vec row[2];
            RP_EACH(u, vectors, 2, row[u] = v_load_some(m + u * LANES, lanes));
            RP_EACH(r, height, 8, {
                const vec entry = v_set(tile[r * LINE + j]);
                RP_EACH(u, vectors, 2, {
                    if (adjoint)
                        row[u] = v_fma(entry, y[r][u], row[u]);
                    else
                        y[r][u] = v_fma(entry, row[u], y[r][u]);
                });
            });
            if (!adjoint) continue;
            RP_EACH(u, vectors, 2, v_store_some(m + u * LANES, row[u], lanes));
        }
    }
}

/* Eight sums at a time keep the multipliers busy, and fit in the registers. */
RP_INLINE void span_strip(int adjoint, int vectors, int64_t lanes, int64_t first,
                          group_span g, const rp_matrix *m, rp_matrix y) {
    const int height = GROUP / vectors;
    y.data = row_of(&y, 0) + first;
    for (int top = 0; top < GROUP && top < y.rows; top += height) {
        vec sums[GROUP][2];
        RP_EACH(r, height, 8, {
            RP_EACH(u, vectors, 2,
                    sums[r][u] =
                        top + r < y.rows
                            ? v_load_some(row_of(&y, top + r) + u * LANES, lanes)
                            : v_set(0));
        });
        multiply_span(adjoint, height, vectors, lanes, g, top,
                      row_of(m, g.left) + first, m->row_stride, sums);
        RP_EACH(r, height, 8, {
            RP_EACH(u, vectors, 2, {
                if (!adjoint && top + r < y.rows)
                    v_store_some(row_of(&y, top + r) + u * LANES, sums[r][u], lanes);
            });
        });
    }
}

RP_INLINE void span_strips(int adjoint, group_span g, const rp_matrix *m, rp_matrix y) {
    int64_t first = 0;
    for (; first + 2 * LANES <= y.cols; first += 2 * LANES)
        span_strip(adjoint, 2, LANES, first, g, m, y);
    for (; first + LANES <= y.cols; first += LANES)
        span_strip(adjoint, 1, LANES, first, g, m, y);
    if (first < y.cols)
        span_strip(adjoint, 1, least(y.cols - first, LANES - 1), first, g, m, y);
}

RP_INLINE group_span span_at(int64_t left, group_span whole) {
    whole.tiles += left * GROUP, whole.left = left;
    whole.cols = least(SPAN_COLUMNS, whole.cols - left);
    return whole;
}

static rp_status sweep_across(const rp_matrix *a, const real *shift, const rp_matrix *x,
                              const rp_matrix *y, const rp_matrix *out) {
    const int64_t row_bytes = a->row_stride * (int64_t)sizeof(real);
    real *tiles = scratch_new(ceil_div(a->cols, LINE), GROUP_TILE * sizeof(real));
    if (!tiles) return RP_NO_MEMORY;
    for (int64_t top = 0; top < a->rows; top += GROUP) {
        const rp_matrix rest = {row_of(y, top), y->rows - top, y->cols, y->row_stride,
                                1};
        const uintptr_t upper = (uintptr_t)row_of(a, top) + GROUP * row_bytes;
        const uintptr_t lower = upper + GROUP / 2 * row_bytes;
        group_span g = {tiles, 0, a->cols, row_bytes, {upper, out ? upper : lower}};
        for (int64_t left = 0; left < a->cols; left += SPAN_COLUMNS) {
            copy_span(a, top, shift, span_at(left, g));
            if (x) span_strips(0, span_at(left, g), x, rest);
        }
        g.ahead[0] = x ? lower : upper, g.ahead[1] = lower;
        for (int64_t left = 0; out && left < a->cols; left += SPAN_COLUMNS)
            span_strips(1, span_at(left, g), out, rest);
    }
    scratch_free(tiles);
    return RP_OK;
}

RP_INLINE const real *shifted_row(const real *row, const real *shift, int64_t n,
                                  real *copy) {
    for (int64_t j = 0; j < n; j += LANES)
        v_store(copy + j,
                v_sub(v_load_some(row + j, n - j), v_load_some(shift + j, n - j)));
    return copy;
}

/* The rows are read where they lie, unless there is a shift. */
static rp_status sweep_along(const rp_matrix *a, const real *shift, const rp_matrix *x,
                             const rp_matrix *y, const rp_matrix *out) {
    const int64_t n = a->cols, k = y->cols, length = padded_length(n);
    int shifted = 0;
    for (int64_t j = 0; j < n; j++) shifted |= shift[j] != 0;
    real *zeros = scratch_new(length, (2 * k + 1 + shifted * GROUP) * sizeof(real));
    if (!zeros) return RP_NO_MEMORY;
    real *xt = zeros + length, *outt = xt + k * length, *copies = outt + k * length;
    memset(zeros, 0, (2 * k + 1) * length * sizeof(real));
    if (x) turn(TURN_IN, x, xt, length);
    for (int64_t top = 0; top < a->rows; top += GROUP) {
        rows_along g = rows_from(a, top, zeros);
        if (shifted) g.ahead = 0;
        for (int r = 0; shifted && r < g.count; r++)
            g.rows[r] = shifted_row(g.rows[r], shift, n, copies + r * length);
        const rp_matrix rest = {row_of(y, top), y->rows - top, k, y->row_stride, 1};
        group_along(&g, x ? xt : NULL, rest, 1, out ? outt : NULL);
    }
    if (out) turn(ADD_OUT, out, outt, length);
    scratch_free(zeros);
    return RP_OK;
}

rp_status KERNEL(thin_dense)(const rp_matrix *a, const void *shift, const rp_matrix *x,
                             const rp_matrix *y, const rp_matrix *out) {
    /* Each sum along a row ends with one across its lanes, which short rows do not
     * repay. */
    const int64_t widest = a->cols < 256 ? 4 : MOST_ALONG;
    return (y->cols <= widest ? sweep_along : sweep_across)(a, shift, x, y, out);
}
