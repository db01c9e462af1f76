/* y = A x, for sparse rows and one vector: a step of sparse least squares. */
#pragma once
#include "support.h"

enum { ROW_SUMS = 4 }; /* taken by turns, as each addition waits for the one before */

/* Returns 0 if the column is invalid. */
RP_INLINE int add_term(const rp_csr *a, int64_t p, const real *x, real *sum) {
    const int64_t column = index_at(a->indices, p);
    if ((uint64_t)column >= (uint64_t)a->cols) return 0;
    *sum += ((const real *)a->data)[p] * x[column];
    return 1;
}

RP_INLINE rp_status dot_rows(int is_64, rp_csr a, const real *x, rp_matrix y) {
    a.indices.is_64 = is_64;
    int64_t p = index_at(a.indptr, 0);
    if (p < 0) return RP_BAD_INDEX;
    for (int64_t i = 0; i < a.rows; i++) {
        const int64_t end = index_at(a.indptr, i + 1);
        if (end < p || end > a.stored) return RP_BAD_INDEX;
        real sums[ROW_SUMS] = {0};
        for (; p <= end - ROW_SUMS; p += ROW_SUMS)
            RP_EACH(e, ROW_SUMS, 4, {
                if (!add_term(&a, p + e, x, &sums[e])) return RP_BAD_INDEX;
            });
        for (; p < end; p++)
            if (!add_term(&a, p, x, &sums[0])) return RP_BAD_INDEX;
        ((real *)y.data)[i * y.row_stride] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
    return RP_OK;
}

rp_status KERNEL(csr_vector)(const rp_csr *a, const void *x, const rp_matrix *y) {
    return a->indices.is_64 ? dot_rows(1, *a, x, *y) : dot_rows(0, *a, x, *y);
}
