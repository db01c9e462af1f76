/* The Gram matrix of sparse rows, in double precision.
 *
 * Row by row, the products would fall all over `out`. So the stored values of a block
 * of rows are first sorted by column, and each row of `out` then takes all its products
 * while it lies in the first-level cache.
 */
#pragma once
#include "support.h"

enum { GRAM_RUN = 8 };
enum { GRAM_BLOCK = 1 << 18 }; /* stored values in a block, but for its last row */

/* A stored value, and where the others of its row lie that it is to be multiplied by.
 * If the row's columns rise, those begin with itself. If not, they are the whole row.
 */
typedef struct {
    int64_t start, end;
    real value;
    int rising;
} gram_factor;

RP_INLINE void add_products(int is_64, rp_csr a, gram_factor f, int64_t column,
                            double *out) {
    const real *values = a.data;
    const double value = f.value;
    a.indices.is_64 = is_64;
    if (f.rising) {
        int64_t p = f.start;
        /* A run is read before it is stored, so that no load waits for a store. */
        for (; p + GRAM_RUN <= f.end; p += GRAM_RUN) {
            int64_t j[GRAM_RUN];
            double sum[GRAM_RUN];
            RP_UNROLL for (int e = 0; e < GRAM_RUN; e++) {
                j[e] = index_at(a.indices, p + e);
                sum[e] = out[j[e]] + value * values[p + e];
            }
            RP_UNROLL for (int e = 0; e < GRAM_RUN; e++) out[j[e]] = sum[e];
        }
        for (; p < f.end; p++) out[index_at(a.indices, p)] += value * values[p];
        return;
    }
    for (int64_t p = f.start; p < f.end; p++) {
        const int64_t j = index_at(a.indices, p);
        if (j >= column) out[j] += value * values[p];
    }
}

/* Checks the block that starts at row `top`, and adds the number of its values in
 * column first + j to counts[j]. Returns the row after it, or -1 if it is malformed. */
static int64_t count_block(const rp_csr *a, int64_t top, int64_t first, int64_t band,
                           int64_t *counts) {
    const int64_t start = index_at(a->indptr, top);
    int64_t i = top, p = start;
    if (start < 0) return -1;
    for (; i < a->rows && p - start < GRAM_BLOCK; i++) {
        const int64_t end = index_at(a->indptr, i + 1);
        if (end < p || end > a->stored) return -1;
        for (; p < end; p++) {
            const int64_t j = index_at(a->indices, p);
            if ((uint64_t)j >= (uint64_t)a->cols) return -1;
            if ((uint64_t)(j - first) < (uint64_t)band) counts[j - first]++;
        }
    }
    return i;
}

/* Puts each value of row i in column first + j at places[j], which then advances. */
RP_INLINE void place_row(const rp_csr *a, int64_t i, int64_t first, int64_t band,
                         int64_t *places, gram_factor *factors) {
    const int64_t start = index_at(a->indptr, i), end = index_at(a->indptr, i + 1);
    int rising = 1;
    for (int64_t p = start + 1; p < end; p++)
        rising &= index_at(a->indices, p - 1) < index_at(a->indices, p);
    for (int64_t p = start; p < end; p++) {
        const int64_t j = index_at(a->indices, p) - first;
        if ((uint64_t)j < (uint64_t)band)
            factors[places[j]++] = (gram_factor){rising ? p : start, end,
                                                 ((const real *)a->data)[p], rising};
    }
}

rp_status KERNEL(gram_csr)(const rp_csr *a, int64_t first, const rp_matrix *out) {
    enum { AHEAD = 2 };
    const int64_t band = out->rows;
    int64_t *places = scratch_new(band + 1, sizeof *places), room = 0;
    gram_factor *factors = NULL;
    rp_status status = places ? RP_OK : RP_NO_MEMORY;
    for (int64_t top = 0, bottom; !status && top < a->rows; top = bottom) {
        memset(places, 0, (band + 1) * sizeof *places);
        bottom = count_block(a, top, first, band, places + 1);
        for (int64_t j = 0; j < band; j++) places[j + 1] += places[j];
        const int64_t count = places[band];
        if (count >= room) {
            scratch_free(factors);
            factors = scratch_new(room = count + count / 4 + 1, sizeof *factors);
        }
        status = bottom < 0 ? RP_BAD_INDEX : factors ? RP_OK : RP_NO_MEMORY;
        if (status) break;
        for (int64_t i = top; i < bottom; i++)
            place_row(a, i, first, band, places, factors);
        for (int64_t j = 0, e = 0; j < band; j++) {
            double *row = (double *)out->data + j * out->row_stride;
            for (; e < places[j]; e++) {
                const int64_t next = factors[least(e + AHEAD, count - 1)].start;
                RP_PREFETCH((const real *)a->data + next);
                RP_PREFETCH((const int32_t *)a->indices.data +
                            (a->indices.is_64 ? 2 * next : next));
                if (a->indices.is_64)
                    add_products(1, *a, factors[e], first + j, row);
                else
                    add_products(0, *a, factors[e], first + j, row);
            }
        }
    }
    scratch_free(places), scratch_free(factors);
    return status;
}
