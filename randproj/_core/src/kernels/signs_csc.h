/* Some rows of a CSC matrix times an operator with nnz signs in each column.
 *
 * Each call reads all indices and keeps the values in its rows. So threads share all
 * the work that follows, and none needs a copy of the whole matrix. */
#pragma once
#include "signs.h"

enum { CACHED_OUTPUT = 1 << 14 }; /* cache lines */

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

/* Adds each value to the output as it comes. */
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

enum { OTHERS = 8 }; /* counters that the other rows take by turns, to spare a branch */

/* Adds to counts[i] the values of row first + i, for i < rows. */
static void count_rows(const rp_csr x, uint64_t first, uint64_t rows, int64_t *counts) {
    const int64_t end = least(index_at(x.indptr, x.rows), x.stored);
    for (int64_t p = most(index_at(x.indptr, 0), 0); p < end; p++) {
        const uint64_t i = (uint64_t)index_at(x.indices, p) - first;
        const uint64_t other = rows + (uint64_t)p % OTHERS;
        counts[i < other ? i : other]++;
    }
}

/* Puts those of row first + i from next[i] on. Returns 0 if an index is invalid. */
static int place_rows(const rp_csr x, uint64_t first, uint64_t rows, int64_t *next,
                      int64_t room, int32_t *columns, real *values) {
    for (int64_t j = 0; j < x.rows; j++) {
        const int64_t start = index_at(x.indptr, j), end = index_at(x.indptr, j + 1);
        if (start < 0 || end < start || end > x.stored) return 0;
        for (int64_t p = start; p < end; p++) {
            const uint64_t row = (uint64_t)index_at(x.indices, p);
            if (row >= (uint64_t)x.cols) return 0;
            if (row - first >= rows) continue;
            const int64_t at = next[row - first]++;
            if (at >= room) return 0;
            columns[at] = (int32_t)j, values[at] = ((const real *)x.data)[p];
        }
    }
    return 1;
}

/* Sorts the values into rows, and multiplies those. */
static rp_status csc_by_rows(const rp_signs *s, const rp_csr x, int64_t first,
                             const rp_matrix *out) {
    const int64_t rows = out->rows;
    int64_t *indptr = scratch_new(2 + rows + OTHERS, sizeof(int64_t));
    if (!indptr) return RP_NO_MEMORY;
    memset(indptr, 0, (2 + rows + OTHERS) * sizeof(int64_t));
    count_rows(x, first, rows, indptr + 2);
    for (int64_t i = 0; i < rows; i++) indptr[i + 2] += indptr[i + 1];

    /* As values are placed, the start of each row moves to its end. */
    const int64_t stored = indptr[rows + 1];
    real *values = scratch_new(stored, sizeof(real) + sizeof(int32_t));
    rp_status status = values ? RP_BAD_INDEX : RP_NO_MEMORY;
    if (values) {
        int32_t *columns = (int32_t *)(values + stored);
        const rp_csr sorted = {values, {columns, 0}, {indptr, 1}, rows, x.rows, stored};
        if (place_rows(x, first, rows, indptr + 1, stored, columns, values))
            status = KERNEL(signs_csr)(s, &sorted, out);
    }
    scratch_free(values), scratch_free(indptr);
    return status;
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

/* Sorting a value pays if it would otherwise touch several lines that are not in cache.
 * The copy is at most twice the size of the output. */
RP_INLINE int worth_sorting(const rp_signs *s, const rp_csr x) {
    const int64_t lines = s->k / LINE;
    return least(s->nnz, lines) > 2 && x.cols > CACHED_OUTPUT / lines &&
           x.stored / x.cols < s->k && x.rows <= INT32_MAX;
}

/* A column of a panel costs about as much as one stored value, so the fewer win. */
rp_status KERNEL(signs_csc)(const rp_signs *s, const rp_csr *transpose, int64_t first,
                            const rp_matrix *out) {
    const rp_csr x = *transpose;
    const double columns = (double)x.rows * (double)ceil_div(x.cols, LINE);
    if (worth_a_panel(x.cols, s->k) && (double)x.stored > columns)
        return csc_by_tiles(s, x, first, out);
    return (worth_sorting(s, x) ? csc_by_rows : csc_by_values)(s, x, first, out);
}
