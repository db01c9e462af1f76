/* A shifted symmetric system whose rows start with zeros, as those of Lanczos do.
 *
 * The factors L D L^T keep those zeros, so a band of width b costs n b^2. By
 * Sylvester's law of inertia, D has as many positive entries as there are eigenvalues
 * above the shift. Nothing is pivoted: a shift near an eigenvalue of a leading block
 * costs digits.
 */
#pragma once
#include "support.h"

#if BITS == 64
/* Row i of L is kept from column `first` on, at factors[offset + column]. */
typedef struct {
    int64_t first, offset;
    double inverse; /* of the entry of D */
} profile_row;

/* Writes row i of L, and returns its entry of D. `scaled` has room for a row of L D. */
RP_INLINE double factor_row(const double *entries, int64_t i, double shift,
                            const profile_row *rows, double *factors, double *scaled) {
    double pivot = entries[i] - shift;
    for (int64_t j = rows[i].first; j < i; j++) {
        double sum = entries[j];
        for (int64_t p = most(rows[i].first, rows[j].first); p < j; p++)
            sum -= factors[rows[j].offset + p] * scaled[p];
        scaled[j] = sum;
        pivot -= sum * (factors[rows[i].offset + j] = sum * rows[j].inverse);
    }
    return pivot;
}

rp_status KERNEL(profile_solve)(const rp_matrix *t, double shift, double *x,
                                int64_t *above) {
    const int64_t n = t->rows;
    profile_row *rows = scratch_new(n, sizeof *rows);
    if (!rows) return RP_NO_MEMORY;
    int64_t size = n; /* the first n are `scaled` */
    for (int64_t i = 0; i < n; i++) {
        int64_t first = 0;
        while (first < i && row_of(t, i)[first] == 0) first++;
        rows[i] = (profile_row){first, size - first, 0};
        size += i - first;
    }
    double *factors = scratch_new(size, sizeof(double));
    *above = 0;
    for (int64_t i = 0; factors && i < n; i++) {
        const double pivot = factor_row(row_of(t, i), i, shift, rows, factors, factors);
        rows[i].inverse = 1 / pivot;
        *above += pivot > 0;
        for (int64_t j = rows[i].first; j < i; j++)
            x[i] -= factors[rows[i].offset + j] * x[j];
    }
    for (int64_t i = 0; i < n; i++) x[i] *= rows[i].inverse;
    for (int64_t i = n - 1; factors && i > 0; i--) {
        const double known = x[i];
        for (int64_t j = rows[i].first; j < i; j++)
            x[j] -= factors[rows[i].offset + j] * known;
    }
    const rp_status status = factors ? RP_OK : RP_NO_MEMORY;
    scratch_free(rows), scratch_free(factors);
    return status;
}
#endif
