/* Sparse rows and a thin dense matrix: the product, its adjoint, and both at once.
 *
 * A row of `a` gathers the rows of x that its columns name into a few registers, or
 * scatters those registers to the same rows of `out`. The fused product does one after
 * the other, so it reads `a` once and never stores y.
 */
#pragma once
#include "support.h"

enum { GATHER = 1, SCATTER = 2, FUSED = GATHER | SCATTER };
enum { MOST_VECTORS = 4 }; /* in a strip */
enum { THIN_RUN = 4 };     /* stored values that are handled together */

/* A strip of a matrix: `vectors` vectors in each row, of `lanes` elements each. */
typedef struct {
    char *data;
    int64_t row_bytes, lanes;
    int vectors;
} thin_strip;

/* The strips of one pass over `a`. That of y has `width` columns. */
typedef struct {
    thin_strip x, y, out, offset, total;
    int64_t width;
} thin_pass;

RP_INLINE real *strip_row(thin_strip s, int64_t i) {
    return (real *)(s.data + i * s.row_bytes);
}

/* This and the next functions return 0 if they meet an invalid column. */
RP_INLINE int gather_value(const rp_csr *a, int64_t p, thin_strip x, vec *sum) {
    const int64_t column = index_at(a->indices, p);
    if ((uint64_t)column >= (uint64_t)a->cols) return 0;
    const vec value = v_set(((const real *)a->data)[p]);
    RP_EACH(u, x.vectors, 4,
            sum[u] = v_fma(
                value, v_load_some(strip_row(x, column) + u * LANES, x.lanes), sum[u]));
    return 1;
}

/* A long row goes to two sums by turns, as each addition waits for the one before. */
RP_INLINE int gather_values(const rp_csr *a, int64_t p, int64_t end, thin_strip x,
                            vec *sum) {
    if (end - p >= THIN_RUN) {
        vec odd[MOST_VECTORS];
        RP_EACH(u, x.vectors, 4, odd[u] = v_set(0));
        for (; p <= end - THIN_RUN; p += THIN_RUN) {
            RP_EACH(e, THIN_RUN, 4, {
                if (!gather_value(a, p + e, x, e % 2 ? odd : sum)) return 0;
            });
        }
        RP_EACH(u, x.vectors, 4, sum[u] = v_add(sum[u], odd[u]));
    }
    for (; p < end; p++)
        if (!gather_value(a, p, x, sum)) return 0;
    return 1;
}

/* All addresses are found before the first store. Where speculation is restricted, as
 * in many virtual machines, a load waits for the address of every earlier store. */
RP_INLINE int scatter_run(int count, const rp_csr *a, int64_t p, const vec *y,
                          thin_strip out) {
    real *rows[THIN_RUN];
    RP_EACH(e, count, 4, {
        const int64_t column = index_at(a->indices, p + e);
        if ((uint64_t)column >= (uint64_t)a->cols) return 0;
        rows[e] = strip_row(out, column);
    });
    RP_EACH(e, count, 4, {
        const vec value = v_set(((const real *)a->data)[p + e]);
        RP_EACH(u, out.vectors, 4, {
            real *part = rows[e] + u * LANES;
            const vec sum = v_fma(value, y[u], v_load_some(part, out.lanes));
            v_store_some(part, sum, out.lanes);
        });
    });
    return 1;
}

RP_INLINE int scatter_values(const rp_csr *a, int64_t p, int64_t end, const vec *y,
                             thin_strip out) {
    for (; p <= end - THIN_RUN; p += THIN_RUN)
        if (!scatter_run(THIN_RUN, a, p, y, out)) return 0;
    for (; p < end; p++)
        if (!scatter_run(1, a, p, y, out)) return 0;
    return 1;
}

/* The first three arguments are constants, and so is `lanes` for whole vectors. */
RP_INLINE int sweep(int steps, int is_64, int vectors, int64_t lanes, rp_csr a,
                    thin_pass m) {
    vec start[MOST_VECTORS], total[MOST_VECTORS], y[MOST_VECTORS];
    a.indices.is_64 = is_64;
    m.x.vectors = m.out.vectors = vectors, m.x.lanes = m.out.lanes = lanes;
    RP_EACH(u, vectors, 4, {
        start[u] = total[u] = v_set(0);
        if (steps == FUSED)
            start[u] =
                v_sub(start[u], v_load_some(strip_row(m.offset, 0) + u * LANES, lanes));
    });
    int64_t end = index_at(a.indptr, 0);
    if (end < 0) return 0;
    for (int64_t i = 0; i < a.rows; i++) {
        const int64_t p = end;
        end = index_at(a.indptr, i + 1);
        if (end < p || end > a.stored) return 0;
        if (steps == SCATTER && p == end) continue;
        RP_EACH(u, vectors, 4,
                y[u] = steps & GATHER ? start[u]
                                      : v_load_some(strip_row(m.y, i) + u * LANES,
                                                    m.width - u * LANES));
        if (steps & GATHER && !gather_values(&a, p, end, m.x, y)) return 0;
        if (steps & SCATTER && !scatter_values(&a, p, end, y, m.out)) return 0;
        RP_EACH(u, vectors, 4, {
            if (steps == GATHER)
                v_store_some(strip_row(m.y, i) + u * LANES, y[u], m.width - u * LANES);
            if (steps == FUSED) total[u] = v_add(total[u], y[u]);
        });
    }
    if (steps != FUSED) return 1;
    RP_EACH(u, vectors, 4, {
        real *part = strip_row(m.total, 0) + u * LANES;
        v_store_some(part, v_add(v_load_some(part, lanes), total[u]), lanes);
    });
    return 1;
}

/* A strip of half a vector or less is swept with plain numbers, of which compilers make
 * short vectors. It needs neither masks nor a padded copy, so more of it stays cached.
 */
enum { MOST_NUMBERS = 16 / sizeof(real) };

RP_INLINE int sweep_numbers(int steps, int is_64, int width, rp_csr a, thin_pass m) {
    real total[MOST_NUMBERS] = {0};
    const real *values = a.data;
    a.indices.is_64 = is_64;
    int64_t end = index_at(a.indptr, 0);
    if (end < 0) return 0;
    for (int64_t i = 0; i < a.rows; i++) {
        const int64_t start = end;
        end = index_at(a.indptr, i + 1);
        if (end < start || end > a.stored) return 0;
        real y[MOST_NUMBERS] = {0};
        if (steps == SCATTER) memcpy(y, strip_row(m.y, i), width * sizeof(real));
        if (steps == FUSED) RP_EACH(u, width, 4, y[u] -= strip_row(m.offset, 0)[u]);
        for (int64_t p = start; steps & GATHER && p < end; p++) {
            const int64_t column = index_at(a.indices, p);
            if ((uint64_t)column >= (uint64_t)a.cols) return 0;
            RP_EACH(u, width, 4, y[u] += values[p] * strip_row(m.x, column)[u]);
        }
        for (int64_t p = start; steps & SCATTER && p < end; p++) {
            const int64_t column = index_at(a.indices, p);
            if ((uint64_t)column >= (uint64_t)a.cols) return 0;
            real *row = strip_row(m.out, column), sum[MOST_NUMBERS];
            RP_EACH(u, width, 4, sum[u] = row[u] + values[p] * y[u]);
            memcpy(row, sum, width * sizeof(real));
        }
        if (steps == GATHER) memcpy(strip_row(m.y, i), y, width * sizeof(real));
        if (steps == FUSED) RP_EACH(u, width, 4, total[u] += y[u]);
    }
    if (steps == FUSED) RP_EACH(u, width, 4, strip_row(m.total, 0)[u] += total[u]);
    return 1;
}

/* Each sweep is a function of its own, or compilers run out of registers. A table has
 * them by their number of whole vectors, where 0 stands for one partial vector. Those
 * for 1, 2 and the most plain numbers follow. */
typedef int (*thin_sweep)(const rp_csr *, const thin_pass *);

#define DEFINE_SWEEP(name, steps, vectors, lanes)                                      \
    RP_NO_INLINE int name(const rp_csr *a, const thin_pass *m) {                       \
        return a->indices.is_64 ? sweep(steps, 1, vectors, lanes, *a, *m)              \
                                : sweep(steps, 0, vectors, lanes, *a, *m);             \
    }
#define DEFINE_NUMBERS(name, steps, width)                                             \
    RP_NO_INLINE int name(const rp_csr *a, const thin_pass *m) {                       \
        return a->indices.is_64 ? sweep_numbers(steps, 1, width, *a, *m)               \
                                : sweep_numbers(steps, 0, width, *a, *m);              \
    }
#define DEFINE_SWEEPS(name, steps)                                                     \
    DEFINE_SWEEP(name##_0, steps, 1, least(m->width, LANES - 1))                       \
    DEFINE_SWEEP(name##_1, steps, 1, LANES)                                            \
    DEFINE_SWEEP(name##_2, steps, 2, LANES)                                            \
    DEFINE_SWEEP(name##_3, steps, 3, LANES)                                            \
    DEFINE_SWEEP(name##_4, steps, 4, LANES)                                            \
    DEFINE_NUMBERS(name##_one, steps, 1)                                               \
    DEFINE_NUMBERS(name##_two, steps, 2)                                               \
    DEFINE_NUMBERS(name##_most, steps, MOST_NUMBERS)                                   \
    static const thin_sweep name[] = {name##_0, name##_1,   name##_2,   name##_3,      \
                                      name##_4, name##_one, name##_two, name##_most}

DEFINE_SWEEPS(gather_sweeps, GATHER);
DEFINE_SWEEPS(scatter_sweeps, SCATTER);
DEFINE_SWEEPS(fused_sweeps, FUSED);

RP_INLINE thin_strip strip_of(const rp_matrix *m, int64_t first) {
    if (!m) return (thin_strip){0};
    return (thin_strip){.data = (char *)(row_of(m, 0) + first),
                        .row_bytes = m->row_stride * (int64_t)sizeof(real)};
}

/* The operands of a product. Those that it does not have are NULL. */
typedef struct {
    const rp_matrix *x, *y, *out, *offset, *total;
} thin_operands;

RP_INLINE void copy_in(thin_strip from, thin_strip to, int64_t rows, int64_t width) {
    for (int64_t i = 0; i < rows; i++)
        for (int64_t j = 0; j < width; j += LANES)
            v_store(strip_row(to, i) + j,
                    from.data ? v_load_some(strip_row(from, i) + j, width - j)
                              : v_set(0));
}

RP_INLINE void add_out(thin_strip from, thin_strip to, int64_t rows, int64_t width) {
    for (int64_t i = 0; i < rows; i++) {
        const real *terms = strip_row(from, i);
        real *sums = strip_row(to, i);
        int64_t j = 0;
        for (; j + LANES <= width; j += LANES)
            v_store(sums + j, v_add(v_load(sums + j), v_load(terms + j)));
        for (; j < width; j++) sums[j] += terms[j];
    }
}

/* Sweeps over copies of the strips of x and `out`, in whole and aligned vectors. Their
 * rows lie side by side, so a scatter finds the cache lines that its gather fetched. */
static int sweep_copies(const thin_sweep *sweeps, const rp_csr *a, thin_pass m,
                        real *scratch) {
    const int64_t n = a->cols, vectors = ceil_div(m.width, LANES);
    const int64_t bytes = vectors * LANES * sizeof(real),
                  x_bytes = m.x.data ? bytes : 0;
    const thin_strip zeros = {0};
    thin_pass copy = m;
    copy.x.data = (char *)scratch, copy.out.data = copy.x.data + x_bytes;
    copy.x.row_bytes = copy.out.row_bytes = x_bytes + (m.out.data ? bytes : 0);
    if (m.x.data) copy_in(m.x, copy.x, n, m.width);
    if (m.out.data) copy_in(zeros, copy.out, n, m.width);
    if (m.total.data) {
        copy.offset.data = (char *)strip_row(copy.x, n);
        copy.total.data = (char *)strip_row(copy.out, n);
        copy_in(m.offset, copy.offset, 1, m.width);
        copy_in(zeros, copy.total, 1, m.width);
    }
    if (!sweeps[vectors](a, &copy)) return 0;
    if (m.out.data) add_out(copy.out, m.out, n, m.width);
    if (m.total.data) add_out(copy.total, m.total, 1, m.width);
    return 1;
}

/* Covers k columns with strips. They are copied if their rows are visited `often`, on
 * average. Otherwise columns of `a` that are empty cost nothing. */
static rp_status sweep_strips(const thin_sweep *sweeps, const rp_csr *a, int64_t k,
                              thin_operands o) {
    const uint64_t often = o.out && k % LANES ? 2 : 16; /* partial stores are slow */
    const uint64_t visits =
        (uint64_t)index_at(a->indptr, a->rows) - (uint64_t)index_at(a->indptr, 0);
    const int64_t row = least(ceil_div(k, LANES), MOST_VECTORS) * LANES;
    const int numbers = k < LANES && (k == 1 || k == 2 || k == MOST_NUMBERS);
    real *scratch = NULL;
    if (k && !numbers && visits / often > (uint64_t)a->cols) {
        scratch = scratch_new(a->cols + 1, (!!o.x + !!o.out) * row * sizeof(real));
        if (!scratch) return RP_NO_MEMORY;
    }
    int valid = 1;
    for (int64_t first = 0, width; valid && first < k; first += width) {
        width = least(k - first, row);
        if (!scratch && width > LANES) width -= width % LANES;
        const thin_pass m = {strip_of(o.x, first),     strip_of(o.y, first),
                             strip_of(o.out, first),   strip_of(o.offset, first),
                             strip_of(o.total, first), width};
        const int64_t which = numbers ? MOST_VECTORS + least(k, 3) : width / LANES;
        valid = scratch ? sweep_copies(sweeps, a, m, scratch) : sweeps[which](a, &m);
    }
    scratch_free(scratch);
    return valid ? RP_OK : RP_BAD_INDEX;
}

rp_status KERNEL(thin_times)(const rp_csr *a, const rp_matrix *x, const rp_matrix *y) {
    return sweep_strips(gather_sweeps, a, y->cols, (thin_operands){.x = x, .y = y});
}

rp_status KERNEL(thin_adjoint)(const rp_csr *a, const rp_matrix *y,
                               const rp_matrix *out) {
    const thin_operands o = {.y = y, .out = out};
    return sweep_strips(scatter_sweeps, a, y->cols, o);
}

rp_status KERNEL(thin_normal)(const rp_csr *a, const rp_matrix *x, const void *offset,
                              const rp_matrix *out, void *total) {
    const rp_matrix offsets = {.data = (void *)offset}, totals = {.data = total};
    const thin_operands o = {x, NULL, out, &offsets, &totals};
    return sweep_strips(fused_sweeps, a, x->cols, o);
}
