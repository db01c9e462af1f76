/* The entries of an operator with nnz signs in each column, made from its seed. */
#pragma once
#include "philox.h"
#include "signs.h"

/* The k rows are cut into nnz bands, the longer ones first, and a column has one entry
 * in each: the construction of Kane and Nelson, "Sparser Johnson-Lindenstrauss
 * Transforms". A band has 2 * height places, one for each row and sign. A random word
 * times that number has a random place in its high half. In bands of up to LOW_BAND
 * rows, the low half is still random enough to serve as the next band's word. */
RP_INLINE void make_signs_by(int per_word, sign_coding coding, const rp_signs *s,
                             const int64_t *columns, int64_t count, uint32_t *made) {
    const int64_t nnz = s->nnz, height = (uint32_t)s->k / (uint32_t)nnz;
    const int64_t longer = s->k - height * nnz;
    for (int64_t block = 0, t0 = 0; t0 < nnz; block++, t0 += 4 * per_word) {
        wide blocks[WAYS];
        RP_UNROLL for (int way = 0; way < WAYS; way++) blocks[way] = w_set(block);
        for (int64_t j = 0; j < count; j += COUNTERS) {
            philox_blocks random = philox(s->stream, columns + j, blocks);
            RP_UNROLL for (int i = 0; i < 4 * per_word; i++) {
                const int64_t t = t0 + i;
                if (t >= nnz) break;
                const wide places = w_set(2 * (height + (t < longer)));
                const wide top = w_set(2 * (t * height + least(t, longer)));
                RP_UNROLL for (int way = 0; way < WAYS; way++) {
                    wide *word = &random.word[way][i / per_word];
                    *word = w_mul_low(*word, places);
                    wide code = w_add(top, w_right(*word, 32));
                    if (coding == AS_ENTRIES)
                        code = w_add(w_right(code, 1), w_left(code, 31));
                    w_store_low(made + t * BATCH + j + way * WIDE_LANES, code);
                }
            }
        }
    }
}

sign_entries KERNEL(make_signs)(const rp_signs *s, sign_coding coding,
                                const int64_t *columns, int64_t count, uint32_t *made) {
    int64_t absolute[BATCH];
    for (int64_t j = 0; j < count; j++) absolute[j] = s->first + columns[j];
    for (int64_t j = count; j % COUNTERS; j++) absolute[j] = 0;
    if (s->k > LOW_BAND * s->nnz)
        make_signs_by(1, coding, s, absolute, count, made);
    else if (coding == AS_PLACES)
        make_signs_by(2, AS_PLACES, s, absolute, count, made);
    else
        make_signs_by(2, AS_ENTRIES, s, absolute, count, made);
    return (sign_entries){made, 1, BATCH};
}

/* Writes column after column: entries as uint32_t, or places as uint16_t. */
RP_INLINE rp_status write_columns(sign_coding coding, const rp_signs *s,
                                  const int64_t *columns, int64_t count, void *out) {
    const int64_t nnz = s->nnz;
    uint32_t *made = scratch_new(nnz * BATCH, sizeof(uint32_t));
    if (!made) return RP_NO_MEMORY;
    for (int64_t j0 = 0, at = 0; j0 < count; j0 += BATCH) {
        const int64_t batch = least(BATCH, count - j0);
        KERNEL(make_signs)(s, coding, columns + j0, batch, made);
        for (int64_t j = 0; j < batch; j++)
            for (int64_t t = 0; t < nnz; t++, at++) {
                if (coding == AS_PLACES)
                    ((uint16_t *)out)[at] = (uint16_t)made[t * BATCH + j];
                else
                    ((uint32_t *)out)[at] = made[t * BATCH + j];
            }
    }
    scratch_free(made);
    return RP_OK;
}

rp_status KERNEL(signs_table)(const rp_signs *s, const int64_t *columns, int64_t count,
                              uint32_t *out) {
    return write_columns(AS_ENTRIES, s, columns, count, out);
}

rp_status KERNEL(signs_places)(const rp_signs *s, const int64_t *columns, int64_t count,
                               uint16_t *out) {
    return write_columns(AS_PLACES, s, columns, count, out);
}
