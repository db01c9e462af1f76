/* Rows are transposed into tiles here, and products go through them tile by tile. */
#pragma once
#include "panel.h"

/* Transposes LANES rows of one vector each. */
RP_INLINE void transpose_square(const real *from, int64_t from_stride, real *to,
                                int64_t to_stride) {
    vec r[LANES];
    RP_UNROLL for (int l = 0; l < LANES; l++) r[l] = v_load(from + l * from_stride);
    v_transpose(r);
    RP_UNROLL for (int l = 0; l < LANES; l++) v_store(to + l * to_stride, r[l]);
}

/* Transposes the first `rows` and `cols` of such a square, and writes `width` values to
 * each new row. If it were inlined, every tile would pay for its addresses. */
RP_NO_INLINE void transpose_edge(const real *from, int64_t from_stride, int64_t rows,
                                 int64_t cols, real *to, int64_t to_stride,
                                 int64_t width) {
    vec r[LANES];
    RP_UNROLL for (int l = 0; l < LANES; l++) r[l] =
        l < rows ? v_load_some(from + l * from_stride, cols) : v_set(0);
    v_transpose(r);
    RP_UNROLL for (int l = 0; l < LANES; l++) if (l < cols)
        v_store_some(to + l * to_stride, r[l], width);
}

/* Whether pack must prefetch input in C order, or a tile_action does that. */
typedef enum { FETCH, FETCHED } fetching;

/* Transposes x from [i0][j0] on into panels: tile[p * pitch + j] gets column j0 + j of
 * panel p. Lanes beyond the last row hold zero. */
static void pack(const rp_matrix *x, int64_t i0, int64_t rows, int64_t j0, int64_t cols,
                 panel_column *tile, int64_t pitch, fetching lines) {
    const real *corner = row_of(x, i0) + j0 * x->col_stride;
    const int64_t height = ceil_div(rows, LINE) * LINE;
    if (x->col_stride != 1) {
        const uintptr_t ahead = (uintptr_t)(8 * x->col_stride) * sizeof(real);
        for (int64_t j = 0; j < cols; j++) {
            const real *column = corner + j * x->col_stride;
            for (int64_t i = 0; i < height; i += LANES) {
                RP_PREFETCH((uintptr_t)column + i * sizeof(real) + ahead);
                PART_OF(tile, pitch, i, j) =
                    i < rows ? v_load_some(column + i, rows - i) : v_set(0);
            }
        }
        return;
    }
    const int64_t stride = x->row_stride;
    for (int64_t i = 0; i < height; i += LANES) {
        const real *from = corner + least(i, rows - 1) * stride;
        real *to = (real *)&PART_OF(tile, pitch, i, 0);
        int64_t j = 0;
        for (; i + LANES <= rows && j + LANES <= cols; j += LANES) {
            if (lines == FETCH) {
                RP_UNROLL for (int l = 0; l < LANES; l++)
                    RP_PREFETCH((uintptr_t)(from + j + l * stride) + 4 * CACHE_LINE);
            }
            transpose_square(from + j, stride, to + j * LINE, LINE);
        }
        for (; j < cols; j += LANES)
            transpose_edge(from + j, stride, rows - i, cols - j, to + j * LINE, LINE,
                           LANES);
    }
}

void KERNEL(unpack)(const panel_column *tile, int64_t pitch, const rp_matrix *out,
                    int64_t i0, int64_t rows, int64_t j0, int64_t cols) {
    const int64_t stride = out->row_stride;
    for (int64_t i = 0; i < rows; i += LANES) {
        const real *from = (const real *)&PART_OF(tile, pitch, i, 0);
        real *to = row_of(out, i0 + i) + j0;
        int64_t j = 0;
        for (; i + LANES <= rows && j + LANES <= cols; j += LANES)
            transpose_square(from + j * LINE, LINE, to + j, stride);
        for (; j < cols; j += LANES)
            transpose_edge(from + j * LINE, LINE, cols - j, rows - i, to + j, stride,
                           cols - j);
    }
}

/* Finds the tile at column j of the panel at row i. If the rows end before that, it is
 * as many tiles further on, in a later panel. */
RP_INLINE later_tile find_tile(const rp_matrix *x, int64_t i, int64_t j,
                               int64_t width) {
    if (j >= x->cols) {
        const int64_t across = ceil_div(x->cols, width), tile = ceil_div(j, width);
        i += tile / across * LINE, j = tile % across * width;
    }
    const uintptr_t stride = (uintptr_t)x->row_stride * sizeof(real);
    return (later_tile){(uintptr_t)x->data + i * stride + j * sizeof(real), stride};
}

rp_status KERNEL(scatter_tiles)(tile_plan plan, const rp_matrix *x,
                                const rp_matrix *out) {
    const int64_t k = out->cols, block = rows_per_block(x, k);
    const int64_t pitch = most(TILE, plan.width);
    panel_column *tile = scratch_new(block / LINE * (pitch + k), sizeof(panel_column));
    if (!tile) return RP_NO_MEMORY;
    for (int64_t i = 0; i < x->rows; i += block) {
        const int64_t rows = least(block, x->rows - i), panels = ceil_div(rows, LINE);
        panel_column *sums = tile + panels * pitch;
        if (plan.onto_out)
            pack(out, i, rows, 0, k, sums, k, FETCH);
        else
            memset(sums, 0, panels * k * sizeof(panel_column));
        for (int64_t j = 0, cols; j < x->cols; j += cols) {
            cols = plan.width ? least(plan.width, x->cols - j) : tile_width(x, j);
            pack(x, i, rows, j, cols, tile, pitch, plan.later ? FETCHED : FETCH);
            if (plan.later && x->col_stride == 1)
                *plan.later = find_tile(x, i, j + most(4 * TILE, pitch), pitch);
            for (int64_t p = 0; p < panels; p++)
                plan.add(plan.op, j, cols, tile + p * pitch, sums + p * k);
        }
        KERNEL(unpack)(sums, k, out, i, rows, 0, k);
    }
    scratch_free(tile);
    return RP_OK;
}

rp_status KERNEL(gather_tiles)(tile_action *fill, void *op, const rp_matrix *y,
                               const rp_matrix *out) {
    panel_column *tile = scratch_new(TILE + y->cols, sizeof(panel_column));
    if (!tile) return RP_NO_MEMORY;
    for (int64_t i = 0; i < y->rows; i += LINE) {
        const int64_t rows = least(LINE, y->rows - i);
        pack(y, i, rows, 0, y->cols, tile + TILE, 0, FETCH);
        for (int64_t j = 0, cols; j < out->cols; j += cols) {
            cols = tile_width(out, j);
            fill(op, j, cols, tile, tile + TILE);
            KERNEL(unpack)(tile, 0, out, i, rows, j, cols);
        }
    }
    scratch_free(tile);
    return RP_OK;
}

void KERNEL(copy)(const rp_matrix *x, const rp_matrix *out) {
    enum { PANELS = 8 };
    panel_column tile[PANELS * TILE];
    for (int64_t i = 0; i < x->rows; i += PANELS * LINE) {
        for (int64_t j = 0; j < x->cols; j += TILE) {
            const int64_t rows = least(PANELS * LINE, x->rows - i);
            const int64_t cols = least(TILE, x->cols - j);
            pack(x, i, rows, j, cols, tile, TILE, FETCH);
            KERNEL(unpack)(tile, TILE, out, i, rows, j, cols);
        }
    }
}
