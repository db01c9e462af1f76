/* Sparse rows and a thin dense matrix: the product, its adjoint, and both at once.
 *
 * A row of `a` gathers the rows of x that its columns name into a few registers, or
 * scatters those registers to the same rows of `out`. The fused product does one after
 * the other, so it reads `a` once and never stores y.
 */
#pragma once
#include "support.h"

enum { GATHER = 1, SCATTER = 2, MOST_VECTORS = 4 };

/* The matrices that a sweep does not use are NULL. */
typedef struct {
    const rp_matrix *x, *y, *out;
    const real *offset;
    real *total;
} thin_operands;

/* A strip of x or of `out`: `vectors` vectors in each row, of `lanes` elements each. */
typedef struct {
    real *data;
    int64_t stride, lanes;
    int vectors;
} thin_strip;

/* Both return 0 if stored value p has an invalid column. */
RP_INLINE int gather_value(const rp_csr *a, int64_t p, thin_strip x, vec *sum) {
    const int64_t column = index_at(a->indices, p);
    if ((uint64_t)column >= (uint64_t)a->cols) return 0;
    const real *row = x.data + column * x.stride;
    const vec value = v_set(((const real *)a->data)[p]);
    RP_UNROLL for (int u = 0; u < x.vectors; u++) sum[u] =
        v_fma(value, v_load_some(row + u * LANES, x.lanes), sum[u]);
    return 1;
}

RP_INLINE int scatter_value(const rp_csr *a, int64_t p, const vec *y, thin_strip out) {
    const int64_t column = index_at(a->indices, p);
    if ((uint64_t)column >= (uint64_t)a->cols) return 0;
    real *row = out.data + column * out.stride;
    const vec value = v_set(((const real *)a->data)[p]);
    RP_UNROLL for (int u = 0; u < out.vectors; u++) {
        real *part = row + u * LANES;
        v_store_some(part, v_fma(value, y[u], v_load_some(part, out.lanes)), out.lanes);
    }
    return 1;
}

/* A long row is summed in two halves, as each addition waits for the one before. */
RP_INLINE int gather_row(const rp_csr *a, int64_t p, int64_t end, thin_strip x,
                         vec *sum) {
    if (end - p >= 4) {
        vec other[MOST_VECTORS];
        RP_UNROLL for (int u = 0; u < x.vectors; u++) other[u] = v_set(0);
        for (; p + 4 <= end; p += 4)
            if (!gather_value(a, p, x, sum) || !gather_value(a, p + 1, x, other) ||
                !gather_value(a, p + 2, x, sum) || !gather_value(a, p + 3, x, other))
                return 0;
        RP_UNROLL for (int u = 0; u < x.vectors; u++) sum[u] = v_add(sum[u], other[u]);
    }
    for (; p < end; p++)
        if (!gather_value(a, p, x, sum)) return 0;
    return 1;
}

RP_INLINE int scatter_row(const rp_csr *a, int64_t p, int64_t end, const vec *y,
                          thin_strip out) {
    for (; p + 4 <= end; p += 4)
        if (!scatter_value(a, p, y, out) || !scatter_value(a, p + 1, y, out) ||
            !scatter_value(a, p + 2, y, out) || !scatter_value(a, p + 3, y, out))
            return 0;
    for (; p < end; p++)
        if (!scatter_value(a, p, y, out)) return 0;
    return 1;
}

/* One pass over `a`, for the strip that starts at column `first`. The first three
 * arguments are constants, and so is `lanes` unless the strip is a partial vector. */
RP_INLINE int sweep(int steps, int is_64, int vectors, int64_t lanes, int64_t first,
                    rp_csr a, thin_operands m) {
    thin_strip x = {NULL, 0, lanes, vectors}, out = x;
    rp_matrix y = {0};
    vec start[MOST_VECTORS], total[MOST_VECTORS], row[MOST_VECTORS];
    const int fused = steps == (GATHER | SCATTER);
    a.indices.is_64 = is_64;
    if (steps & GATHER) x.data = row_of(m.x, 0) + first, x.stride = m.x->row_stride;
    if (steps & SCATTER)
        out.data = row_of(m.out, 0) + first, out.stride = m.out->row_stride;
    if (!fused) y = *m.y;
    RP_UNROLL for (int u = 0; u < vectors; u++) {
        start[u] = total[u] = v_set(0);
        if (fused)
            start[u] = v_sub(start[u], v_load_some(m.offset + first + u * LANES, lanes));
    }
    int64_t end = index_at(a.indptr, 0);
    if (end < 0) return 0;
    for (int64_t i = 0; i < a.rows; i++) {
        const int64_t p = end;
        end = index_at(a.indptr, i + 1);
        if (end < p || end > a.stored) return 0;
        if (steps == SCATTER && p == end) continue;
        RP_UNROLL for (int u = 0; u < vectors; u++) {
            const int64_t j = first + u * LANES;
            row[u] = steps & GATHER ? start[u]
                                    : v_load_some(row_of(&y, i) + j, y.cols - j);
        }
        if (steps & GATHER && !gather_row(&a, p, end, x, row)) return 0;
        if (steps & SCATTER && !scatter_row(&a, p, end, row, out)) return 0;
        RP_UNROLL for (int u = 0; u < vectors; u++) {
            const int64_t j = first + u * LANES;
            if (steps == GATHER) v_store_some(row_of(&y, i) + j, row[u], y.cols - j);
            if (fused) total[u] = v_add(total[u], row[u]);
        }
    }
    if (!fused) return 1;
    RP_UNROLL for (int u = 0; u < vectors; u++) {
        real *part = m.total + first + u * LANES;
        v_store_some(part, v_add(v_load_some(part, lanes), total[u]), lanes);
    }
    return 1;
}

/* Covers k columns with strips. Whole vectors may reach as far as column `room`. */
RP_INLINE rp_status sweep_strips(int steps, int64_t k, int64_t room, const rp_csr *a,
                                 thin_operands m) {
#define SWEEP(vectors, lanes)                                                          \
    (a->indices.is_64 ? sweep(steps, 1, vectors, lanes, first, *a, m)                  \
                      : sweep(steps, 0, vectors, lanes, first, *a, m))
    for (int64_t first = 0; first < k;) {
        const int64_t whole = least(ceil_div(k - first, LANES), (room - first) / LANES);
        const int valid = whole >= MOST_VECTORS ? SWEEP(MOST_VECTORS, LANES)
                          : whole == 3          ? SWEEP(3, LANES)
                          : whole == 2          ? SWEEP(2, LANES)
                          : whole == 1          ? SWEEP(1, LANES)
                                                : SWEEP(1, least(k - first, LANES - 1));
        if (!valid) return RP_BAD_INDEX;
        first += most(least(whole, MOST_VECTORS), 1) * LANES;
    }
    return RP_OK;
#undef SWEEP
}

rp_status KERNEL(thin_times)(const rp_csr *a, const rp_matrix *x, const rp_matrix *y) {
    return sweep_strips(GATHER, y->cols, x->cols, a, (thin_operands){.x = x, .y = y});
}

rp_status KERNEL(thin_adjoint)(const rp_csr *a, const rp_matrix *y,
                               const rp_matrix *out) {
    return sweep_strips(SCATTER, y->cols, out->cols, a,
                        (thin_operands){.y = y, .out = out});
}

rp_status KERNEL(thin_normal)(const rp_csr *a, const rp_matrix *x, const void *offset,
                              const rp_matrix *out, void *total) {
    const thin_operands m = {.x = x, .out = out, .offset = offset, .total = total};
    return sweep_strips(GATHER | SCATTER, x->cols, x->cols, a, m);
}
