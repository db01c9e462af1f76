/* The results of a search. Between begin_search and end_search, a query's k best are a
 * heap, worst first. */
#pragma once
#include "words.h"

RP_INLINE int is_set(const uint64_t *bits, int64_t i) {
    return bits[i / 64] >> i % 64 & 1;
}

RP_INLINE int64_t label_of(const rp_rows *rows, int64_t i) {
    return rows->ids ? rows->ids[i] : i;
}

RP_INLINE int is_before(double key, int64_t label, double other_key, int64_t other) {
    return (key < other_key) | ((key == other_key) & (label < other));
}

static void replace_worst(double *keys, int64_t *labels, int64_t size, double key,
                          int64_t label) {
    int64_t i = 0;
    for (int64_t child; (child = 2 * i + 1) < size; i = child) {
        if (child + 1 < size)
            child += is_before(keys[child], labels[child], keys[child + 1],
                               labels[child + 1]);
        if (!is_before(key, label, keys[child], labels[child])) break;
        keys[i] = keys[child], labels[i] = labels[child];
    }
    keys[i] = key, labels[i] = label;
}

/* Reverses the results so far, because a list in descending order is a heap. */
RP_INLINE void begin_search(rp_found *found, int64_t query) {
    if (!found->k) return;
    double *keys = found->keys + query * found->k;
    int64_t *labels = found->labels + query * found->k;
    for (int64_t i = 0, j = found->k - 1; i < j; i++, j--) {
        const double key = keys[i];
        const int64_t label = labels[i];
        keys[i] = keys[j], labels[i] = labels[j];
        keys[j] = key, labels[j] = label;
    }
}

RP_INLINE void end_search(rp_found *found, int64_t query) {
    if (!found->k) return;
    double *keys = found->keys + query * found->k;
    int64_t *labels = found->labels + query * found->k;
    for (int64_t last = found->k - 1; last > 0; last--) {
        const double key = keys[last];
        const int64_t label = labels[last];
        keys[last] = keys[0], labels[last] = labels[0];
        replace_worst(keys, labels, last, key, label);
    }
}

/* Returns the largest key that could still enter the results. */
RP_INLINE double worst_key(const rp_found *found, int64_t query) {
    return found->k ? found->keys[query * found->k] : (double)found->radius;
}

static void offer(rp_found *found, int64_t query, double key, int64_t label) {
    if (found->k) {
        double *keys = found->keys + query * found->k;
        int64_t *labels = found->labels + query * found->k;
        if (is_before(key, label, keys[0], labels[0]))
            replace_worst(keys, labels, found->k, key, label);
    } else if (key <= (double)found->radius && found->count++ < found->room) {
        int64_t *hit = found->hits + 3 * (found->count - 1);
        hit[0] = query, hit[1] = (int64_t)key, hit[2] = label;
    }
}
