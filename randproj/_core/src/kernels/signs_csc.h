/* Some rows of a CSC matrix times an operator with nnz signs in each column.
 *
 * Each call reads all indices and keeps the values in its rows. That costs less than
 * sorting them into rows, and the output of a few rows stays in cache. */
#pragma once
#include "signs.h"

typedef struct {
    int64_t count, rows[BATCH], columns[BATCH];
    real values[BATCH];
} kept_values;

RP_INLINE void add_kept(int64_t nnz, sign_entries e, const int64_t *at,
                        const kept_values *kept, real scale, const rp_matrix *out) {
    for (int64_t j = 0; j < kept->count; j++) {
        const sign_entries own = {e.at + (at ? at[j] : j) * e.by_column, 0, e.by_entry};
        add_row(nnz, own, kept->values + j, 1, 1, scale, row_of(out, kept->rows[j]));
    }
}

RP_NO_INLINE void flush_kept(const rp_signs *s, const kept_values *kept, uint32_t *made,
                             const rp_matrix *out) {
    const sign_entries e =
        s->table ? (sign_entries){s->table, s->nnz, 1}
                 : KERNEL(make_signs)(s, AS_ENTRIES, kept->columns, kept->count, made);
    SPECIALISE(add_kept, s->nnz, e, s->table ? kept->columns : NULL, kept,
               (real)s->scale, out);
}

static rp_status csc_by_values(const rp_signs *s, const rp_csr x, int64_t first,
                               const rp_matrix *out) {
    const uint64_t rows = (uint64_t)out->rows;
    uint32_t *made = new_made(s);
    if (!made) return RP_NO_MEMORY;
    for (int64_t i = 0; i < out->rows; i++) clear_row(out, i);
    kept_values kept;
    int64_t count = 0, bad = 0;
    for (int64_t j = 0; j < x.rows && !bad; j++) {
        const int64_t start = index_at(x.indptr, j), end = index_at(x.indptr, j + 1);
        if ((bad = start < 0 || end < start || end > x.stored)) break;
        for (int64_t p = start; p < end; p++) {
            const uint64_t row = (uint64_t)index_at(x.indices, p);
            bad |= row >= (uint64_t)x.cols;
            kept.rows[count] = (int64_t)(row - (uint64_t)first);
            kept.columns[count] = j, kept.values[count] = ((const real *)x.data)[p];
            count += row - (uint64_t)first < rows; /* no branch to mispredict */
            if (count < BATCH) continue;
            kept.count = count, count = 0;
            flush_kept(s, &kept, made, out);
        }
    }
    kept.count = count;
    flush_kept(s, &kept, made, out);
    scratch_free(made);
    return bad ? RP_BAD_INDEX : RP_OK;
}

/* Spreads the values of a strip into dense tiles, and multiplies those. */
static rp_status csc_by_tiles(const rp_signs *s, const rp_csr x, int64_t first,
                              const rp_matrix *out) {
    const int64_t k = s->k, panels = ceil_div(out->rows, LINE);
    signs_source source = new_source(s);
    panel_column *tile = scratch_new(panels * (TILE + k), sizeof(panel_column));
    if (!tile || !source.made) {
        scratch_free(tile), scratch_free(source.made);
        return RP_NO_MEMORY;
    }
    panel_column *sums =
        memset(tile + panels * TILE, 0, panels * k * sizeof(panel_column));
    int bad = 0;
    for (int64_t j0 = 0; j0 < x.rows && !bad; j0 += TILE) {
        const int64_t cols = least(TILE, x.rows - j0);
        real *cells = memset(tile, 0, panels * TILE * sizeof(panel_column));
        for (int64_t j = 0; j < cols && !bad; j++) {
            const int64_t start = index_at(x.indptr, j0 + j);
            const int64_t end = index_at(x.indptr, j0 + j + 1);
            bad = start < 0 || end < start || end > x.stored;
            for (int64_t p = start; p < end && !bad; p++) {
                const uint64_t row = (uint64_t)index_at(x.indices, p);
                const uint64_t i = row - (uint64_t)first;
                bad = row >= (uint64_t)x.cols;
                if (i < (uint64_t)out->rows)
                    cells[(i / LINE * TILE + j) * LINE + i % LINE] +=
                        ((const real *)x.data)[p];
            }
        }
        for (int64_t p = 0; p < panels; p++)
            KERNEL(add_signs)(&source, j0, cols, tile + p * TILE, sums + p * k);
    }
    KERNEL(unpack)(sums, k, out, 0, out->rows, 0, k);
    scratch_free(tile), scratch_free(source.made);
    return bad ? RP_BAD_INDEX : RP_OK;
}

/* A column of a panel costs about as much as one stored value, so the fewer win. */
rp_status KERNEL(signs_csc)(const rp_signs *s, const rp_csr *transpose, int64_t first,
                            const rp_matrix *out) {
    const rp_csr x = *transpose;
    const double columns = (double)x.rows * (double)ceil_div(x.cols, LINE);
    return worth_a_panel(x.cols, s->k) && (double)x.stored > columns
               ? csc_by_tiles(s, x, first, out)
               : csc_by_values(s, x, first, out);
}
