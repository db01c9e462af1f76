/* The search by scores, which turn a distance into a key through a curve. */
#pragma once
#include "found.h"
#include "tiles.h"

/* An upper bound on the curve: max(0, slope * (foot - distance)). It needs no look-up,
 * so it rules out nearly all rows a vector at a time. */
typedef struct {
    double slope;
    int32_t foot;
} ramp;

static ramp ramp_over(const double *curve, int64_t bits) {
    ramp r = {0, (int32_t)bits + 1};
    while (r.foot && curve[r.foot - 1] <= 0) r.foot--;
    for (int32_t h = 0; h < r.foot; h++) {
        const double slope = curve[h] / (r.foot - h);
        if (slope > r.slope) r.slope = slope; /* fmax here crashes GCC 12 for ARM */
    }
    r.slope *= 1 + 1e-12; /* so that it stays a bound after rounding */
    return r;
}

/* Offers a query the `count` rows from `start` on, which lie at these distances. */
static void offer_scored(const rp_scores *scores, ramp r, const rp_rows *rows,
                         int64_t start, int64_t count, const uint32_t *distances,
                         rp_found *found, int64_t q) {
    const double *offsets = scores->offsets + start, *gains = scores->gains + start;
    const double scale = scores->scales[q];
    double least_keys[TILE_MOST], worst = worst_key(found, q);
    for (int64_t i = 0; i < count; i++) {
        const int32_t below = r.foot - (int32_t)distances[i];
        const double height = r.slope / 2 * (below + abs(below)); /* with no branch */
        least_keys[i] = offsets[i] - gains[i] * scale * height;
    }
    for (int64_t first = 0; first < count; first += LANES) {
        const vec keys = v_load_some(least_keys + first, count - first);
        uint64_t near = v_above(keys, v_set(worst)) ^ ((1u << LANES) - 1);
        for (; near; near &= near - 1) {
            const int64_t i = first + lowest_bit(near);
            if (i >= count || is_set(rows->removed, start + i)) continue;
            offer(found, q, offsets[i] - gains[i] * scale * scores->curve[distances[i]],
                  label_of(rows, start + i));
            worst = worst_key(found, q);
        }
    }
}

rp_status KERNEL(scan_scores)(const rp_matrix *codes, const rp_scores *scores,
                              const rp_rows *rows, const rp_matrix *queries,
                              rp_found *found) {
    const ramp r = ramp_over(scores->curve, 8 * codes->cols);
    tile t = tile_new(codes->cols);
    if (!t.data) return RP_NO_MEMORY;
    uint32_t distances[TILE_MOST];
    for (int64_t q = 0; q < queries->rows; q++) begin_search(found, q);
    for (int64_t start = rows->start; start < rows->stop; start += t.room) {
        tile_fill(&t, codes, start, rows->stop);
        for (int64_t q = 0; q < queries->rows; q++) {
            tile_distances(&t, code_of(queries, q), distances);
            offer_scored(scores, r, rows, start, t.count, distances, found, q);
        }
    }
    for (int64_t q = 0; q < queries->rows; q++) end_search(found, q);
    scratch_free(t.data);
    return RP_OK;
}
