/* From the heaps of a search of cells to what a user gets. */
#pragma once
#include <float.h>

#include "matches.h"

/* Estimates are brought into the range that true distances have. */
RP_INLINE double distance_of(rp_metric metric, double key) {
    if (metric == RP_INNER_PRODUCT) return key;
    if (key <= 0) return 0;
    return metric == RP_EUCLIDEAN ? sqrt(2 * key) : key < 2 ? key : 2;
}

rp_status KERNEL(sort_matches)(rp_metric metric, rp_match *heap,
                               const rp_matrix *distances, int64_t *labels) {
    const int64_t k = distances->cols;
    int empty = 0, overflows = 0;
    for (int64_t i = 0; i < distances->rows; i++, heap += k, labels += k) {
        for (rp_match *m = heap; m < heap + k; m++) {
            const double distance = distance_of(metric, m->key);
            const int fits = fabs(distance) <= (BITS == 32 ? FLT_MAX : DBL_MAX);
            empty |= m->label < 0, overflows |= m->label >= 0 && !fits;
            m->rank = m->label >= 0 && fits ? (real)distance : INFINITY;
        }
        make_heap(heap, k);
        for (int64_t j = k; j-- > 0;) {
            const rp_match worst = pop_match(heap, j);
            row_of(distances, i)[j] = (real)worst.rank, labels[j] = worst.label;
        }
    }
    return overflows ? RP_NOT_FINITE : empty ? RP_BAD_INDEX : RP_OK;
}
