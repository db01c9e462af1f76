/* The Hamming distances of all pairs from two sets of codes. */
#pragma once
#include "tiles.h"

rp_status KERNEL(hamming_matrix)(const rp_matrix *a, const rp_matrix *b,
                                 const rp_matrix *out) {
    tile t = tile_new(b->cols);
    if (!t.data) return RP_NO_MEMORY;
    uint32_t distances[TILE_MOST];
    for (int64_t start = 0; start < b->rows; start += t.room) {
        tile_fill(&t, b, start, b->rows);
        for (int64_t i = 0; i < a->rows; i++) {
            tile_distances(&t, code_of(a, i), distances);
            memcpy((int32_t *)out->data + i * out->row_stride + start, distances,
                   t.count * sizeof(int32_t));
        }
    }
    scratch_free(t.data);
    return RP_OK;
}
