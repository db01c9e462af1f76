/* Sparse rows times an operator with nnz signs in each column.
 *
 * Adding to scattered outputs takes scalar code, whose instructions are the whole cost.
 * Each output has two sums, one for each sign, so an entry takes only a load, an add
 * and a store. The two sums grow even where their difference does not, which loses
 * accuracy, so a long row folds them into the output from time to time. */
#pragma once
#include "signs.h"

enum { VALUES_AHEAD = 24 }; /* between the prefetch of a column and its use */

/* Adds values `start` up to `stop` of a batch. If `columns` is NULL, `e` holds their
 * places. If not, `e` is the whole table, and `columns` goes on past the batch. */
RP_INLINE void add_stored(int64_t nnz, sign_entries e, const int64_t *columns,
                          const real *x, int64_t start, int64_t stop, real scale,
                          real *sums) {
    for (int64_t j = start; j < stop; j++) {
        const uint32_t *entry = e.at + (columns ? columns[j] : j) * e.by_column;
        for (int64_t t = 0; columns && t < nnz; t += CACHE_LINE / sizeof *entry)
            RP_PREFETCH_NEAR(e.at + columns[j + VALUES_AHEAD] * e.by_column + t);
        const real term = scale * x[j];
        RP_UNROLL_8 for (int64_t t = 0; t < nnz; t++, entry += e.by_entry)
            sums[columns ? *entry << 1 | *entry >> 31 : *entry] += term;
    }
}

/* Moves the differences of the sums into y, or unless it is the `first` time, onto y.
 */
RP_INLINE void fold_some(real *sums, int64_t n, int first, real *y) {
    const vec difference = v_differences(v_load(sums), v_load(sums + LANES));
    v_store_some(y, first ? difference : v_add(v_load_some(y, n), difference), n);
    v_store(sums, v_set(0)), v_store(sums + LANES, v_set(0));
}

RP_NO_INLINE void fold(real *sums, int64_t k, int first, real *y) {
    int64_t r = 0;
    for (; r + LANES <= k; r += LANES) fold_some(sums + 2 * r, LANES, first, y + r);
    if (r < k) fold_some(sums + 2 * r, k - r, first, y + r);
}

/* Batches run across the ends of rows, so short rows waste no lanes of Philox. */
static rp_status signs_csr_with(const rp_signs *s, const rp_csr *x,
                                const rp_matrix *out, uint32_t *made, real *sums) {
    const int64_t end = index_at(x->indptr, x->rows);
    const int64_t per_fold = most(BATCH, 32 * s->k / s->nnz);
    int64_t p = index_at(x->indptr, 0), batch = p - BATCH;
    int64_t columns[BATCH + VALUES_AHEAD] = {0};
    sign_entries e = {s->table, s->nnz, 1};
    if (p < 0 || end > x->stored) return RP_BAD_INDEX;
    memset(sums, 0, 2 * (s->k + LANES) * sizeof(real));

    for (int64_t i = 0; i < x->rows; i++) {
        const int64_t row_start = p, row_end = index_at(x->indptr, i + 1);
        if (row_end < p || row_end > end) return RP_BAD_INDEX;
        do {
            const int64_t fold_start = p, fold_end = least(row_end, p + per_fold);
            for (int64_t stop; p < fold_end; p = stop) {
                if (p == batch + BATCH) {
                    batch = p;
                    if (!read_columns(x, p, least(BATCH + VALUES_AHEAD, end - p),
                                      columns))
                        return RP_BAD_INDEX;
                    if (!s->table)
                        e = KERNEL(make_signs)(s, AS_PLACES, columns,
                                               least(BATCH, end - p), made);
                }
                stop = least(fold_end, batch + BATCH);
                const real *values = (const real *)x->data + batch;
                if (s->table)
                    SPECIALISE(add_stored, s->nnz, e, columns, values, p - batch,
                               stop - batch, (real)s->scale, sums);
                else
                    SPECIALISE(add_stored, s->nnz, e, NULL, values, p - batch,
                               stop - batch, (real)s->scale, sums);
            }
            fold(sums, s->k, fold_start == row_start, row_of(out, i));
        } while (p < row_end);
    }
    return RP_OK;
}

rp_status KERNEL(signs_csr)(const rp_signs *s, const rp_csr *x, const rp_matrix *out) {
    uint32_t *made = new_made(s);
    real *sums = scratch_new(2 * (s->k + LANES), sizeof(real));
    const rp_status status =
        made && sums ? signs_csr_with(s, x, out, made, sums) : RP_NO_MEMORY;
    scratch_free(sums);
    scratch_free(made);
    return status;
}
