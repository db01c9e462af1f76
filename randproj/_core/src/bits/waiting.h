/* Rows that wait to enter a query's results. Hamming distances are small whole numbers,
 * so a batch of rows is sorted by counting, and then merged into the results. With
 * batches of about k rows, a row takes a constant time, where a heap takes log k. */
#pragma once
#include "found.h"

typedef struct {
    int64_t distance, label;
} near_row;

/* What all queries share: room for a sorted batch, and a zero for each distance. */
typedef struct {
    int64_t room, *counts;
    near_row *sorted;
} sorter;

/* Shell's method, for rows at one distance. */
static void sort_by_label(near_row *rows, int64_t count) {
    for (int64_t gap = count; gap > 1;) {
        gap = gap / 3 | 1;
        for (int64_t i = gap, j; i < count; i++) {
            const int64_t label = rows[i].label;
            for (j = i; j >= gap && rows[j - gap].label > label; j -= gap)
                rows[j].label = rows[j - gap].label;
            rows[j].label = label;
        }
    }
}

/* Sorts by distance and label. The labels may be known to be `ascending` already. */
static void sort_rows(const sorter *s, const near_row *restrict rows, int64_t count,
                      int ascending) {
    int64_t *restrict counts = s->counts, low = INT64_MAX, high = 0;
    for (int64_t i = 0; i < count; i++) {
        counts[rows[i].distance]++;
        low = least(low, rows[i].distance), high = most(high, rows[i].distance);
    }
    for (int64_t h = low, start = 0; h <= high; h++) {
        const int64_t here = counts[h];
        counts[h] = start, start += here;
    }
    for (int64_t i = 0; i < count; i++) s->sorted[counts[rows[i].distance]++] = rows[i];
    for (int64_t h = low, start = 0; !ascending && h <= high; start = counts[h++])
        sort_by_label(s->sorted + start, counts[h] - start);
    memset(counts + low, 0, (high - low + 1) * sizeof *counts);
}

/* Merges sorted rows into k results in ascending order, of which the worst drop out. */
static void merge_rows(const near_row *rows, int64_t count, double *restrict keys,
                       int64_t *restrict labels, int64_t k) {
    /* A row stays if it is before the result that it and the better rows push out. */
    count = least(count, k);
    while (count && !is_before((double)rows[count - 1].distance, rows[count - 1].label,
                               keys[k - count], labels[k - count]))
        count--;
    for (int64_t old = k - count; count--;) {
        const double key = (double)rows[count].distance;
        const int64_t label = rows[count].label;
        for (; old && is_before(key, label, keys[old - 1], labels[old - 1]); old--)
            keys[old + count] = keys[old - 1], labels[old + count] = labels[old - 1];
        keys[old + count] = key, labels[old + count] = label;
    }
}
