/* Dense rows times a matrix of +1, -1 and perhaps 0, without multiplying.
 *
 * A group of 6 inputs has only 2^6 signed sums, and one of 4 only 3^4 if zero is
 * allowed. Tabulate them for a panel, and each of the k outputs takes a whole group
 * with one load and one add (the method of the Four Russians).
 */
#pragma once
#include "panel.h"

enum {
    GROUPS = RP_LOOKUP_GROUPS, /* tables in use together: they and the tile fill L1 */
    MOST_SUMS = 81,
    LOOKUP_TILE = 60 /* a whole number of GROUPS groups, of 6 or of 4 */
};

/* table[code] = the sum of sign[digit i of code] * x[i], for sign = {1, -1, 0} */
RP_INLINE void tabulate(int radix, int digits, const panel_column *x, int64_t left,
                        real scale, panel_column *table) {
    table[0] = p_set(0);
    RP_UNROLL for (int i = 0, size = 1; i < digits; i++, size *= radix) {
        const panel_column term = i < left ? p_mul(x[i], p_set(scale)) : p_set(0);
        for (int code = 0; code < size; code++) {
            const panel_column sum = table[code];
            table[code] = p_add(sum, term);
            table[code + size] = p_sub(sum, term);
            if (radix == 3) table[code + 2 * size] = sum;
        }
    }
}

RP_INLINE void look_up_by(int radix, int digits, const rp_lookup *s, int64_t first,
                          int64_t cols, const panel_column *tile, panel_column *sums) {
    const int64_t k = s->k, width = GROUPS * digits;
    const uint16_t *codes = s->codes + first / width * k * GROUPS;
    /* The scale is read once: MSVC 19.44 can lose the pointer s within the loop. */
    const real scale = (real)s->scale;
    panel_column tables[GROUPS][MOST_SUMS];
    for (int64_t j = 0; j < cols; j += width) {
        for (int g = 0; g < GROUPS; g++)
            tabulate(radix, digits, tile + j + g * digits, cols - j - g * digits, scale,
                     tables[g]);
        for (int64_t r = 0; r < k; r++, codes += GROUPS) {
            panel_column sum = sums[r];
            RP_UNROLL for (int g = 0; g < GROUPS; g++) {
                const size_t offset =
                    codes[g] * (sizeof(panel_column) / RP_LOOKUP_UNIT);
                sum = p_add(sum,
                            *(const panel_column *)((const char *)tables[g] + offset));
            }
            sums[r] = sum;
        }
    }
}

RP_NO_INLINE void look_up(void *op, int64_t first, int64_t cols, panel_column *tile,
                          panel_column *sums) {
    if (((rp_lookup *)op)->radix == 2)
        look_up_by(2, 6, op, first, cols, tile, sums);
    else
        look_up_by(3, 4, op, first, cols, tile, sums);
}

rp_status KERNEL(lookup_dense)(const rp_lookup *s, const rp_matrix *x,
                               const rp_matrix *out) {
    return KERNEL(scatter_tiles)(
        (tile_plan){.op = (void *)s, .add = look_up, .width = LOOKUP_TILE}, x, out);
}
