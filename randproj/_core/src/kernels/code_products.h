/* Products of a few queries with the levels of many codes. */
#pragma once
#include "code_fields.h"

/* The last vector of a plane may reach past it, where the query is zero. If it could
 * also reach past the codes, the code is first copied to `spare`. */
RP_INLINE void multiply_codes(int bits, const rp_matrix *codes, const real *queries,
                              int64_t padded, uint8_t *spare, const rp_matrix *out) {
    const int64_t width = codes->cols, plane = (width - RP_SCALAR_BYTES) / bits;
    const int64_t excess = padded / 8 - plane - RP_SCALAR_BYTES;
    for (int64_t j = 0; j < codes->rows; j++) {
        const uint8_t *code = code_at(codes, j);
        const int64_t after = codes->row_stride == width ? codes->rows - 1 - j : 0;
        real products[QUERY_GROUP];
        for (int64_t at = 0; at < width; at += CACHE_LINE)
            RP_PREFETCH((uintptr_t)code + 8 * codes->row_stride + at);
        if (excess > after * width) code = memcpy(spare, code, width);
        if (out->rows == 1)
            multiply_code(bits, 1, code, plane, queries, padded, products);
        else
            multiply_code(bits, QUERY_GROUP, code, plane, queries, padded, products);
        for (int64_t i = 0; i < out->rows; i++) row_of(out, i)[j] = products[i];
    }
}

rp_status KERNEL(code_products)(int bits, const rp_matrix *queries,
                                const rp_matrix *codes, const rp_matrix *out) {
    const int64_t padded = ceil_div(queries->cols, SPAN) * SPAN;
    const int64_t bytes = QUERY_GROUP * padded * sizeof(real) + codes->cols + SPAN / 8;
    real *turned = scratch_new(bytes, 1);
    if (!turned) return RP_NO_MEMORY;
    memset(turned, 0, bytes);
    uint8_t *spare = (uint8_t *)(turned + QUERY_GROUP * padded);

    for (int64_t first = 0; first < queries->rows; first += QUERY_GROUP) {
        rp_matrix part = *out;
        part.data = row_of(out, first);
        part.rows = least(QUERY_GROUP, queries->rows - first);
        for (int64_t i = 0; i < part.rows; i++)
            turn_query(row_of(queries, first + i), queries->cols, turned + i * padded);
#define MULTIPLY(constant) multiply_codes(constant, codes, turned, padded, spare, &part)
        WITH_CONSTANT_BITS(bits, MULTIPLY)
#undef MULTIPLY
    }
    scratch_free(turned);
    return RP_OK;
}
