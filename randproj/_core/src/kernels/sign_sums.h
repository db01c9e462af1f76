/* Products of queries with the signs of a block of rows, by looking up four signs at a
 * time. A table has the 16 products with four coordinates of a query, shifted to start
 * at zero and rounded to whole steps, so that eight of its entries add up in a byte. */
#pragma once
#include "code.h"

#if BITS == 32
enum { SIGN_GROUP = 4, TOP_ENTRY = 31 };

/* The bytes of a plane in a block. */
RP_INLINE int64_t padded_plane(int64_t size) { return ceil_div(size, 32) * 4; }

/* The bytes of a plane that a first glance reads: half, or none if that says too
 * little. */
RP_INLINE int64_t glance_of(int64_t plane) { return plane < 32 ? 0 : plane / 8 * 4; }

/* A product is step * (the sum of its entries) - shift, with that standard error. The
 * part of it that a glance sees has its own shift. */
typedef struct {
    double step, shift, glance_shift, error;
} table_scale;

/* The tables for the low halves of all bytes come first. `query` is padded by zeros. */
static table_scale make_tables(const real *query, int64_t plane, uint8_t *tables) {
    static const real has[4][16] = {{0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1},
                                    {0, 0, 1, 1, 0, 0, 1, 1, 0, 0, 1, 1, 0, 0, 1, 1},
                                    {0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 1},
                                    {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1}};
    real widest = 0;
    double shift = 0, glance_shift = 0;
    for (const real *q = query; q < query + 8 * plane; q += 4) {
        const real width = (fabsf(q[0]) + fabsf(q[1])) + (fabsf(q[2]) + fabsf(q[3]));
        if (q == query + 8 * glance_of(plane)) glance_shift = shift;
        widest = width > widest ? width : widest, shift += width;
    }
    const real top = (real)least(TOP_ENTRY, UINT16_MAX / (2 * plane));
    const real scale = widest > 0 ? top / widest : 0;
    for (int64_t t = 0; t < 2 * plane; t++) {
        const real *q = query + 4 * t;
        real entries[16], start = 0;
        RP_UNROLL for (int j = 0; j < 4; j++) start += fabsf(q[j]) - q[j];
        RP_UNROLL for (int u = 0; u < 16; u += LANES) {
            vec sum = v_set(start / 2);
            RP_UNROLL for (int j = 0; j < 4; j++) sum =
                v_fma(v_set(q[j]), v_load(has[j] + u), sum);
            v_store(entries + u, v_fma(sum, v_set(scale), v_set(0.5f)));
        }
        uint8_t *table = tables + 16 * (t % 2 * plane + t / 2);
        for (int u = 0; u < 16; u++) table[u] = (uint8_t)(int32_t)entries[u];
    }
    const double step = 2.0 * widest / top;
    return (table_scale){step, shift, glance_shift, step * sqrt((double)plane / 6)};
}

#if WIDE_LANES == 1
RP_INLINE void sum_signs(int count, const uint8_t *signs, const uint8_t *ahead,
                         int64_t plane, int64_t start, int64_t stop,
                         const uint8_t *const *tables, real *sums) {
    (void)ahead;
    for (int i = 0; i < count; i++) {
        uint32_t totals[RP_SLOTS] = {0};
        for (int64_t at = 16 * start; at < 16 * stop; at += 16) {
            const uint8_t *low = tables[i] + at, *high = low + 16 * plane;
            RP_UNROLL for (int u = 0; u < RP_SLOTS; u++) totals[u] +=
                low[signs[at + u] & 15] + high[signs[at + u] >> 4];
        }
        for (int u = 0; u < RP_SLOTS; u++) sums[i * RP_SLOTS + u] = (real)totals[u];
    }
}
#else
enum { WIDE_BYTES = 8 * WIDE_LANES };

/* Adds the entries for `run` vectors of signs, from byte `at` on. No byte overflows, so
 * they can be added as words. `odd` takes the odd bytes. In `all` those carry into the
 * even ones, which is undone at the end. */
RP_INLINE void add_entries(int count, int run, const uint8_t *signs, int64_t at,
                           int64_t high_tables, const uint8_t *const *tables, wide *all,
                           wide *odd) {
    const wide nibbles = w_set(0x0F0F0F0F0F0F0F0Fu), bytes = w_set(0x00FF00FF00FF00FFu);
    wide sums[SIGN_GROUP];
    RP_EACH(j, run, 4, {
        const int64_t here = at + j * WIDE_BYTES;
        const wide both = w_load(signs + here);
        const wide low = w_and(both, nibbles), high = w_and(w_right(both, 4), nibbles);
        RP_EACH(i, count, 4, {
            const wide sum =
                w_add(w_look_up(w_load(tables[i] + here), low),
                      w_look_up(w_load(tables[i] + high_tables + here), high));
            sums[i] = j ? w_add(sums[i], sum) : sum;
        });
    });
    RP_EACH(i, count, 4, {
        all[i] = w_add(all[i], sums[i]);
        odd[i] = w_add(odd[i], w_and(w_right(sums[i], 8), bytes));
    });
}

/* Writes RP_SLOTS sums for each of `count` queries, over the bytes of the plane from
 * `start` up to `stop`. It fetches the same part of the block `ahead`. */
RP_INLINE void sum_signs(int count, const uint8_t *signs, const uint8_t *ahead,
                         int64_t plane, int64_t start, int64_t stop,
                         const uint8_t *const *tables, real *sums) {
    const int64_t size = 16 * plane, end = 16 * stop;
    wide all[SIGN_GROUP], odd[SIGN_GROUP];
    RP_EACH(i, count, 4, all[i] = odd[i] = w_set(0));
    int64_t at = 16 * start;
    for (; at + 4 * WIDE_BYTES <= end; at += 4 * WIDE_BYTES) {
        RP_EACH(j, 4 * WIDE_BYTES / CACHE_LINE, 4,
                RP_PREFETCH(ahead + at + j * CACHE_LINE));
        add_entries(count, 4, signs, at, size, tables, all, odd);
    }
    for (; at < end; at += WIDE_BYTES)
        add_entries(count, 1, signs, at, size, tables, all, odd);
    RP_EACH(
        i, count, 4,
        w_store_sums(sums + i * RP_SLOTS, w_sub(all[i], w_left(odd[i], 8)), odd[i]));
}
#endif
#endif
