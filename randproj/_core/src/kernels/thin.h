/* Sparse rows and a thin dense matrix: the product, its adjoint, and both at once.
 *
 * A row of `a` gathers the rows of x that its columns name into a few registers, or
 * scatters those registers to the same rows of `out`. The fused product does one after
 * the other, so it reads `a` once and never stores y.
 */
#pragma once
#include "support.h"

enum { GATHER = 1, SCATTER = 2 };
enum { MOST_VECTORS = 4, THIN_RUN = 8 }; /* in a strip; stored values that go together */

/* The matrices that a sweep does not use are NULL. */
typedef struct {
    const rp_matrix *x, *y, *out;
    const real *offset;
    real *total;
} thin_operands;

/* A strip of x or of `out`: `vectors` vectors in each row, of `lanes` elements each. */
typedef struct {
    char *data;
    int64_t row_bytes, lanes;
    int vectors;
} thin_strip;

RP_INLINE thin_strip strip_of(const rp_matrix *m, int64_t first, int vectors,
                              int64_t lanes) {
    if (!m) return (thin_strip){NULL, 0, lanes, vectors};
    return (thin_strip){(char *)(row_of(m, 0) + first),
                        m->row_stride * (int64_t)sizeof(real), lanes, vectors};
}

/* Finds the rows of a strip for `count` stored values from p on. This and the next
 * functions return 0 if one of them has an invalid column. */
RP_INLINE int find_rows(int count, const rp_csr *a, int64_t p, thin_strip s,
                        real **rows) {
    RP_UNROLL for (int e = 0; e < count; e++) {
        const int64_t column = index_at(a->indices, p + e);
        if ((uint64_t)column >= (uint64_t)a->cols) return 0;
        rows[e] = (real *)(s.data + column * s.row_bytes);
    }
    return 1;
}

/* The terms go to two sums by turns, as each addition waits for the one before. */
RP_INLINE int gather_run(int count, const rp_csr *a, int64_t p, thin_strip x, vec *even,
                         vec *odd) {
    real *rows[THIN_RUN];
    if (!find_rows(count, a, p, x, rows)) return 0;
    RP_UNROLL for (int e = 0; e < count; e++) {
        const vec value = v_set(((const real *)a->data)[p + e]);
        vec *sum = e % 2 ? odd : even;
        RP_UNROLL for (int u = 0; u < x.vectors; u++) sum[u] =
            v_fma(value, v_load_some(rows[e] + u * LANES, x.lanes), sum[u]);
    }
    return 1;
}

/* All addresses are found before the first store. Where speculation is restricted, as
 * in many virtual machines, a load waits for the address of every earlier store. */
RP_INLINE int scatter_run(int count, const rp_csr *a, int64_t p, const vec *y,
                          thin_strip out) {
    real *rows[THIN_RUN];
    if (!find_rows(count, a, p, out, rows)) return 0;
    RP_UNROLL for (int e = 0; e < count; e++) {
        const vec value = v_set(((const real *)a->data)[p + e]);
        RP_UNROLL for (int u = 0; u < out.vectors; u++) {
            real *part = rows[e] + u * LANES;
            const vec sum = v_fma(value, y[u], v_load_some(part, out.lanes));
            v_store_some(part, sum, out.lanes);
        }
    }
    return 1;
}

RP_INLINE int gather_row(const rp_csr *a, int64_t p, int64_t end, thin_strip x,
                         vec *sum) {
    if (end - p >= THIN_RUN) {
        vec odd[MOST_VECTORS];
        RP_UNROLL for (int u = 0; u < x.vectors; u++) odd[u] = v_set(0);
        for (; p <= end - THIN_RUN; p += THIN_RUN)
            if (!gather_run(THIN_RUN, a, p, x, sum, odd)) return 0;
        RP_UNROLL for (int u = 0; u < x.vectors; u++) sum[u] = v_add(sum[u], odd[u]);
    }
    for (; p < end; p++)
        if (!gather_run(1, a, p, x, sum, sum)) return 0;
    return 1;
}

RP_INLINE int scatter_row(const rp_csr *a, int64_t p, int64_t end, const vec *y,
                          thin_strip out) {
    for (; p <= end - THIN_RUN; p += THIN_RUN)
        if (!scatter_run(THIN_RUN, a, p, y, out)) return 0;
    for (; p < end; p++)
        if (!scatter_run(1, a, p, y, out)) return 0;
    return 1;
}

/* One pass over `a`, for the strip that starts at column `first`. The first three
 * arguments are constants, and so is `lanes` unless the strip is a partial vector. */
RP_INLINE int sweep(int steps, int is_64, int vectors, int64_t lanes, int64_t first,
                    rp_csr a, thin_operands m) {
    const thin_strip x = strip_of(m.x, first, vectors, lanes);
    const thin_strip out = strip_of(m.out, first, vectors, lanes);
    rp_matrix y = {0};
    vec start[MOST_VECTORS], total[MOST_VECTORS], row[MOST_VECTORS];
    const int fused = steps == (GATHER | SCATTER);
    a.indices.is_64 = is_64;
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
