/* A heap of matches, with the worst at its root. */
#pragma once
#include "support.h"

RP_INLINE int is_better(rp_match a, rp_match b) {
    return (a.rank < b.rank) | ((a.rank == b.rank) & (a.label < b.label));
}

/* Puts a match in the place of the one at i, and lets it sink. */
static void sink_match(rp_match *heap, int64_t size, int64_t i, rp_match match) {
    for (int64_t child; (child = 2 * i + 1) < size; i = child) {
        if (child + 1 < size) child += is_better(heap[child], heap[child + 1]);
        if (!is_better(match, heap[child])) break;
        heap[i] = heap[child];
    }
    heap[i] = match;
}

RP_INLINE void offer_match(rp_match *heap, int64_t size, rp_match match) {
    if (is_better(match, heap[0])) sink_match(heap, size, 0, match);
}

static void make_heap(rp_match *heap, int64_t size) {
    for (int64_t i = size / 2; i-- > 0;) sink_match(heap, size, i, heap[i]);
}

/* Takes the root out of a heap, which then has `left` matches. */
RP_INLINE rp_match pop_match(rp_match *heap, int64_t left) {
    const rp_match root = heap[0];
    sink_match(heap, left, 0, heap[left]);
    return root;
}
