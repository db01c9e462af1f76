/* From the codes of a quantiser back to their levels, and to rows. */
#pragma once
#include "code.h"
#include "rotate.h"

/* Returns the bits of LANES coordinates from j on, of a plane. It may read one byte
 * past the plane, which is within the code. */
RP_INLINE uint32_t bits_at(const uint8_t *plane, int64_t j) {
    return LANES > 8 ? get_16(plane + (j >> 3)) : (uint32_t)plane[j >> 3] >> (j & 7);
}

/* A magnitude is the middle one, plus or minus half the weight of each bit. */
RP_INLINE vec levels_at(int bits, const uint8_t *code, int64_t plane, int64_t j) {
    vec m = v_set((real)top_magnitude(bits) / 2);
    RP_UNROLL for (int p = 1; p < bits; p++) {
        const vec half = v_set((real)(1 << (bits - 1 - p)) / 2);
        m = v_sub(m, v_flip_lanes(half, bits_at(code + p * plane, j)));
    }
    return v_flip_lanes(level_of(bits, m), ~bits_at(code, j));
}

RP_INLINE void unpack_row(int bits, const uint8_t *code, int64_t size, real *out) {
    const int64_t plane = ceil_div(size, 8);
    int64_t j = 0;
    for (; j + LANES <= size; j += LANES)
        v_store(out + j, levels_at(bits, code, plane, j));
    if (j < size) v_store_first(out + j, levels_at(bits, code, plane, j), size - j);
}

RP_NO_INLINE void unpack_levels(int bits, const uint8_t *code, int64_t size,
                                real *out) {
#define UNPACK(constant) unpack_row(constant, code, size, out)
    WITH_CONSTANT_BITS(bits, UNPACK)
#undef UNPACK
}

void KERNEL(code_levels)(int bits, const rp_matrix *codes, const rp_matrix *out) {
    for (int64_t i = 0; i < codes->rows; i++)
        unpack_levels(bits, code_at(codes, i), out->cols, row_of(out, i));
}

/* The multiple of the levels that is nearest to the row is its projection on them. */
rp_status KERNEL(dequantize)(const rp_quantizer *q, const rp_matrix *codes,
                             const rp_matrix *out) {
    const int64_t size = q->rotation.size;
    const double *centre = q->centre;
    real *work = scratch_new(size, sizeof(real));
    if (!work) return RP_NO_MEMORY;
    for (int64_t i = 0; i < codes->rows; i++) {
        const uint8_t *code = code_at(codes, i);
        const code_scalars s = read_scalars(code + codes->cols - RP_SCALAR_BYTES);
        const double factor = s.length.fraction * s.gain * (1 - s.sine * s.sine);
        real *row = row_of(out, i);
        lookahead ahead = look_at(row, size);
        unpack_levels(q->bits, code, size, work);
        unrotate_row(&q->rotation, work, &ahead);
        /* Halves are added where the distance from the centre might overflow. */
        const int halved = s.length.exponent > 1000;
        const double part = halved ? 0.5 : 1, whole = 1 / part;
        for (int64_t j = 0; j < size; j++) {
            const double gap = shifted(factor * work[j], s.length.exponent - halved);
            row[j] = (real)(whole * (part * centre[j] + gap));
        }
    }
    scratch_free(work);
    return RP_OK;
}
