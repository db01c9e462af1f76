/* What the kernels share for an operator with nnz signs in each column. */
#pragma once
#include "panel.h"

enum {
    LOW_BAND = 1024, /* the tallest band for which half a random word is enough */
    BATCH = 128      /* columns whose entries are made together */
};
#define ROW_BITS 0x7FFFFFFFu

/* Entry t of column j is at[j * by_column + t * by_entry]. */
typedef struct {
    const uint32_t *at;
    int64_t by_column, by_entry;
} sign_entries;

/* An entry can also be written as its place, 2 * row plus 1 if it is negative. */
typedef enum { AS_ENTRIES, AS_PLACES } sign_coding;

RP_INLINE uint32_t place_of(uint32_t entry) { return entry << 1 | entry >> 31; }

/* Writes entry t of columns[j] to made[t * BATCH + j], for j < count <= BATCH. */
sign_entries KERNEL(make_signs)(const rp_signs *, sign_coding, const int64_t *columns,
                                int64_t count, uint32_t *made);
rp_status KERNEL(signs_table)(const rp_signs *, const int64_t *columns, int64_t count,
                              uint32_t *out);

/* Allocates the output of make_signs, which is empty if the operator has a table. */
static uint32_t *new_made(const rp_signs *s) {
    return scratch_new(s->table ? 0 : s->nnz * BATCH, sizeof(uint32_t));
}

/* The entries of count <= BATCH columns from j0 on. */
RP_INLINE sign_entries signs_from(const rp_signs *s, int64_t j0, int64_t count,
                                  uint32_t *made) {
    if (s->table) return (sign_entries){s->table + j0 * s->nnz, s->nnz, 1};
    int64_t columns[BATCH];
    for (int64_t j = 0; j < count; j++) columns[j] = j0 + j;
    return KERNEL(make_signs)(s, AS_ENTRIES, columns, count, made);
}

/* An operator, with the entries of the columns that were last asked for. */
typedef struct {
    const rp_signs *signs;
    uint32_t *made;
    int64_t first;
    sign_entries entries;
    later_tile later;
} signs_source;

RP_INLINE signs_source new_source(const rp_signs *s) {
    return (signs_source){.signs = s, .made = new_made(s), .first = -1};
}

RP_INLINE sign_entries entries_at(signs_source *source, int64_t first, int64_t cols) {
    if (first != source->first)
        source->entries = signs_from(source->signs, first, cols, source->made);
    source->first = first;
    return source->entries;
}

RP_INLINE void add_row(int64_t nnz, sign_entries e, const real *x, int64_t stride,
                       int64_t cols, real scale, real *y) {
    for (int64_t j = 0; j < cols; j++) {
        const uint32_t *entry = e.at + j * e.by_column;
        const real term[2] = {scale * x[j * stride], -scale * x[j * stride]};
        RP_UNROLL_8 for (int64_t t = 0; t < nnz; t++, entry += e.by_entry)
            y[*entry & ROW_BITS] += term[*entry >> 31];
    }
}

/* Adds a tile times the signs of `op`, which is a signs_source, to the sums. */
tile_action KERNEL(add_signs);

/* The product of signs_dense, for an operator that has runs. */
rp_status KERNEL(signs_by_runs)(const rp_signs *, const rp_matrix *x,
                                const rp_matrix *out);

rp_status KERNEL(signs_csr)(const rp_signs *, const rp_csr *x, const rp_matrix *out);

/* Calls `loop` with the strides of `e` as constants, and nnz too if it is 1 or the
 * default 8. These loops are so short that a variable would slow them. */
#define SPECIALISE(loop, nnz, e, ...)                                                  \
    do {                                                                               \
        if (e.by_entry == 1 && nnz == 8)                                               \
            loop(8, (sign_entries){e.at, 8, 1}, __VA_ARGS__);                          \
        else if (nnz == 1)                                                             \
            loop(1, (sign_entries){e.at, 1, 1}, __VA_ARGS__);                          \
        else if (e.by_entry == 1)                                                      \
            loop(nnz, (sign_entries){e.at, nnz, 1}, __VA_ARGS__);                      \
        else if (nnz == 8)                                                             \
            loop(8, (sign_entries){e.at, 1, BATCH}, __VA_ARGS__);                      \
        else                                                                           \
            loop(nnz, (sign_entries){e.at, 1, BATCH}, __VA_ARGS__);                    \
    } while (0)
