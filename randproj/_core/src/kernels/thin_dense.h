/* Dense rows and a thin matrix: the product, its adjoint, or both from one read.
 *
 * BLAS packs both factors before it multiplies them, which a few columns do not repay.
 * Here the rows are taken in groups, and the arithmetic on one group hides the wait for
 * the next. Vectors run across the thin matrix if it is wide enough to fill them, and
 * otherwise along the rows.
 */
#pragma once
#include "along.h"

/* For vectors that run across, a group is copied as tiles, minus the shift: a cache
 * line from each of its rows. */
enum { GROUP_TILE = GROUP * LINE };

typedef struct {
    const real *tiles;
    int64_t cols;
    const char *ahead; /* the next group, to be fetched row by row and line by line */
    int64_t row_bytes;
} row_group;

/* Rows beyond the last one of `a` are zero. */
RP_INLINE void copy_group(const rp_matrix *a, int64_t top, const real *shift,
                          real *tiles) {
    const int64_t n = a->cols, rows = least(GROUP, a->rows - top);
    if (rows < GROUP) memset(tiles, 0, ceil_div(n, LINE) * GROUP_TILE * sizeof(real));
    for (int64_t r = 0; r < rows; r++) {
        const real *row = row_of(a, top + r);
        real *line = tiles + r * LINE;
        int64_t j = 0;
        for (; j + LINE <= n; j += LINE, line += GROUP_TILE) {
            RP_UNROLL for (int u = 0; u < LINE; u += LANES)
                v_store(line + u, v_sub(v_load(row + j + u), v_load(shift + j + u)));
        }
        for (; j < n; j++) *line++ = row[j] - shift[j];
    }
}

/* Multiplies `height` rows of a group, from row `top` on, with a strip of m: into y,
 * or if `adjoint` from y into m. All but `lanes` of a partial vector are constants. */
RP_INLINE void multiply_group(int adjoint, int height, int vectors, int64_t lanes,
                              row_group g, int top, real *m, int64_t stride,
                              vec y[][2]) {
    for (int64_t left = 0; left < g.cols; left += LINE) {
        const real *tile = g.tiles + left * GROUP + top * LINE;
        const int64_t width = least(LINE, g.cols - left);
        RP_EACH(r, height, 8,
                RP_PREFETCH(g.ahead + (top + r) * g.row_bytes + left * sizeof(real)));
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
RP_INLINE void group_strip(int vectors, int64_t lanes, int64_t first, row_group g,
                           const rp_matrix *x, rp_matrix y, const rp_matrix *out) {
    const int height = GROUP / vectors;
    for (int top = 0; top < GROUP && top < y.rows; top += height) {
        vec sums[GROUP][2];
        RP_EACH(r, height, 8, {
            RP_EACH(u, vectors, 2,
                    sums[r][u] = top + r < y.rows ? v_load_some(row_of(&y, top + r) +
                                                                    first + u * LANES,
                                                                lanes)
                                                  : v_set(0));
        });
        if (x) {
            multiply_group(0, height, vectors, lanes, g, top, row_of(x, 0) + first,
                           x->row_stride, sums);
            RP_EACH(r, height, 8, {
                RP_EACH(u, vectors, 2, {
                    if (top + r < y.rows)
                        v_store_some(row_of(&y, top + r) + first + u * LANES,
                                     sums[r][u], lanes);
                });
            });
        }
        if (out)
            multiply_group(1, height, vectors, lanes, g, top, row_of(out, 0) + first,
                           out->row_stride, sums);
    }
}

static rp_status sweep_across(const rp_matrix *a, const real *shift, const rp_matrix *x,
                              const rp_matrix *y, const rp_matrix *out) {
    real *tiles = scratch_new(ceil_div(a->cols, LINE), GROUP_TILE * sizeof(real));
    if (!tiles) return RP_NO_MEMORY;
    for (int64_t top = 0; top < a->rows; top += GROUP) {
        const int more = top + 2 * GROUP <= a->rows;
        const row_group g = {tiles, a->cols, (char *)row_of(a, top + more * GROUP),
                             more * a->row_stride * (int64_t)sizeof(real)};
        const rp_matrix rest = {row_of(y, top), y->rows - top, y->cols, y->row_stride,
                                1};
        int64_t first = 0;
        copy_group(a, top, shift, tiles);
        for (; first + 2 * LANES <= y->cols; first += 2 * LANES)
            group_strip(2, LANES, first, g, x, rest, out);
        for (; first + LANES <= y->cols; first += LANES)
            group_strip(1, LANES, first, g, x, rest, out);
        if (first < y->cols)
            group_strip(1, least(y->cols - first, LANES - 1), first, g, x, rest, out);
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
    return (y->cols <= MOST_ALONG ? sweep_along : sweep_across)(a, shift, x, y, out);
}
