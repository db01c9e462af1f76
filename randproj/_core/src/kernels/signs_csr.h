/* Sparse rows times an operator with nnz signs in each column.
 *
 * Adding to scattered outputs takes scalar code, whose stores are most of the cost.
 * Each output has two sums, one for each sign, so an entry takes only a load, an add
 * and a store. The two sums grow even where their difference does not, which loses
 * accuracy, so a long row folds them into the output from time to time. A short row
 * would spend its time on the fold, so it is added straight to the output. */
#pragma once
#include "signs.h"

enum { VALUES_AHEAD = 24 }; /* between the prefetch of a column and its use */

typedef enum { FROM_PLACES, FROM_TABLE, FROM_SEED } sign_origin;

/* Up to BATCH stored values. Their columns go on past the batch, to be prefetched. */
typedef struct {
    const rp_signs *signs;
    sign_origin origin;
    const real *values;
    uint32_t *made; /* their places, if those come from the seed */
    int64_t columns[BATCH + VALUES_AHEAD];
} value_batch;

/* Takes a batch from stored value p on. Returns 0 if a column is invalid. */
RP_INLINE int read_batch(value_batch *batch, const rp_csr *x, int64_t p, int64_t end) {
    const int64_t index_size = x->indices.is_64 ? 8 : 4;
    batch->values = (const real *)x->data + p;
    for (int64_t later = p + 2 * BATCH; later < least(p + 3 * BATCH, end); later += 8) {
        RP_PREFETCH_NEAR((const char *)x->indices.data + later * index_size);
        RP_PREFETCH_NEAR((const real *)x->data + later);
    }
    if (!read_columns(x, p, least(BATCH + VALUES_AHEAD, end - p), batch->columns))
        return 0;
    if (batch->origin == FROM_SEED)
        KERNEL(make_signs)(batch->signs, AS_PLACES, batch->columns,
                           least(BATCH, end - p), batch->made);
    return 1;
}

RP_INLINE void prefetch_column(const void *table, int64_t column, int64_t bytes) {
    const char *start = (const char *)table + column * bytes;
    for (int64_t at = 0; at < bytes; at += CACHE_LINE) RP_PREFETCH_NEAR(start + at);
    if (bytes & (bytes - 1)) RP_PREFETCH_NEAR(start + bytes - 1);
}

/* The sums are the output itself if the row goes `straight`. */
RP_INLINE void add_at(int straight, uint32_t place, const real term[2], real *sums) {
    if (straight)
        sums[place >> 1] += term[place & 1];
    else
        sums[place] += term[0];
}

/* Adds values `start` up to `stop` of a batch to the sums. */
RP_INLINE void add_loop(int straight, sign_origin origin, int64_t nnz,
                        const value_batch *batch, int64_t start, int64_t stop,
                        real *sums) {
    const rp_signs s = *batch->signs;
    const int64_t paired = origin == FROM_PLACES ? nnz - nnz % 2 : 0;
    for (int64_t j = start; j < stop; j++) {
        const int64_t later = batch->columns[j + VALUES_AHEAD];
        if (origin == FROM_PLACES) prefetch_column(s.places, later, 2 * nnz);
        if (origin == FROM_TABLE) prefetch_column(s.table, later, 4 * nnz);
        const int64_t top = batch->columns[j] * nnz;
        const real value = (real)s.scale * batch->values[j], term[2] = {value, -value};
        int64_t t = 0;
        /* Loads are scarce, so one takes two places. Their order does not matter. */
        RP_UNROLL_8 for (; t < paired; t += 2) {
            uint32_t pair;
            memcpy(&pair, s.places + top + t, sizeof pair);
            add_at(straight, pair & 0xFFFF, term, sums);
            add_at(straight, pair >> 16, term, sums);
        }
        RP_UNROLL_8 for (; t < nnz; t++) {
            const uint32_t place = origin == FROM_PLACES  ? s.places[top + t]
                                   : origin == FROM_TABLE ? place_of(s.table[top + t])
                                                          : batch->made[t * BATCH + j];
            add_at(straight, place, term, sums);
        }
    }
}

/* Calls add_loop with its first arguments as constants, as SPECIALISE does. */
#define ADD_BY_NNZ(straight, origin, ...)                                              \
    (nnz == 8   ? add_loop(straight, origin, 8, __VA_ARGS__)                           \
     : nnz == 1 ? add_loop(straight, origin, 1, __VA_ARGS__)                           \
                : add_loop(straight, origin, nnz, __VA_ARGS__))
#define ADD_FROM(origin, ...)                                                          \
    (straight ? ADD_BY_NNZ(1, origin, __VA_ARGS__) : ADD_BY_NNZ(0, origin, __VA_ARGS__))

RP_NO_INLINE void add_stored(int straight, const value_batch *batch, int64_t start,
                             int64_t stop, real *sums) {
    const int64_t nnz = batch->signs->nnz;
    if (batch->origin == FROM_PLACES)
        ADD_FROM(FROM_PLACES, batch, start, stop, sums);
    else if (batch->origin == FROM_TABLE)
        ADD_FROM(FROM_TABLE, batch, start, stop, sums);
    else
        ADD_FROM(FROM_SEED, batch, start, stop, sums);
}

/* Moves the differences of the sums into y, or unless it is the `first` time, onto y.
 */
RP_INLINE void fold_some(real *sums, int64_t n, int first, real *y) {
    const vec difference = v_differences(v_load(sums), v_load(sums + LANES));
    v_store_some(y, first ? difference : v_add(v_load_some(y, n), difference), n);
    v_store(sums, v_set(0)), v_store(sums + LANES, v_set(0));
}

/* Meanwhile it fetches the `next` row of the output, whose stores then need not wait.
 */
RP_NO_INLINE void fold(real *sums, int64_t k, int first, real *y, const real *next) {
    int64_t r = 0;
    for (; r + LANES <= k; r += LANES) {
        RP_PREFETCH(next + r);
        fold_some(sums + 2 * r, LANES, first, y + r);
    }
    if (r < k) fold_some(sums + 2 * r, k - r, first, y + r);
}

/* Batches run across the ends of rows, so short rows waste no lanes of Philox. */
static rp_status signs_csr_with(const rp_signs *s, const rp_csr *x,
                                const rp_matrix *out, uint32_t *made, real *sums) {
    const int64_t end = index_at(x->indptr, x->rows);
    const int64_t per_fold = most(BATCH, 32 * s->k / s->nnz), few = s->k / s->nnz / 4;
    const sign_origin origin = s->places  ? FROM_PLACES
                               : s->table ? FROM_TABLE
                                          : FROM_SEED;
    value_batch batch = {.signs = s, .origin = origin, .made = made};
    int64_t p = index_at(x->indptr, 0), batch_start = p - BATCH;
    if (p < 0 || end > x->stored) return RP_BAD_INDEX;
    memset(sums, 0, 2 * (s->k + LANES) * sizeof(real));

    for (int64_t i = 0; i < x->rows; i++) {
        const int64_t row_start = p, row_end = index_at(x->indptr, i + 1);
        if (row_end < p || row_end > end) return RP_BAD_INDEX;
        const int straight = row_end - p <= few;
        real *y = straight ? clear_row(out, i) : row_of(out, i);
        const real *next = row_of(out, least(i + 1, x->rows - 1));
        while (p < row_end) {
            const int64_t fold_start = p, fold_end = least(row_end, p + per_fold);
            for (int64_t stop; p < fold_end; p = stop) {
                if (p == batch_start + BATCH) {
                    if (!read_batch(&batch, x, p, end)) return RP_BAD_INDEX;
                    batch_start = p;
                }
                stop = least(fold_end, batch_start + BATCH);
                add_stored(straight, &batch, p - batch_start, stop - batch_start,
                           straight ? y : sums);
            }
            if (!straight) fold(sums, s->k, fold_start == row_start, y, next);
        }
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
