/* The exact search. Each bit of a vector belongs to another stored code; bits.h defines
 * the planes and M.
 *
 * Let c count the set bits of a code x at the places where the query q has ones, and v
 * = 2 c + M - |x|. Then the distance is |q| + (M - v). If c counts at the zeros of q
 * instead, it is |q| - (M - v). So a query reads at most half of the planes, and adds
 * them with full adders. For a pair of 256-bit codes that takes 2.5 logic operations in
 * AVX2 and 0.5 in AVX-512, where population counts take 8 and at least 1.5. */
#pragma once
#include "found.h"
#include "planes.h"

enum { GROUP = 16, MOST_DIGITS = 32 };

typedef struct {
    const uint32_t *places; /* the planes to add, padded with the plane of zeros */
    int64_t groups, weight;
    int at_zeros;
    uint64_t bound[MOST_DIGITS]; /* all ones for each zero digit of the bound on v */
} query;

/* Lists the planes for the set bits of a nibble, and returns their number. To spare a
 * branch, it always writes four. */
RP_INLINE int list_places(int nibble, uint32_t first, uint32_t *restrict places) {
    enum { A = 0, B = PLANE, C = 2 * PLANE, D = 3 * PLANE };
    static const uint32_t lists[16][4] = {
        {0}, {A},    {B},    {A, B},    {C},    {A, C},    {B, C},    {A, B, C},
        {D}, {A, D}, {B, D}, {A, B, D}, {C, D}, {A, C, D}, {B, C, D}, {A, B, C, D}};
    for (int i = 0; i < 4; i++) places[i] = first * PLANE + lists[nibble][i];
    return count_bits((uint64_t)nibble);
}

static void plan_query(query *q, const rp_slices *s, const uint8_t *code,
                       uint32_t *places) {
    const int64_t bits = 8 * s->bytes;
    int64_t count = 0;
    q->weight = weight_of(code, s->bytes);
    q->at_zeros = 2 * q->weight > bits;
    for (int64_t j = 0, flip = q->at_zeros ? 255 : 0; j < s->bytes; j++) {
        const int byte = (int)(code[j] ^ flip);
        count += list_places(byte & 15, (uint32_t)(8 * j), places + count);
        count += list_places(byte >> 4, (uint32_t)(8 * j + 4), places + count);
    }
    while (count % GROUP)
        places[count++] = (uint32_t)((bits + digit_count(s) - 1) * PLANE);
    q->places = places, q->groups = count / GROUP;
}

/* Turns a limit on the distance into a bound on v. A code is within the limit if v >=
 * bound, or if v < bound for a query that counts at its zeros. */
static void set_limit(query *q, const rp_slices *s, double limit) {
    const int64_t slack =
        (limit < 8.0 * (double)s->bytes ? (int64_t)limit : 8 * s->bytes) - q->weight;
    const uint64_t bound = full_weight(s) + (q->at_zeros ? slack + 1 : -slack);
    for (int j = 0, n = digit_count(s); j < n; j++) q->bound[j] = (bound >> j & 1) - 1;
}

/* Adds a and b to a digit, and returns the carry. */
RP_INLINE wide add_two(wide *digit, wide a, wide b) {
    const wide carry = w_majority(a, b, *digit);
    *digit = w_parity(a, b, *digit);
    return carry;
}

RP_INLINE wide add_four(wide sum[2], const uint64_t *planes, const uint32_t *at) {
    const wide a = add_two(sum, w_load(planes + at[0]), w_load(planes + at[1]));
    const wide b = add_two(sum, w_load(planes + at[2]), w_load(planes + at[3]));
    return add_two(sum + 1, a, b);
}

RP_INLINE wide add_eight(wide sum[3], const uint64_t *planes, const uint32_t *at) {
    const wide a = add_four(sum, planes, at), b = add_four(sum, planes, at + 4);
    return add_two(sum + 2, a, b);
}

/* Computes v, as one vector for each binary digit, and returns the bits of the codes
 * with v >= bound. `rest` holds M - |x|, and `carries` has room for groups + 1. */
RP_INLINE wide count_places(const query *q, const uint64_t *planes,
                            const uint64_t *rest, int digits, wide *restrict carries,
                            wide *restrict v) {
    wide sum[4];
    RP_UNROLL for (int j = 0; j < 4; j++) sum[j] = w_load(rest + (j + 1) * PLANE);
    for (int64_t g = 0; g < q->groups; g++) {
        const uint32_t *at = q->places + g * GROUP;
        const wide a = add_eight(sum, planes, at), b = add_eight(sum, planes, at + 8);
        carries[g] = add_two(sum + 3, a, b);
    }
    wide above = w_set(UINT64_MAX);
    RP_UNROLL for (int j = 0; j < 5; j++) {
        v[j] = j ? sum[j - 1] : w_load(rest);
        above = w_majority(v[j], w_set(q->bound[j]), above);
    }
    int64_t left = q->groups;
    for (int j = 5; j < digits; j++) {
        wide digit = w_load(rest + j * PLANE);
        carries[left] = w_set(0);
        left = (left + 1) / 2;
        for (int64_t g = 0; g < left; g++)
            carries[g] = add_two(&digit, carries[2 * g], carries[2 * g + 1]);
        v[j] = digit;
        above = w_majority(digit, w_set(q->bound[j]), above);
    }
    return above;
}

/* Unmarks each row that is farther than k other marked rows, by comparing the digits of
 * v from the top. This pays early in a search, when nearly all rows are marked. */
static void keep_nearest(const query *q, int64_t k, int digits,
                         uint64_t words[][WIDE_LANES], uint64_t marks[WIDE_LANES]) {
    const uint64_t flip = 0 - (uint64_t)q->at_zeros;
    uint64_t sure[WIDE_LANES] = {0};
    for (int j = digits; j--;) {
        int64_t count = 0;
        for (int lane = 0; lane < WIDE_LANES; lane++)
            count += count_bits(marks[lane] & (words[j][lane] ^ flip));
        const uint64_t too_few = 0 - (uint64_t)(count < k);
        for (int lane = 0; lane < WIDE_LANES; lane++) {
            const uint64_t nearer = words[j][lane] ^ flip;
            sure[lane] |= marks[lane] & nearer & too_few;
            marks[lane] &= nearer ^ too_few;
        }
        k -= count < k ? count : 0;
    }
    for (int lane = 0; lane < WIDE_LANES; lane++) marks[lane] |= sure[lane];
}

/* Offers the rows from `first` on that are marked in `near`. */
RP_NO_INLINE void offer_marked(query *q, const rp_slices *s, const rp_rows *rows,
                               int64_t first, const wide *near, const wide *v,
                               rp_found *found, int64_t index) {
    const int digits = digit_count(s);
    const int64_t full = full_weight(s);
    uint64_t marks[WIDE_LANES], words[MOST_DIGITS][WIDE_LANES];
    memcpy(marks, near, sizeof marks);
    memcpy(words, v, digits * sizeof(wide));
    int64_t count = 0;
    for (int lane = 0; lane < WIDE_LANES; lane++) {
        if (!marks[lane]) continue;
        const int64_t row = first + 64 * lane;
        marks[lane] &= bits_between(rows->start - row, rows->stop - row);
        if (marks[lane]) marks[lane] &= ~rows->removed[row / 64];
        count += count_bits(marks[lane]);
    }
    if (found->k && count > found->k + 4)
        keep_nearest(q, found->k, digits, words, marks);
    for (int lane = 0; lane < WIDE_LANES; lane++) {
        const int64_t row = first + 64 * lane;
        for (uint64_t word = marks[lane]; word; word &= word - 1) {
            const int bit = lowest_bit(word);
            int64_t value = 0;
            for (int j = digits; j--;) value = 2 * value + (words[j][lane] >> bit & 1);
            const int64_t distance =
                q->weight + (q->at_zeros ? value - full : full - value);
            offer(found, index, (double)distance, label_of(rows, row + bit));
        }
    }
    const int64_t next = first + 64 * WIDE_LANES;
    if (!found->k || next >= rows->stop) return;
    /* If labels ascend, no later row wins a tie. */
    const int strict = !rows->ids && found->labels[index * found->k] < next;
    set_limit(q, s, worst_key(found, index) - strict);
}

/* A query skips planes at random, which defeats the processor's own prefetching. */
RP_INLINE void prefetch_places(const query *q, uintptr_t planes, int64_t bits,
                               int digits) {
    for (int64_t i = 0; i < q->groups * GROUP; i++)
        RP_PREFETCH(planes + q->places[i] * sizeof(uint64_t));
    for (int j = 0; j < digits; j++)
        RP_PREFETCH(planes + (bits + j) * PLANE * sizeof(uint64_t));
}

static void scan_block(query *queries, int64_t count, const rp_slices *s,
                       const rp_rows *rows, int64_t block, wide *carries,
                       rp_found *found) {
    const int digits = digit_count(s);
    const int64_t words = ceil_div(least(rows->stop - block, RP_BLOCK), 64);
    const uint64_t *planes = planes_of(s, block), *rest = planes + 8 * s->bytes * PLANE;
    wide v[MOST_DIGITS];
    for (int64_t i = 0; i < count; i++) {
        query *q = queries + i;
        if (i < 4) /* the first few queries read nearly all planes */
            prefetch_places(q, (uintptr_t)planes_of(s, block + RP_BLOCK), 8 * s->bytes,
                            digits);
        for (int64_t w = 0; w < words; w += WIDE_LANES) {
            const wide above =
                count_places(q, planes + w, rest + w, digits, carries, v);
            const wide near = w_xor(above, w_set(0 - (uint64_t)q->at_zeros));
            if (w_any(near))
                offer_marked(q, s, rows, block + 64 * w, &near, v, found, i);
        }
    }
}

rp_status KERNEL(scan_slices)(const rp_slices *s, const rp_rows *rows,
                              const rp_matrix *codes, rp_found *found) {
    const int64_t count = codes->rows, groups = ceil_div(4 * s->bytes, GROUP);
    query *queries = scratch_new(count, sizeof(query));
    uint32_t *places = scratch_new(count * groups + 1, GROUP * sizeof(uint32_t));
    wide *carries = scratch_new(groups + 1, sizeof(wide));
    const rp_status status = queries && places && carries ? RP_OK : RP_NO_MEMORY;
    if (status == RP_OK) {
        for (int64_t i = 0; i < count; i++) {
            plan_query(queries + i, s, code_of(codes, i), places + i * groups * GROUP);
            begin_search(found, i);
            set_limit(queries + i, s, worst_key(found, i));
        }
        int64_t block = rows->start - rows->start % RP_BLOCK;
        for (; block < rows->stop; block += RP_BLOCK)
            scan_block(queries, count, s, rows, block, carries, found);
        for (int64_t i = 0; i < count; i++) end_search(found, i);
    }
    scratch_free(queries), scratch_free(places), scratch_free(carries);
    return status;
}
