/* Hamming distances by population counts. Codes are transposed into a tile word by
 * word, so that each lane holds another code and nothing is summed across lanes. */
#pragma once
#include "words.h"

enum { TILE_STEP = 4 * WIDE_LANES, TILE_MOST = 256, TILE_WORDS = 2048 };

typedef struct {
    int64_t bytes, words, room, count;
    uint64_t *data, *query; /* data[i div TILE_STEP][word][i mod TILE_STEP] */
} tile;

static tile tile_new(int64_t bytes) {
    tile t = {bytes, ceil_div(bytes, 8), 0, 0, NULL, NULL};
    t.room = most(least(TILE_WORDS / t.words, TILE_MOST) / TILE_STEP, 1) * TILE_STEP;
    t.data = scratch_new((t.room + 1) * t.words, sizeof(uint64_t));
    if (!t.data) return t;
    t.query = t.data + t.room * t.words;
    memset(t.data, 0, t.room * t.words * sizeof(uint64_t));
    return t;
}

static void tile_fill(tile *t, const rp_matrix *codes, int64_t start, int64_t stop) {
    const int64_t bytes = t->bytes, words = t->words;
    t->count = least(t->room, stop - start);
    for (int64_t i = 0, count = t->count; i < count; i++) {
        const uint8_t *code = code_of(codes, start + i);
        uint64_t *to = t->data + (i - i % TILE_STEP) * words + i % TILE_STEP;
        for (int64_t w = 0; w < words; w++) to[w * TILE_STEP] = word_of(code, bytes, w);
    }
}

static void tile_distances(const tile *t, const uint8_t *code,
                           uint32_t out[TILE_MOST]) {
    const int64_t words = t->words, count = t->count;
    const uint64_t *data = t->data;
    uint64_t *query = t->query;
    for (int64_t w = 0; w < words; w++) query[w] = word_of(code, t->bytes, w);
    for (int64_t i = 0; i < count; i += TILE_STEP) {
        wide sum[4] = {w_set(0), w_set(0), w_set(0), w_set(0)};
        for (int64_t w = 0; w < words; w++, data += TILE_STEP) {
            RP_UNROLL for (int u = 0; u < 4; u++) {
                const wide differ =
                    w_xor(w_load(data + u * WIDE_LANES), w_set(query[w]));
                sum[u] = w_add(sum[u], w_count(differ));
            }
        }
        RP_UNROLL for (int u = 0; u < 4; u++)
            w_store_low(out + i + u * WIDE_LANES, sum[u]);
    }
}
