/* Compares real rows with thresholds, and packs the results into binary codes. */
#pragma once
#include "support.h"

void KERNEL(pack_above)(const rp_matrix *x, const void *thresholds,
                        const rp_matrix *out) {
    const real *limit = thresholds;
    const int64_t cols = x->cols;
    for (int64_t i = 0; i < x->rows; i++) {
        const real *row = row_of(x, i);
        uint8_t *code = (uint8_t *)out->data + i * out->row_stride;
        int64_t j = 0;
        for (; j + 16 <= cols; j += 16) {
            uint32_t bits = 0;
            RP_UNROLL for (int u = 0; u < 16; u += LANES) bits |=
                v_above(v_load(row + j + u), v_load(limit + j + u)) << u;
            code[j / 8] = bits & 255, code[j / 8 + 1] = bits >> 8 & 255;
        }
        memset(code + j / 8, 0, out->cols - j / 8);
        for (; j < cols; j++) code[j / 8] |= (uint8_t)((row[j] > limit[j]) << j % 8);
    }
}
