/* Products modulo 2: the XOR of the columns that a row's set bits choose. */
#pragma once
#include "words.h"

enum {
    MOD2_ROWS = 512,                     /* rows in a block, which share the tables */
    MOD2_WORDS = WIDE_LANES > 4 ? 1 : 2, /* input words, with up to 16 kB of tables */
    MOD2_FEW = 6,                        /* so few rows do not repay the tables */
    WIDE_BYTES = 8 * WIDE_LANES
};

RP_INLINE void xor_column(const rp_matrix *columns, int64_t j, uint64_t *restrict sum) {
    const uint64_t *restrict column = (const uint64_t *)code_of(columns, j);
    for (int64_t w = 0; w < columns->cols / 8; w++) sum[w] ^= column[w];
}

rp_status KERNEL(mod2_csr)(const rp_matrix *columns, const rp_csr *x,
                           const rp_matrix *out) {
    uint64_t *sum = scratch_new(columns->cols, 1);
    if (!sum) return RP_NO_MEMORY;
    int valid = 1;
    for (int64_t i = 0; valid && i < x->rows; i++) {
        const int64_t start = index_at(x->indptr, i), stop = index_at(x->indptr, i + 1);
        valid = 0 <= start && start <= stop && stop <= x->stored;
        memset(sum, 0, columns->cols);
        for (int64_t p = start, j; valid && p < stop; p++)
            if ((valid = read_columns(x, p, 1, &j))) xor_column(columns, j, sum);
        memcpy(code_of(out, i), sum, out->cols);
    }
    scratch_free(sum);
    return valid ? RP_OK : RP_BAD_INDEX;
}

static rp_status mod2_few(const rp_matrix *columns, const rp_matrix *x,
                          const rp_matrix *out) {
    uint64_t *sum = scratch_new(columns->cols, 1);
    if (!sum) return RP_NO_MEMORY;
    for (int64_t i = 0; i < x->rows; i++) {
        memset(sum, 0, columns->cols);
        for (int64_t w = 0; 8 * w < x->cols; w++) {
            uint64_t word = word_of(code_of(x, i), x->cols, w);
            word &= bits_between(0, columns->rows - 64 * w);
            for (; word; word &= word - 1)
                xor_column(columns, 64 * w + lowest_bit(word), sum);
        }
        memcpy(code_of(out, i), sum, out->cols);
    }
    scratch_free(sum);
    return RP_OK;
}

/* Tabulates the 16 sums of columns `first` to `first + 3`, from `byte` on. */
RP_INLINE void nibble_table(const rp_matrix *columns, int64_t first, int64_t byte,
                            wide table[16]) {
    const int64_t bytes = columns->cols - byte;
    table[0] = w_set(0);
    RP_UNROLL for (int bit = 0; bit < 4; bit++) {
        wide column = w_set(0);
        if (first + bit < columns->rows) {
            const uint8_t *source = code_of(columns, first + bit) + byte;
            column = w_load_some(source, bytes / 8);
        }
        const int size = 1 << bit;
        RP_UNROLL for (int i = 0; i < size; i++) table[size + i] =
            w_xor(table[i], column);
    }
}

/* Splits MOD2_WORDS words into nibbles, one to a byte, each scaled to the offset of its
 * sum in a table. The low nibbles of a word's bytes come first, then the high ones. */
RP_INLINE void split_nibbles(const uint8_t *code, int64_t bytes, int64_t first,
                             uint64_t out[2 * MOD2_WORDS]) {
    const uint64_t low = 0x0F0F0F0F0F0F0F0Fu;
    RP_UNROLL for (int w = 0; w < MOD2_WORDS; w++) {
        const uint64_t word = word_of(code, bytes, first + w);
        out[2 * w] = (word & low) * WIDE_LANES;
        out[2 * w + 1] = (word >> 4 & low) * WIDE_LANES;
    }
}

/* Adds the sum of each nibble. Tables for whole bytes would not fit in L1. */
RP_INLINE wide add_nibbles(wide sum, const uint8_t *nibbles, const uint64_t *tables) {
    const int swap = RP_BIG_ENDIAN ? 7 : 0;
    wide high = w_set(0);
    RP_EACH(i, 8 * MOD2_WORDS, 16, {
        const uint8_t *at = nibbles + i / 8 * 16 + (i % 8 ^ swap);
        const uint64_t *pair = tables + 32 * WIDE_LANES * i;
        sum = w_xor(sum, w_load(pair + at[0]));
        high = w_xor(high, w_load(pair + 16 * WIDE_LANES + at[8]));
    });
    return w_xor(sum, high);
}

/* Computes a strip of the output, one vector wide, for a block of rows. */
static void mod2_strip(const rp_matrix *columns, const rp_matrix *x, int64_t byte,
                       wide *restrict tables, wide *restrict sums) {
    enum { STEP = 16 };
    const int64_t rows = x->rows, bytes = x->cols, stride = x->row_stride;
    uint64_t nibbles[STEP][2 * MOD2_WORDS];
    for (int64_t i = 0; i < rows; i++) sums[i] = w_set(0);
    for (int64_t first = 0; 8 * first < bytes; first += MOD2_WORDS) {
        for (int64_t t = 0; t < 16 * MOD2_WORDS; t++)
            nibble_table(columns, 64 * first + 4 * t, byte, tables + 16 * t);
        for (int64_t start = 0; start < rows; start += STEP) {
            const int64_t count = least(STEP, rows - start);
            const uint8_t *codes = code_of(x, start);
            for (int64_t i = 0; i < count; i++)
                split_nibbles(codes + i * stride, bytes, first, nibbles[i]);
            for (int64_t i = 0; i < count; i++) {
                RP_PREFETCH((uintptr_t)codes + 8 * first + (i + 2 * STEP) * stride);
                sums[start + i] =
                    add_nibbles(sums[start + i], (const uint8_t *)nibbles[i],
                                (const uint64_t *)tables);
            }
        }
    }
}

rp_status KERNEL(mod2_dense)(const rp_matrix *columns, const rp_matrix *x,
                             const rp_matrix *out) {
    if (x->rows <= MOD2_FEW) return mod2_few(columns, x, out);
#ifdef HALF_WIDTH_BITS
    extern const rp_bit_kernels HALF_WIDTH_BITS;
    if (2 * out->cols <= WIDE_BYTES) return HALF_WIDTH_BITS.mod2_dense(columns, x, out);
#endif
    wide *tables = scratch_new(256 * MOD2_WORDS + MOD2_ROWS, sizeof(wide));
    if (!tables) return RP_NO_MEMORY;
    wide *sums = tables + 256 * MOD2_WORDS;
    for (int64_t start = 0; start < x->rows; start += MOD2_ROWS) {
        const rp_matrix block = {code_of(x, start), least(MOD2_ROWS, x->rows - start),
                                 x->cols, x->row_stride, 1};
        for (int64_t byte = 0; byte < out->cols; byte += WIDE_BYTES) {
            mod2_strip(columns, &block, byte, tables, sums);
            for (int64_t i = 0; i < block.rows; i++)
                memcpy(code_of(out, start + i) + byte, sums + i,
                       least(WIDE_BYTES, out->cols - byte));
        }
    }
    scratch_free(tables);
    return RP_OK;
}
