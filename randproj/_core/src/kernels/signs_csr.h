/* Sparse rows times an operator with nnz signs in each column.
 *
 * Adding to scattered outputs takes scalar code, whose instructions are the whole cost.
 * Each output has two sums, one for each sign, so an entry takes only a load, an add
 * and a store. The two sums grow even where their difference does not, which loses
 * accuracy, so a long row folds them into the output from time to time. */
#pragma once
#include "signs.h"

/* Adds values `start` up to `stop` of a batch. If `next` is NULL, `e` holds their
 * places. If not, `e` is the whole table, which is read at `columns` and prefetched at
 * `next`, the columns of the next batch. */
RP_INLINE void add_stored(int64_t nnz, sign_entries e, const int64_t *columns,
                          const int64_t *next, const real *x, int64_t start,
                          int64_t stop, real scale, real *sums) {
    for (int64_t j = start; j < stop; j++) {
        const uint32_t *entry = e.at + (next ? columns[j] : j) * e.by_column;
        if (next) RP_PREFETCH(e.at + next[j] * e.by_column);
        const real term = scale * x[j];
        RP_UNROLL_8 for (int64_t t = 0; t < nnz; t++, entry += e.by_entry)
            sums[next ? *entry << 1 | *entry >> 31 : *entry] += term;
    }
}

RP_INLINE void fold(real *restrict sums, int64_t k, int first, real *restrict y) {
    if (first)
        for (int64_t r = 0; r < k; r++) y[r] = sums[2 * r] - sums[2 * r + 1];
    else
        for (int64_t r = 0; r < k; r++) y[r] += sums[2 * r] - sums[2 * r + 1];
    memset(sums, 0, 2 * k * sizeof(real));
}

/* Batches run across the ends of rows, so short rows waste no lanes of Philox. */
static rp_status signs_csr_with(const rp_signs *s, const rp_csr *x,
                                const rp_matrix *out, uint32_t *made, real *sums) {
    const int64_t end = index_at(x->indptr, x->rows);
    const int64_t per_fold = most(BATCH, 32 * s->k / s->nnz);
    int64_t p = index_at(x->indptr, 0), batch = p - BATCH, lists[2][BATCH] = {{0}};
    int64_t *columns = lists[0], *next = lists[1];
    sign_entries e = {s->table, s->nnz, 1};
    if (p < 0 || end > x->stored || !read_columns(x, p, least(BATCH, end - p), next))
        return RP_BAD_INDEX;
    memset(sums, 0, 2 * s->k * sizeof(real));

    for (int64_t i = 0; i < x->rows; i++) {
        const int64_t row_start = p, row_end = index_at(x->indptr, i + 1);
        if (row_end < p || row_end > end) return RP_BAD_INDEX;
        do {
            const int64_t fold_start = p, fold_end = least(row_end, p + per_fold);
            for (int64_t stop; p < fold_end; p = stop) {
                if (p == batch + BATCH) {
                    int64_t *const used = columns;
                    batch = p, columns = next, next = used;
                    if (!read_columns(x, p + BATCH, least(BATCH, end - p - BATCH),
                                      next))
                        return RP_BAD_INDEX;
                    if (!s->table)
                        e = KERNEL(make_signs)(s, AS_PLACES, columns,
                                               least(BATCH, end - p), made);
                }
                stop = least(fold_end, batch + BATCH);
                const real *values = (const real *)x->data + batch;
                if (s->table)
                    SPECIALISE(add_stored, s->nnz, e, columns, next, values, p - batch,
                               stop - batch, (real)s->scale, sums);
                else
                    SPECIALISE(add_stored, s->nnz, e, NULL, NULL, values, p - batch,
                               stop - batch, (real)s->scale, sums);
            }
            fold(sums, s->k, fold_start == row_start, row_of(out, i));
        } while (p < row_end);
    }
    return RP_OK;
}

rp_status KERNEL(signs_csr)(const rp_signs *s, const rp_csr *x, const rp_matrix *out) {
    uint32_t *made = new_made(s);
    real *sums = scratch_new(2 * s->k, sizeof(real));
    const rp_status status =
        made && sums ? signs_csr_with(s, x, out, made, sums) : RP_NO_MEMORY;
    scratch_free(sums);
    scratch_free(made);
    return status;
}
