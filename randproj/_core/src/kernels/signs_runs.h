/* Dense rows times an operator with nnz signs in each column, output by output.
 *
 * Going by columns, as signs_dense.h does, each entry loads a sum and stores it again.
 * Here the entries of a strip are ordered by output, in runs that core.h defines. A sum
 * stays in registers for a whole run, and an entry is one load. The terms of a sum come
 * in the same order both ways, so the bits are the same. */
#pragma once
#include "signs.h"

/* Lays out the bundles of a strip, with only padding in their runs. On entry at[r] is
 * the length of the run of row r, and on return the index of its first term. */
static void lay_out_runs(int64_t k, uint32_t *at, uint32_t *sorted, uint16_t *runs) {
    /* before[RP_RUN_STRIP - n] rows have runs of more than n terms. */
    uint32_t before[RP_RUN_STRIP + 2] = {0};
    for (int64_t r = 0; r < k; r++) before[RP_RUN_STRIP + 1 - at[r]]++;
    for (int64_t n = 1; n <= RP_RUN_STRIP; n++) before[n] += before[n - 1];
    const int64_t filled = before[RP_RUN_STRIP];
    for (int64_t r = 0; r < k; r++)
        sorted[before[RP_RUN_STRIP - at[r]]++] = (uint32_t)r;

    for (int64_t i = 0, end = 0; i < filled; i += RP_BUNDLE) {
        const int64_t length = at[sorted[i]], terms = end + 1 + RP_BUNDLE;
        runs[end++] = (uint16_t)length;
        for (int64_t u = 0; u < RP_BUNDLE; u++) {
            runs[end++] = (uint16_t)sorted[i + u < filled ? i + u : i];
            if (i + u < filled) at[sorted[i + u]] = (uint32_t)(terms + u);
        }
        while (end < terms + length * RP_BUNDLE) runs[end++] = RP_NO_TERM;
    }
}

rp_status KERNEL(signs_runs)(const rp_signs *s, int64_t count, uint16_t *out) {
    const int64_t k = s->k, nnz = s->nnz, size = rp_runs_size(k, nnz);
    uint32_t *at = scratch_new(2 * k, sizeof(uint32_t));
    if (!at) return RP_NO_MEMORY;
    for (int64_t first = 0; first < count; first += RP_RUN_STRIP, out += size) {
        const int64_t cols = least(RP_RUN_STRIP, count - first);
        const uint32_t *entry = s->table + first * nnz;
        memset(at, 0, k * sizeof(uint32_t));
        memset(out, 0, size * sizeof(uint16_t));
        for (int64_t e = 0; e < cols * nnz; e++) at[entry[e] & ROW_BITS]++;
        lay_out_runs(k, at, at + k, out);
        for (int64_t j = 0; j < cols; j++) {
            for (int64_t t = 0; t < nnz; t++, entry++) {
                uint32_t *next = at + (*entry & ROW_BITS);
                out[*next] = (uint16_t)((2 * j + (*entry >> 31)) * RP_RUN_UNIT);
                *next += RP_BUNDLE;
            }
        }
    }
    scratch_free(at);
    return RP_OK;
}

typedef struct {
    const rp_signs *signs;
    panel_column *terms; /* each column of a tile times scale and -scale, then zero */
    later_tile later;
} runs_source;

RP_INLINE const panel_column *term_at(const panel_column *terms, size_t term) {
    return (const panel_column *)((const char *)terms +
                                  term * (CACHE_LINE / RP_RUN_UNIT));
}

RP_NO_INLINE void add_runs(void *op, int64_t first, int64_t cols, panel_column *tile,
                           panel_column *sums) {
    const runs_source source = *(runs_source *)op;
    const rp_signs *s = source.signs;
    const real scale = (real)s->scale;
    for (int64_t j = 0; j < cols; j++) {
        const panel_column x = tile[j];
        source.terms[2 * j] = p_mul(x, p_set(scale));
        source.terms[2 * j + 1] = p_mul(x, p_set(-scale));
    }

    const uint16_t *next = s->runs + first / RP_RUN_STRIP * rp_runs_size(s->k, s->nnz);
    /* Each bundle prefetches its share of the next tile, and the next bundle's sums. */
    const int64_t fetches = ceil_div(cols * RP_BUNDLE, s->k);
    for (int64_t fetched = 0; *next;) {
        const uint16_t *rows = next + 1, *term = rows + RP_BUNDLE;
        next = term + *next * RP_BUNDLE;
        for (const int64_t end = least(cols, fetched + fetches); fetched < end;
             fetched++)
            fetch_later(source.later, fetched % LINE, fetched / LINE);
        panel_column sum[RP_BUNDLE];
        RP_EACH(u, RP_BUNDLE, 4, RP_PREFETCH_NEAR(sums + next[1 + u]));
        RP_EACH(u, RP_BUNDLE, 4, sum[u] = sums[rows[u]]);
        for (; term < next; term += RP_BUNDLE)
            RP_EACH(u, RP_BUNDLE, 4,
                    sum[u] = p_add(sum[u], *term_at(source.terms, term[u])));
        /* The first row is stored last, as the padding of a bundle repeats it. */
        RP_EACH(u, RP_BUNDLE, 4,
                sums[rows[RP_BUNDLE - 1 - u]] = sum[RP_BUNDLE - 1 - u]);
    }
}

rp_status KERNEL(signs_by_runs)(const rp_signs *s, const rp_matrix *x,
                                const rp_matrix *out) {
    runs_source source = {
        s, scratch_new(2 * RP_RUN_STRIP + 1, sizeof(panel_column)), {0, 0}};
    if (!source.terms) return RP_NO_MEMORY;
    source.terms[2 * RP_RUN_STRIP] = p_set(0);
    const tile_plan plan = {
        .op = &source, .add = add_runs, .width = RP_RUN_STRIP, .later = &source.later};
    const rp_status status = KERNEL(scatter_tiles)(plan, x, out);
    scratch_free(source.terms);
    return status;
}
