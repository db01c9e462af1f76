/* Codes of any width, as 64-bit words. */
#pragma once
#include "../bits.h"
#include "../kernels/support.h"

RP_INLINE uint8_t *code_of(const rp_matrix *codes, int64_t i) {
    return (uint8_t *)codes->data + i * codes->row_stride;
}

/* Word w of a code. Bytes past its end read as zero. */
RP_INLINE uint64_t word_of(const uint8_t *code, int64_t bytes, int64_t w) {
    uint64_t word = 0;
    if (!RP_BIG_ENDIAN && 8 * w + 8 <= bytes) {
        memcpy(&word, code + 8 * w, 8);
        return word;
    }
    for (int64_t i = least(8 * w + 8, bytes); i-- > 8 * w;) word = word << 8 | code[i];
    return word;
}

/* Up to n words; the other lanes are zero. */
RP_INLINE wide w_load_some(const void *p, int64_t n) {
    if (n >= WIDE_LANES) return w_load(p);
    uint64_t words[WIDE_LANES] = {0};
    memcpy(words, p, n * sizeof(uint64_t));
    return w_load(words);
}

/* The bits of a word from `start` up to `stop`, which may lie outside it. */
RP_INLINE uint64_t bits_between(int64_t start, int64_t stop) {
    if (stop <= 0 || start >= 64) return 0;
    return UINT64_MAX << most(start, 0) & UINT64_MAX >> (64 - least(stop, 64));
}

RP_INLINE int64_t weight_of(const uint8_t *code, int64_t bytes) {
    int64_t sum = 0;
    for (int64_t w = 0; 8 * w < bytes; w++) sum += count_bits(word_of(code, bytes, w));
    return sum;
}

RP_INLINE int64_t distance_of(const uint8_t *a, const uint8_t *b, int64_t bytes) {
    int64_t sum = 0;
    for (int64_t w = 0; 8 * w < bytes; w++)
        sum += count_bits(word_of(a, bytes, w) ^ word_of(b, bytes, w));
    return sum;
}
