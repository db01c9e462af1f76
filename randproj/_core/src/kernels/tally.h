/* What the mean and the spread of each column are made from, in double precision. */
#pragma once
#include "support.h"

RP_INLINE void tally_value(rp_tally *t, double x) {
    const double gap = (x - t->center) * t->scale;
    t->size += 1, t->sum += gap, t->squares += gap * gap;
    t->low = t->low < x ? t->low : x, t->high = t->high > x ? t->high : x;
}

enum { TALLY_STRIP = 256, TALLY_RUN = 4 };

/* The tallies of a strip, field by field, so that compilers can use vectors. */
typedef struct {
    double center[TALLY_STRIP], scale[TALLY_STRIP];
    double sum[TALLY_STRIP], squares[TALLY_STRIP];
    real low[TALLY_STRIP], high[TALLY_STRIP];
} tally_strip;

RP_INLINE void tally_rows(int rows, const real *x, int64_t stride, int64_t width,
                          tally_strip *t) {
    for (int64_t j = 0; j < width; j++) {
        double sum = 0, squares = 0;
        real low = t->low[j], high = t->high[j];
        RP_UNROLL for (int i = 0; i < rows; i++) {
            const real value = x[i * stride + j];
            const double gap = (value - t->center[j]) * t->scale[j];
            sum += gap, squares += gap * gap;
            low = low < value ? low : value, high = high > value ? high : value;
        }
        t->sum[j] += sum, t->squares[j] += squares, t->low[j] = low, t->high[j] = high;
    }
}

void KERNEL(tally_dense)(const rp_matrix *x, rp_tally *tallies) {
    tally_strip t;
    for (int64_t first = 0; first < x->cols; first += TALLY_STRIP) {
        const int64_t width = least(TALLY_STRIP, x->cols - first);
        rp_tally *own = tallies + first;
        for (int64_t j = 0; j < width; j++) {
            t.center[j] = own[j].center, t.scale[j] = own[j].scale;
            t.sum[j] = t.squares[j] = 0;
            t.low[j] = (real)own[j].low, t.high[j] = (real)own[j].high;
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
