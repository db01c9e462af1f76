/* Dense rows times an operator with nnz signs in each column, or times its adjoint.
 *
 * Rows and panels both add up an output in the order of its entries, so a row gives
 * the same bits whichever rows come with it, on every instruction set.
 */
#pragma once
#include "signs.h"

/* Adds x to the sums of `count` entries. It reads them all before the first store,
 * since a processor may hold a load back until it knows where earlier stores go. */
enum { READ_TOGETHER = 4 };
RP_INLINE void add_to_sums(int count, const uint32_t *first, int64_t step,
                           panel_column x, panel_column *sums) {
    uint32_t entries[READ_TOGETHER];
    RP_EACH(t, count, 4, entries[t] = first[t * step]);
    RP_EACH(t, count, 4, {
        const uint32_t offset = entries[t] * CACHE_LINE; /* drops the sign */
        panel_column *sum = (panel_column *)((char *)sums + offset);
        *sum = p_add(*sum, p_flip(x, entries + t));
    });
}

RP_INLINE void add_panel(int64_t nnz, sign_entries e, const panel_column *tile,
                         int64_t cols, real scale, later_tile later,
                         panel_column *sums) {
    for (int64_t j = 0; j < cols; j++) {
        /* Row by row: the lines of a column may all compete for one set of the cache.
         */
        fetch_later(later, (uint64_t)j / (TILE / LINE), (uint64_t)j % (TILE / LINE));
        const uint32_t *entry = e.at + j * e.by_column;
        const panel_column x = p_mul(tile[j], p_set(scale));
        int64_t t = 0;
        for (; t + READ_TOGETHER <= nnz; t += READ_TOGETHER)
            add_to_sums(READ_TOGETHER, entry + t * e.by_entry, e.by_entry, x, sums);
        for (; t < nnz; t++) add_to_sums(1, entry + t * e.by_entry, 0, x, sums);
    }
}

RP_OUT_OF_LINE void KERNEL(add_signs)(void *op, int64_t first, int64_t cols,
                                      panel_column *tile, panel_column *sums) {
    signs_source *source = op;
    const rp_signs *s = source->signs;
    const sign_entries e = entries_at(source, first, cols);
    SPECIALISE(add_panel, s->nnz, e, tile, cols, (real)s->scale, source->later, sums);
}

/* A column of an operator that has one entry in each. */
typedef struct {
    uint32_t column, entry;
} lone_entry;

/* Sorts the columns by the group of 2^shift rows that has their entry, and keeps their
 * order within it: those of group g are order[ends[g - 1]] up to order[ends[g]]. */
static void sort_by_group(signs_source *source, int64_t d, int shift, int64_t groups,
                          uint32_t *ends, lone_entry *order) {
    memset(ends, 0, (groups + 1) * sizeof(uint32_t));
    for (int placing = groups == 1; placing < 2; placing++) {
        for (int64_t j = 0; j < d; j += BATCH) {
            const uint32_t *entries = entries_at(source, j, least(BATCH, d - j)).at;
            for (int64_t u = 0; u < least(BATCH, d - j); u++) {
                const uint32_t group = (entries[u] & ROW_BITS) >> shift;
                if (placing)
                    order[ends[group]++] = (lone_entry){(uint32_t)(j + u), entries[u]};
                else
                    ends[group + 1]++;
            }
        }
        for (int64_t g = 1; g < groups && !placing; g++) ends[g] += ends[g - 1];
    }
}

/* The product for one entry in each column and x in Fortran order, as in the sketch of
 * a tall matrix. Each column of a block is needed once. If all sums fit in the
 * last-level cache, the columns are read in order, which is twice as fast. If not, they
 * are sorted into groups that add to the same few outputs. */
static rp_status add_by_groups(signs_source *source, const rp_matrix *x,
                               const rp_matrix *out) {
    enum { AHEAD = 4, CACHED_LINES = 1 << 17 };
    const int64_t k = out->cols, d = x->cols, block = least(x->rows, 32 * LINE);
    const int64_t lines = ceil_div(block, LINE) | 1, pitch = lines * LINE;
    const int shift = k * lines <= CACHED_LINES ? 31 : log2_of(LANES);
    const int64_t size = least(k, (int64_t)1 << shift), groups = ceil_div(k, size);
    const vec scale = v_set((real)source->signs->scale);
    real *sums = scratch_new(size * pitch * sizeof(real) + d * sizeof(lone_entry) +
                                 (groups + 1) * sizeof(uint32_t),
                             1);
    if (!sums) return RP_NO_MEMORY;
    lone_entry *order = (lone_entry *)(sums + size * pitch);
    uint32_t *ends = (uint32_t *)(order + d);
    sort_by_group(source, d, shift, groups, ends, order);

    for (int64_t i = 0; i < x->rows; i += block) {
        const int64_t rows = least(block, x->rows - i);
        const real *top = row_of(x, i);
        for (int64_t first = 0, e = 0; first < k; first += size) {
            const int64_t count = least(size, k - first);
            memset(sums, 0, count * pitch * sizeof(real));
            for (const int64_t end = ends[first >> shift]; e < end; e++) {
                const lone_entry now = order[e], next = order[least(e + AHEAD, d - 1)];
                const real *column = top + now.column * x->col_stride;
                const real *later = top + next.column * x->col_stride;
                const vec factor = v_flip(scale, &now.entry);
                real *sum = sums + ((now.entry & ROW_BITS) - first) * pitch;
                for (int64_t u = 0; u < rows; u += LANES) {
                    if (u % LINE == 0) RP_PREFETCH(later + u);
                    const vec term = v_mul(v_load_some(column + u, rows - u), factor);
                    v_store(sum + u, v_add(v_load(sum + u), term));
                }
                RP_PREFETCH(later + rows - 1);
            }
            KERNEL(copy)(
                &(rp_matrix){sums, rows, count, 1, pitch},
                &(rp_matrix){row_of(out, i) + first, rows, count, out->row_stride, 1});
        }
    }
    scratch_free(sums);
    return RP_OK;
}

rp_status KERNEL(signs_dense)(const rp_signs *s, const rp_matrix *x,
                              const rp_matrix *out) {
    if (s->runs && worth_a_panel(x->rows, s->k))
        return KERNEL(signs_by_runs)(s, x, out);
    signs_source source = new_source(s);
    if (!source.made) return RP_NO_MEMORY;
    rp_status status = RP_OK;
    if (s->nnz == 1 && x->col_stride != 1 && x->rows > rows_per_block(x, s->k) &&
        x->cols <= ROW_BITS) {
        status = add_by_groups(&source, x, out);
    } else if (worth_a_panel(x->rows, s->k)) {
        /* With one add for each column, a prefetch would only slow the loop. */
        later_tile *later = s->nnz > 1 ? &source.later : NULL;
        status = KERNEL(scatter_tiles)(
            (tile_plan){.op = &source, .add = KERNEL(add_signs), .later = later}, x,
            out);
    } else {
        for (int64_t i = 0; i < x->rows; i++) clear_row(out, i);
        for (int64_t j = 0; j < x->cols; j += BATCH) {
            const int64_t cols = least(BATCH, x->cols - j);
            const sign_entries e = entries_at(&source, j, cols);
            for (int64_t i = 0; i < x->rows; i++)
                SPECIALISE(add_row, s->nnz, e, row_of(x, i) + j * x->col_stride,
                           x->col_stride, cols, (real)s->scale, row_of(out, i));
        }
    }
    scratch_free(source.made);
    return status;
}

RP_INLINE void gather_row(int64_t nnz, sign_entries e, const real *y, int64_t stride,
                          int64_t cols, real scale, real *x) {
    static const real sign[2] = {1, -1};
    for (int64_t j = 0; j < cols; j++) {
        const uint32_t *entry = e.at + j * e.by_column;
        real sum = 0;
        for (int64_t t = 0; t < nnz; t++, entry += e.by_entry)
            sum += y[(*entry & ROW_BITS) * stride] * sign[*entry >> 31];
        x[j] = scale * sum;
    }
}

RP_INLINE void gather_panel(int64_t nnz, sign_entries e, const panel_column *y,
                            int64_t cols, real scale, panel_column *tile) {
    for (int64_t j = 0; j < cols; j++) {
        const uint32_t *entry = e.at + j * e.by_column;
        panel_column sum = p_set(0);
        RP_UNROLL_8 for (int64_t t = 0; t < nnz; t++, entry += e.by_entry) sum =
            p_add(sum, p_flip(y[*entry & ROW_BITS], entry));
        tile[j] = p_mul(sum, p_set(scale));
    }
}

RP_NO_INLINE void gather_signs(void *op, int64_t first, int64_t cols,
                               panel_column *tile, panel_column *sums) {
    const rp_signs *s = ((signs_source *)op)->signs;
    const sign_entries e = entries_at(op, first, cols);
    SPECIALISE(gather_panel, s->nnz, e, sums, cols, (real)s->scale, tile);
}

rp_status KERNEL(signs_adjoint)(const rp_signs *s, const rp_matrix *y,
                                const rp_matrix *out) {
    signs_source source = new_source(s);
    if (!source.made) return RP_NO_MEMORY;
    rp_status status = RP_OK;
    if (worth_a_panel(y->rows, s->k)) {
        status = KERNEL(gather_tiles)(gather_signs, &source, y, out);
    } else {
        for (int64_t j = 0; j < out->cols; j += BATCH) {
            const int64_t cols = least(BATCH, out->cols - j);
            const sign_entries e = entries_at(&source, j, cols);
            for (int64_t i = 0; i < y->rows; i++)
                gather_row(s->nnz, e, row_of(y, i), y->col_stride, cols, (real)s->scale,
                           row_of(out, i) + j);
        }
    }
    scratch_free(source.made);
    return status;
}
