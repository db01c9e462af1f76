/* The exact search. Each bit of a vector belongs to another stored code; bits.h defines
 * the planes and M.
 *
 * Let c count the set bits of a code x at the places where the query q has ones, and v
 * = 2 c + M - |x|. Then the distance is |q| + (M - v). If c counts at the zeros of q
 * instead, it is |q| - (M - v). So a query reads at most half of the planes, and adds
 * them with full adders. For a pair of 256-bit codes that takes 2.5 logic operations in
 * AVX2 and 0.5 in AVX-512, where population counts take 8 and at least 1.5. */
#pragma once
#include "planes.h"
#include "waiting.h"

enum { GROUP = 16, MOST_DIGITS = 32 };

/* What the queries of a call share. */
typedef struct {
    const rp_slices *slices;
    const rp_rows *rows;
    rp_found *found;
    int64_t bits, full; /* B and M */
    int digits;
    wide *carries;
    sorter sorter;
} scanner;

typedef struct {
    int64_t index;
    const uint32_t *places; /* the planes to add, padded with the plane of zeros */
    int64_t groups, weight;
    int at_zeros;
    near_row *waiting;
    int64_t count;               /* of those */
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

/* Writes up to GROUP more places than the query keeps. */
static void plan_query(query *q, const scanner *s, const uint8_t *code,
                       uint32_t *restrict places) {
    const int64_t bytes = s->slices->bytes;
    const uint32_t zeros = (uint32_t)((s->bits + s->digits - 1) * PLANE);
    int64_t count = 0;
    q->weight = weight_of(code, bytes);
    q->at_zeros = 2 * q->weight > s->bits;
    for (int64_t j = 0, flip = q->at_zeros ? 255 : 0; j < bytes; j++) {
        const int byte = (int)(code[j] ^ flip);
        count += list_places(byte & 15, (uint32_t)(8 * j), places + count);
        count += list_places(byte >> 4, (uint32_t)(8 * j + 4), places + count);
    }
    for (int i = 0; i < GROUP; i++) places[count + i] = zeros;
    q->places = places, q->groups = ceil_div(count, GROUP);
}

/* Turns a limit on the distance into a bound on v. A code is within the limit if v >=
 * bound, or if v < bound for a query that counts at its zeros. */
static void set_limit(query *q, const scanner *s, double limit) {
    const int64_t slack =
        (limit < (double)s->bits ? (int64_t)limit : s->bits) - q->weight;
    const uint64_t bound = s->full + (q->at_zeros ? slack + 1 : -slack);
    for (int j = 0, n = s->digits; j < n; j++) q->bound[j] = (bound >> j & 1) - 1;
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

/* Lets the waiting rows of a query enter its results. */
static void admit_waiting(query *q, const scanner *s) {
    const int64_t k = s->found->k, first = q->index * k;
    if (!q->count) return;
    sort_rows(&s->sorter, q->waiting, q->count, !s->rows->ids);
    merge_rows(s->sorter.sorted, q->count, s->found->keys + first,
               s->found->labels + first, k);
    q->count = 0;
}

/* Returns the distance of one code, from the digits of its v. */
RP_INLINE int64_t distance_at(const query *q, const scanner *s,
                              uint64_t words[][WIDE_LANES], int lane, int bit) {
    int64_t value = 0;
    RP_UNROLL_8 for (int j = 0; j < s->digits; j++) value +=
        (int64_t)(words[j][lane] >> bit & 1) << j;
    return q->weight + (q->at_zeros ? value - s->full : s->full - value);
}

/* Offers the rows from `first` on that are marked in `near`. */
RP_NO_INLINE void offer_marked(query *q, const scanner *s, int64_t first,
                               const wide *near, const wide *v) {
    const rp_rows *rows = s->rows;
    rp_found *found = s->found;
    const int64_t k = found->k, last = (q->index + 1) * k - 1;
    uint64_t marks[WIDE_LANES], words[MOST_DIGITS][WIDE_LANES];
    memcpy(marks, near, sizeof marks);
    memcpy(words, v, s->digits * sizeof(wide));
    int64_t count = 0;
    for (int lane = 0; lane < WIDE_LANES; lane++) {
        if (!marks[lane]) continue;
        const int64_t row = first + 64 * lane;
        marks[lane] &= bits_between(rows->start - row, rows->stop - row);
        if (marks[lane]) marks[lane] &= ~rows->removed[row / 64];
        count += count_bits(marks[lane]);
    }
    if (k && count > k + 4) keep_nearest(q, k, s->digits, words, marks);
    for (int lane = 0; lane < WIDE_LANES; lane++) {
        for (uint64_t word = marks[lane]; word; word &= word - 1) {
            const int bit = lowest_bit(word);
            const near_row x = {distance_at(q, s, words, lane, bit),
                                label_of(rows, first + 64 * lane + bit)};
            if (!k) {
                offer(found, q->index, (double)x.distance, x.label);
                continue;
            }
            q->waiting[q->count] = x;
            q->count += is_before((double)x.distance, x.label, found->keys[last],
                                  found->labels[last]);
            if (q->count == s->sorter.room) admit_waiting(q, s);
        }
    }
    const int64_t next = first + 64 * WIDE_LANES;
    if (!k || next >= rows->stop || 2 * q->count < k) return;
    admit_waiting(q, s);
    /* If labels ascend, no later row wins a tie. */
    set_limit(q, s, found->keys[last] - (!rows->ids && found->labels[last] < next));
}

/* A query skips planes at random, which defeats the processor's own prefetching. */
RP_INLINE void prefetch_places(const query *q, const scanner *s, uintptr_t planes) {
    for (int64_t i = 0; i < q->groups * GROUP; i++)
        RP_PREFETCH(planes + q->places[i] * sizeof(uint64_t));
    for (int j = 0; j < s->digits; j++)
        RP_PREFETCH(planes + (s->bits + j) * PLANE * sizeof(uint64_t));
}

static void scan_block(query *queries, int64_t count, const scanner *s, int64_t block) {
    const int digits = s->digits;
    const int64_t words = ceil_div(least(s->rows->stop - block, RP_BLOCK), 64);
    const uint64_t *planes = planes_of(s->slices, block),
                   *rest = planes + s->bits * PLANE;
    wide v[MOST_DIGITS], *const carries = s->carries;
    for (query *q = queries; q < queries + count; q++) {
        if (q->index < 4) /* the first few queries read nearly all planes */
            prefetch_places(q, s, (uintptr_t)(rest + digits * PLANE));
        for (int64_t w = 0; w < words; w += WIDE_LANES) {
            const wide above =
                count_places(q, planes + w, rest + w, digits, carries, v);
            const wide near = w_xor(above, w_set(0 - (uint64_t)q->at_zeros));
            if (w_any(near)) offer_marked(q, s, block + 64 * w, &near, v);
        }
    }
}

rp_status KERNEL(scan_slices)(const rp_slices *slices, const rp_rows *rows,
                              const rp_matrix *codes, rp_found *found) {
    const int64_t count = codes->rows, bits = 8 * slices->bytes, k = found->k;
    const int64_t groups = ceil_div(bits / 2, GROUP),
                  room = least(2 * k, rows->stop - rows->start) + 8;
    query *queries = scratch_new(count, sizeof(query));
    uint32_t *places = scratch_new(count * groups + 1, GROUP * sizeof(uint32_t));
    wide *carries = scratch_new(groups + 1, sizeof(wide));
    near_row *batches = scratch_new((count + 1) * room, sizeof(near_row));
    int64_t *counts = calloc((size_t)bits + 1, sizeof *counts);
    const rp_status status =
        queries && places && carries && batches && counts ? RP_OK : RP_NO_MEMORY;
    if (status == RP_OK) {
        const scanner s = {slices,
                           rows,
                           found,
                           bits,
                           full_weight(slices),
                           digit_count(slices),
                           carries,
                           {room, counts, batches}};
        for (int64_t i = 0; i < count; i++) {
            query *q = queries + i;
            q->index = i, q->waiting = batches + (i + 1) * room, q->count = 0;
            plan_query(q, &s, code_of(codes, i), places + i * groups * GROUP);
            set_limit(q, &s, k ? found->keys[(i + 1) * k - 1] : (double)found->radius);
        }
        int64_t block = rows->start - rows->start % RP_BLOCK;
        for (; block < rows->stop; block += RP_BLOCK)
            scan_block(queries, count, &s, block);
        for (int64_t i = 0; i < count; i++) admit_waiting(queries + i, &s);
    }
    scratch_free(queries), scratch_free(places), scratch_free(carries);
    scratch_free(batches), free(counts);
    return status;
}
