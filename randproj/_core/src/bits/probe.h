/* The search through hash tables. Most of its time is spent waiting for memory, so each
 * step first prefetches all that it will read. */
#pragma once
#include "found.h"

/* The rows that one query has met, as a list and as a bit for each stored row. */
typedef struct {
    int64_t *list, count;
    uint64_t *marks;
} met;

RP_INLINE const uint32_t *bucket_of(const rp_buckets *b, int64_t table, uint32_t key) {
    const int64_t bucket = (int64_t)((uint64_t)key >> (32 - b->bucket_bits));
    return b->starts + table * (((int64_t)1 << b->bucket_bits) + 1) + bucket;
}

static void prefetch_buckets(const rp_hashed *h, const uint32_t *keys) {
    for (const rp_buckets *b = h->parts; b < h->parts + h->part_count; b++) {
        for (int64_t t = 0; t < h->tables; t++) RP_PREFETCH(bucket_of(b, t, keys[t]));
        for (int64_t t = 0; t < h->tables; t++)
            RP_PREFETCH(b->entries + t * b->size + *bucket_of(b, t, keys[t]));
    }
}

/* Adds the rows that have this key to `m`, each at a cost of one from the budget.
 * Returns the budget that is left, or -1 if it ran out. */
static int64_t meet_bucket(const rp_hashed *h, int64_t table, uint32_t key, met *m,
                           int64_t budget) {
    for (const rp_buckets *b = h->parts; b < h->parts + h->part_count; b++) {
        const uint32_t *bucket = bucket_of(b, table, key);
        const uint32_t tag = (uint32_t)((uint64_t)key << b->row_bits);
        for (int64_t e = bucket[0]; e < least(bucket[1], b->size); e++) {
            const int64_t place = b->entries[table * b->size + e] ^ tag;
            const int64_t row = b->first + place;
            if (place >= b->size) continue;
            if (!budget--) return -1;
            if (is_set(m->marks, row)) continue;
            m->marks[row / 64] |= (uint64_t)1 << row % 64;
            m->list[m->count++] = row;
        }
    }
    return budget;
}

static void offer_met(const rp_hashed *h, const rp_rows *rows, const uint8_t *query,
                      const int64_t *list, int64_t count, rp_found *found, int64_t q) {
    enum { AHEAD = 8 };
    const int64_t bytes = h->codes.cols;
    for (int64_t i = -AHEAD; i < count; i++) {
        if (i + AHEAD < count) {
            const uint8_t *code = code_of(&h->codes, list[i + AHEAD]);
            for (int64_t j = 0; j < least(bytes, 4 * CACHE_LINE); j += CACHE_LINE)
                RP_PREFETCH(code + j);
        }
        if (i < 0) continue;
        const double key =
            (double)distance_of(query, code_of(&h->codes, list[i]), bytes);
        if (key <= worst_key(found, q) && !is_set(rows->removed, list[i]))
            offer(found, q, key, label_of(rows, list[i]));
    }
}

static int any_within(const rp_found *found, int64_t query, double reach) {
    for (int64_t i = 0; i < found->k; i++)
        if (found->keys[query * found->k + i] <= reach) return 1;
    return 0;
}

static int64_t probe_one(const rp_hashed *h, const rp_rows *rows, const uint8_t *query,
                         const uint32_t *keys, met *m, rp_found *found, int64_t q) {
    int64_t table = 0, budget = h->budget;
    prefetch_buckets(h, keys);
    while (table < h->tables) {
        const int64_t before = m->count;
        if ((budget = meet_bucket(h, table, keys[table], m, budget)) < 0) break;
        offer_met(h, rows, query, m->list + before, m->count - before, found, q);
        const double reach = (double)h->reach[table++];
        if (worst_key(found, q) <= reach) break;
        if (budget > h->spare && any_within(found, q, reach)) budget = h->spare;
    }
    while (m->count) m->marks[m->list[--m->count] / 64] = 0;
    return table;
}

rp_status KERNEL(probe)(const rp_hashed *h, const rp_rows *rows,
                        const rp_matrix *queries, const uint32_t *keys, rp_found *found,
                        int64_t *done) {
    met m = {scratch_new(h->budget, sizeof(int64_t)), 0,
             calloc((size_t)(h->codes.rows / 64 + 1), sizeof(uint64_t))};
    const rp_status status = m.list && m.marks ? RP_OK : RP_NO_MEMORY;
    for (int64_t q = 0; status == RP_OK && q < queries->rows; q++) {
        begin_search(found, q);
        done[q] =
            probe_one(h, rows, code_of(queries, q), keys + q * h->tables, &m, found, q);
        end_search(found, q);
    }
    scratch_free(m.list), free(m.marks);
    return status;
}
