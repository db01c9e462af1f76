/* The streaming update: one block of a matrix, added to all of its sketches. */
#pragma once
#include "signs.h"

/* The input is cut into square cells, which stay in cache while all sketches read
 * them. */
enum { CELL = 512 };

RP_INLINE rp_matrix window(const rp_matrix *x, int64_t i, int64_t rows, int64_t j,
                           int64_t cols) {
    return (rp_matrix){row_of(x, i) + j * x->col_stride, rows, cols, x->row_stride,
                       x->col_stride};
}

/* A single row may have any row_stride, but its transpose must have a stride of 1. */
RP_INLINE rp_matrix transposed(rp_matrix x) {
    return (rp_matrix){x.data, x.cols, x.rows, x.col_stride,
                       x.rows == 1 ? 1 : x.row_stride};
}

/* out += x S^T, for at most CELL columns. Their entries are made once, into `table`. */
static rp_status add_cell(rp_signs s, uint32_t *table, const rp_matrix *x,
                          const rp_matrix *out) {
    int64_t columns[CELL];
    for (int64_t j = 0; j < x->cols; j++) columns[j] = j;
    if (KERNEL(signs_table)(&s, columns, x->cols, table) != RP_OK) return RP_NO_MEMORY;
    s.table = table;

    /* A panel transposes all k sums twice, which only enough columns repay. */
    if (worth_a_panel(x->rows, s.k) && x->cols * s.nnz * LINE > 2 * s.k) {
        signs_source source = {.signs = &s, .first = -1};
        return KERNEL(scatter_tiles)(
            (tile_plan){
                .op = &source, .add = KERNEL(add_signs), .width = TILE, .onto_out = 1},
            x, out);
    }
    for (int64_t i = 0; i < x->rows; i++)
        add_row(s.nnz, (sign_entries){table, s.nnz, 1}, row_of(x, i), x->col_stride,
                x->cols, (real)s.scale, row_of(out, i));
    return RP_OK;
}

RP_INLINE int64_t most_nnz(const rp_sketch *parts, int64_t count) {
    int64_t nnz = 0;
    for (int64_t p = 0; p < count; p++) nnz = most(nnz, parts[p].map.nnz);
    return nnz;
}

rp_status KERNEL(sketch_dense)(const rp_sketch *parts, int64_t count,
                               const rp_matrix *x) {
    uint32_t *table = scratch_new(CELL * most_nnz(parts, count), sizeof(uint32_t));
    rp_status status = table ? RP_OK : RP_NO_MEMORY;
    for (int64_t i = 0; i < x->rows; i += CELL) {
        for (int64_t j = 0; j < x->cols; j += CELL) {
            const rp_matrix cell =
                window(x, i, least(CELL, x->rows - i), j, least(CELL, x->cols - j));
            for (int64_t p = 0; p < count && status == RP_OK; p++) {
                const int flip = parts[p].transposed;
                const rp_matrix rows = flip ? transposed(cell) : cell;
                rp_signs map = parts[p].map;
                const rp_matrix out =
                    window(&parts[p].out, flip ? j : i, rows.rows, 0, map.k);
                map.first += flip ? i : j;
                status = add_cell(map, table, &rows, &out);
            }
        }
    }
    scratch_free(table);
    return status;
}

rp_status KERNEL(sketch_entries)(const rp_sketch *parts, int64_t count,
                                 const int64_t *rows, const int64_t *cols,
                                 const void *values, int64_t stored) {
    enum { AHEAD = 4 }; /* how many values ahead the outputs are prefetched */
    for (int64_t p = 0; p < count; p++) {
        const int64_t *targets = parts[p].transposed ? cols : rows;
        for (int64_t e = 0; e < stored; e++)
            if ((uint64_t)targets[e] >= (uint64_t)parts[p].out.rows)
                return RP_BAD_INDEX;
    }
    uint32_t *made = scratch_new(BATCH * most_nnz(parts, count), sizeof(uint32_t));
    if (!made) return RP_NO_MEMORY;

    for (int64_t first = 0; first < stored; first += BATCH) {
        const int64_t batch = least(BATCH, stored - first);
        const real *x = (const real *)values + first;
        for (const rp_sketch *part = parts; part < parts + count; part++) {
            const int64_t *targets = (part->transposed ? cols : rows) + first;
            const int64_t *sources = (part->transposed ? rows : cols) + first;
            const int64_t nnz = part->map.nnz;
            KERNEL(make_signs)(&part->map, AS_ENTRIES, sources, batch, made);
            for (int64_t e = 0; e < batch; e++) {
                if (e + AHEAD < batch && targets[e + AHEAD] != targets[e]) {
                    const real *later = row_of(&part->out, targets[e + AHEAD]);
                    for (int64_t t = 0; t < nnz; t++)
                        RP_PREFETCH(later + (made[t * BATCH + e + AHEAD] & ROW_BITS));
                }
                add_row(nnz, (sign_entries){made + e, 1, BATCH}, x + e, 1, 1,
                        (real)part->map.scale, row_of(&part->out, targets[e]));
            }
        }
    }
    scratch_free(made);
    return RP_OK;
}
