/* Philox4x32-10 (Salmon, Moraes, Dror, Shaw: "Parallel Random Numbers: As Easy as
 * 1, 2, 3"), with one counter in each lane.
 *
 * A counter (column low, column high, block, stream) gives four words, which the
 * cipher's literature calls a block. The key is the seed.
 * A 32-bit word sits in the low half of a 64-bit lane, where the multiplier reads
 * it; the high half is left to hold anything.
 */
#pragma once
#include "support.h"

/* Each step of a round waits for the last, so WAYS vectors are interleaved. */
enum { WAYS = REGISTERS / 8, COUNTERS = WAYS * WIDE_LANES };

typedef struct {
    wide word[WAYS][4];
} philox_blocks;

RP_INLINE void philox_round(wide c[4], wide key0, wide key1) {
    const wide p0 = w_mul_low(c[0], w_set(0xD2511F53));
    const wide p1 = w_mul_low(c[2], w_set(0xCD9E8D57));
    c[0] = w_xor(w_xor(c[1], key0), w_right(p1, 32));
    c[1] = p1;
    c[2] = w_xor(w_xor(c[3], key1), w_right(p0, 32));
    c[3] = p0;
}

RP_INLINE philox_blocks philox(rp_stream stream, const int64_t columns[COUNTERS],
                               const wide blocks[WAYS]) {
    philox_blocks state;
    RP_UNROLL for (int way = 0; way < WAYS; way++) {
        wide *c = state.word[way];
        c[0] = w_load(columns + way * WIDE_LANES);
        c[1] = w_right(c[0], 32);
        c[2] = blocks[way];
        c[3] = w_set(stream.id);
    }
    wide key0 = w_set(stream.seed), key1 = w_set(stream.seed >> 32);
    RP_EACH(round, 10, 16, {
        RP_EACH(way, WAYS, 4, philox_round(state.word[way], key0, key1));
        key0 = w_add(key0, w_set(0x9E3779B9));
        key1 = w_add(key1, w_set(0xBB67AE85));
    });
    return state;
}

/* Goes through `blocks` blocks of each column in turn. One vector may span several
 * columns, so that its lanes are full even if the columns are short. */
typedef struct {
    const int64_t *columns;
    int64_t count, first_block, blocks, i, block;
} philox_walk;

/* Returns the next COUNTERS blocks. Those past the end of the walk are arbitrary. */
RP_INLINE philox_blocks philox_next(rp_stream stream, philox_walk *walk) {
    int64_t columns[COUNTERS], numbers[COUNTERS];
    for (int64_t lane = 0; lane < COUNTERS;) {
        const int64_t run = least(COUNTERS - lane, walk->blocks - walk->block);
        const int64_t column = walk->columns[least(walk->i, walk->count - 1)];
        const int64_t number = walk->first_block + walk->block;
        for (int64_t i = 0; i < run; i++)
            columns[lane + i] = column, numbers[lane + i] = number + i;
        lane += run;
        if ((walk->block += run) == walk->blocks) walk->block = 0, walk->i++;
    }
    wide blocks[WAYS];
    RP_UNROLL for (int way = 0; way < WAYS; way++) blocks[way] =
        w_load(numbers + way * WIDE_LANES);
    return philox(stream, columns, blocks);
}

/* Rows of `width` values, filled from the blocks of a walk. */
typedef struct {
    char *next;
    int64_t left, left_in_row, width;
} block_sink;

/* Takes COUNTERS blocks of four values, each of `size` bytes. The end of a row drops
 * the rest of its block. */
RP_INLINE void take_blocks(block_sink *sink, const void *values, size_t size) {
    for (int64_t at = 0; at < 4 * COUNTERS && sink->left;) {
        const int64_t count = least(4 * COUNTERS - at, sink->left_in_row);
        memcpy(sink->next, (const char *)values + at * size, count * size);
        sink->next += count * size;
        sink->left -= count;
        sink->left_in_row =
            count < sink->left_in_row ? sink->left_in_row - count : sink->width;
        at += 4 * ceil_div(count, 4);
    }
}
