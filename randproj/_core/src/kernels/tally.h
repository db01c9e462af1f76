/* What the mean and the spread of each column are made from, in double precision. */
#pragma once
#include "support.h"

RP_INLINE void tally_value(rp_tally *t, double x) {
    const double gap = (x - t->center) * t->scale;
    t->size += 1, t->sum += gap, t->squares += gap * gap;
    t->low = t->low < x ? t->low : x, t->high = t->high > x ? t->high : x;
}

enum { TALLY_STRIP = 256, TALLY_RUN = 4 };

/* The tallies of a strip, field by field, and padded to whole vectors. */
typedef struct {
    double center[TALLY_STRIP], scale[TALLY_STRIP];
    double sum[TALLY_STRIP], squares[TALLY_STRIP];
    real low[TALLY_STRIP], high[TALLY_STRIP];
} tally_strip;

RP_INLINE void extend_range(int rows, const real *x, int64_t stride, real *lows,
                            real *highs) {
    vec low = v_load(lows), high = v_load(highs);
    RP_EACH(i, rows, 4, {
        const vec value = v_load(x + i * stride);
        low = v_min(low, value), high = v_max(high, value);
    });
    v_store(lows, low), v_store(highs, high);
}

/* Adds some rows to the columns from `start` up to `end`, which are whole vectors. The
 * ranges take a loop of their own if a vector holds more reals than doubles. */
RP_INLINE void tally_vectors(int rows, const real *x, int64_t stride, int64_t start,
                             int64_t end, tally_strip *restrict t) {
    for (int64_t j = start; j < end; j += WIDE_LANES) {
        const doubles center = d_load(t->center + j), scale = d_load(t->scale + j);
        doubles sum = d_set(0), squares = d_set(0);
        RP_EACH(i, rows, 4, {
            const doubles value = d_load_reals(x + i * stride + (j - start));
            const doubles gap = d_mul(d_sub(value, center), scale);
            sum = d_add(sum, gap), squares = d_add(squares, d_mul(gap, gap));
        });
        d_store(t->sum + j, d_add(d_load(t->sum + j), sum));
        d_store(t->squares + j, d_add(d_load(t->squares + j), squares));
        if (LANES == WIDE_LANES)
            extend_range(rows, x + (j - start), stride, t->low + j, t->high + j);
    }
    for (int64_t j = start; LANES > WIDE_LANES && j < end; j += LANES)
        extend_range(rows, x + (j - start), stride, t->low + j, t->high + j);
}

RP_INLINE void tally_rows(int rows, const real *x, int64_t stride, int64_t width,
                          tally_strip *t) {
    const int64_t left = width % LANES, whole = width - left;
    tally_vectors(rows, x, stride, 0, whole, t);
    if (!left) return;
    real rest[TALLY_RUN * LANES];
    x += whole;
    RP_EACH(i, rows, 4, v_store(rest + i * LANES, v_load_first(x + i * stride, left)));
    tally_vectors(rows, rest, LANES, whole, whole + LANES, t);
}

void KERNEL(tally_dense)(const rp_matrix *x, rp_tally *tallies) {
    tally_strip t;
    for (int64_t first = 0; first < x->cols; first += TALLY_STRIP) {
        const int64_t width = least(TALLY_STRIP, x->cols - first);
        rp_tally *own = tallies + first;
        for (int64_t j = 0; j < ceil_div(width, LANES) * LANES; j++) {
            const rp_tally *from = own + least(j, width - 1);
            t.center[j] = from->center, t.scale[j] = from->scale;
            t.sum[j] = t.squares[j] = 0;
            t.low[j] = (real)from->low, t.high[j] = (real)from->high;
        }
        int64_t i = 0;
        for (; i + TALLY_RUN <= x->rows; i += TALLY_RUN)
            tally_rows(TALLY_RUN, row_of(x, i) + first, x->row_stride, width, &t);
        for (; i < x->rows; i++) tally_rows(1, row_of(x, i) + first, 0, width, &t);
        for (int64_t j = 0; j < width; j++) {
            own[j].size += (double)x->rows;
            own[j].sum += t.sum[j], own[j].squares += t.squares[j];
            own[j].low = t.low[j], own[j].high = t.high[j];
        }
    }
}

/* Each row is first written out in `row`, where its repeated entries add up. */
rp_status KERNEL(tally_csr)(const rp_csr *x, int by_row, rp_tally *tallies) {
    const rp_csr a = *x;
    real *row = calloc((size_t)a.cols + 1, sizeof(real));
    if (!row) return RP_NO_MEMORY;
    int valid = 1;
    for (int64_t i = 0; valid && i < a.rows; i++) {
        const int64_t start = index_at(a.indptr, i), end = index_at(a.indptr, i + 1);
        valid = 0 <= start && start <= end && end <= a.stored;
        for (int64_t p = start; valid && p < end; p++) {
            const int64_t j = index_at(a.indices, p);
            valid = (uint64_t)j < (uint64_t)a.cols;
            if (valid) row[j] += ((const real *)a.data)[p];
        }
        for (int64_t p = start; valid && p < end; p++) {
            const int64_t j = index_at(a.indices, p);
            if (row[j] != 0) tally_value(tallies + (by_row ? i : j), row[j]);
            row[j] = 0;
        }
    }
    free(row);
    return valid ? RP_OK : RP_BAD_INDEX;
}
