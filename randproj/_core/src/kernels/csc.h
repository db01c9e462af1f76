/* Products with any sparse operator, stored by columns.
 *
 * A product is rounded before it is added, in rows and panels alike, so a row gives
 * the same bits whichever rows come with it, on every instruction set.
 */
#pragma once
#include "panel.h"

/* y += x times column j */
RP_INLINE void add_column(const rp_csc *s, int64_t j, real x, real *y) {
    const real *values = s->values;
    for (int64_t e = s->indptr[j], end = s->indptr[j + 1]; e < end; e++)
        y[s->rows[e]] += x * values[e];
}

RP_NO_INLINE void add_columns(void *op, int64_t first, int64_t cols, panel_column *tile,
                              panel_column *sums) {
    const rp_csc s = *(rp_csc *)op;
    const int64_t *indptr = s.indptr + first;
    const real *values = s.values;
    for (int64_t j = 0, e = indptr[0]; j < cols; j++) {
        const panel_column x = tile[j];
        for (const int64_t end = indptr[j + 1]; e < end; e++) {
            panel_column *sum = sums + s.rows[e];
            *sum = p_add(*sum, p_mul(x, p_set(values[e])));
        }
    }
}

/* In add_columns, the end of each column is a branch that cannot be predicted. If all
 * values are +-size, one flat list of moves avoids it. A move adds a column of the
 * tile, or its negative, to a sum. Its offsets count eighths of a cache line, because
 * the processor multiplies an index by 8 for free. */
typedef struct {
    uint16_t from, to;
} move;

typedef struct {
    const int64_t *indptr;
    const move *moves;
    real size;
} move_list;

RP_NO_INLINE void add_moves(void *op, int64_t first, int64_t cols, panel_column *tile,
                            panel_column *sums) {
    const move_list list = *(move_list *)op;
    panel_column terms[TILE][2];
    for (int64_t j = 0; j < cols; j++) {
        terms[j][0] = p_mul(tile[j], p_set(list.size));
        terms[j][1] = p_mul(tile[j], p_set(-list.size));
    }
    const move *end = list.moves + list.indptr[first + cols];
    RP_UNROLL_8 for (const move *m = list.moves + list.indptr[first]; m < end; m++) {
        panel_column *sum =
            (panel_column *)((char *)sums + m->to * (sizeof(panel_column) / 8));
        *sum = p_add(*sum, *(panel_column *)((char *)terms +
                                             m->from * (sizeof(panel_column) / 8)));
    }
}

/* Returns the moves for the tiles of x, or NULL if add_columns is to be used. */
static move *new_moves(const rp_csc *s, const rp_matrix *x) {
    const int64_t count = s->indptr[x->cols];
    const real *values = s->values;
    if (x->rows < 4 * LINE || s->k > UINT16_MAX / 8 || !count || count > 1 << 21)
        return NULL;
    int same = 1;
    for (int64_t e = 0; e < count; e++)
        same &= (values[e] == values[0]) | (values[e] == -values[0]);
    move *moves = same ? scratch_new(count, sizeof(move)) : NULL;
    for (int64_t first = 0, cols, e = 0; moves && first < x->cols; first += cols) {
        cols = tile_width(x, first);
        for (int64_t j = 0; j < cols; j++)
            for (; e < s->indptr[first + j + 1]; e++)
                moves[e] = (move){(uint16_t)(8 * (2 * j + (values[e] != values[0]))),
                                  (uint16_t)(8 * s->rows[e])};
    }
    return moves;
}

rp_status KERNEL(csc_dense)(const rp_csc *s, const rp_matrix *x, const rp_matrix *out) {
    move *moves = new_moves(s, x);
    if (moves) {
        move_list list = {s->indptr, moves, *(const real *)s->values};
        const rp_status status =
            KERNEL(scatter_tiles)((tile_plan){.op = &list, .add = add_moves}, x, out);
        scratch_free(moves);
        return status;
    }
    if (worth_a_panel(x->rows, s->k))
        return KERNEL(scatter_tiles)((tile_plan){.op = (void *)s, .add = add_columns},
                                     x, out);
    for (int64_t i = 0; i < x->rows; i++) {
        real *y = clear_row(out, i);
        for (int64_t j = 0; j < x->cols; j++)
            add_column(s, j, row_of(x, i)[j * x->col_stride], y);
    }
    return RP_OK;
}

rp_status KERNEL(csc_csr)(const rp_csc *s, const rp_csr *x, const rp_matrix *out) {
    enum { AHEAD = 16 }; /* stored values whose columns are fetched together */
    for (int64_t i = 0; i < x->rows; i++) {
        const int64_t start = index_at(x->indptr, i), end = index_at(x->indptr, i + 1);
        if (start < 0 || end < start || end > x->stored) return RP_BAD_INDEX;
        real *y = clear_row(out, i);
        for (int64_t p = start; p < end; p += AHEAD) {
            const int64_t count = least(AHEAD, end - p);
            int64_t columns[AHEAD];
            if (!read_columns(x, p, count, columns)) return RP_BAD_INDEX;
            for (int64_t j = 0; j < count; j++) {
                RP_PREFETCH(s->rows + s->indptr[columns[j]]);
                RP_PREFETCH((const real *)s->values + s->indptr[columns[j]]);
            }
            for (int64_t j = 0; j < count; j++)
                add_column(s, columns[j], ((const real *)x->data)[p + j], y);
        }
    }
    return RP_OK;
}

RP_NO_INLINE void gather_columns(void *op, int64_t first, int64_t cols,
                                 panel_column *tile, panel_column *sums) {
    const rp_csc s = *(rp_csc *)op;
    const int64_t *indptr = s.indptr + first;
    const real *values = s.values;
    for (int64_t j = 0; j < cols; j++) {
        panel_column sum = p_set(0);
        for (int64_t e = indptr[j]; e < indptr[j + 1]; e++)
            sum = p_add(sum, p_mul(sums[s.rows[e]], p_set(values[e])));
        tile[j] = sum;
    }
}

rp_status KERNEL(csc_adjoint)(const rp_csc *s, const rp_matrix *y,
                              const rp_matrix *out) {
    if (worth_a_panel(y->rows, s->k))
        return KERNEL(gather_tiles)(gather_columns, (void *)s, y, out);
    const real *values = s->values;
    for (int64_t i = 0; i < y->rows; i++) {
        for (int64_t j = 0; j < out->cols; j++) {
            real sum = 0;
            for (int64_t e = s->indptr[j]; e < s->indptr[j + 1]; e++)
                sum += row_of(y, i)[s->rows[e] * y->col_stride] * values[e];
            row_of(out, i)[j] = sum;
        }
    }
    return RP_OK;
}
