/* Between codes in rows and the planes of rp_slices. */
#pragma once
#include "planes.h"

/* Swaps the off-diagonal quarters of squares of side 64, 32, ..., 2. */
static void transpose_bits(uint64_t a[64]) {
    uint64_t mask = UINT32_MAX;
    RP_UNROLL for (int half = 32; half; half /= 2, mask ^= mask << half) {
        for (int square = 0; square < 64; square += 2 * half) {
            for (int i = square; i < square + half; i++) {
                const uint64_t change = (a[i] >> half ^ a[i + half]) & mask;
                a[i] ^= change << half, a[i + half] ^= change;
            }
        }
    }
}

static void store_square(uint64_t square[64], uint64_t mask, int64_t count,
                         uint64_t *planes) {
    transpose_bits(square);
    for (int64_t p = 0; p < least(count, 64); p++)
        planes[p * PLANE] = (planes[p * PLANE] & ~mask) | (square[p] & mask);
}

void KERNEL(store_slices)(const rp_slices *s, int64_t start, const rp_matrix *codes) {
    const int64_t bits = 8 * s->bytes, stop = start + codes->rows;
    for (int64_t row = start - start % 64; row < stop; row += 64) {
        const int64_t low = most(start - row, 0), high = least(stop - row, 64);
        const uint64_t mask = bits_between(low, high);
        uint64_t *planes = planes_of(s, row), square[64] = {0}, rest[64] = {0};
        for (int64_t i = low; i < high; i++) rest[i] = full_weight(s);
        for (int64_t w = 0; 64 * w < bits; w++) {
            for (int64_t i = low; i < high; i++) {
                square[i] = word_of(code_of(codes, row + i - start), s->bytes, w);
                rest[i] -= count_bits(square[i]);
            }
            store_square(square, mask, bits - 64 * w, planes + 64 * w * PLANE);
        }
        store_square(rest, mask, digit_count(s), planes + bits * PLANE);
    }
}

void KERNEL(load_slices)(const rp_slices *s, int64_t start, const rp_matrix *codes) {
    const int64_t stop = start + codes->rows;
    for (int64_t row = start - start % 64; row < stop; row += 64) {
        for (int64_t byte = 0; byte < s->bytes; byte += 8) {
            const int64_t bytes = least(8, s->bytes - byte);
            const uint64_t *planes = planes_of(s, row) + 8 * byte * PLANE;
            uint64_t square[64] = {0};
            for (int64_t p = 0; p < 8 * bytes; p++) square[p] = planes[p * PLANE];
            transpose_bits(square);
            for (int64_t i = most(start - row, 0); i < least(stop - row, 64); i++)
                for (int64_t b = 0; b < bytes; b++)
                    code_of(codes, row + i - start)[byte + b] =
                        square[i] >> 8 * b & 255;
        }
    }
}
