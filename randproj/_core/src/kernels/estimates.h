/* What comes before and after the products of queries with the levels of codes.
 * docs/internals/quantizer.md derives the estimates and their standard errors. */
#pragma once
#include <float.h>

#include "code.h"
#include "rotate.h"

rp_status KERNEL(prepare_queries)(const rp_quantizer *q, int distances,
                                  const rp_matrix *x, const rp_matrix *directions,
                                  rp_query *queries) {
    const int64_t size = q->rotation.size;
    double *axis = scratch_new(2 * size, sizeof(double));
    if (!axis) return RP_NO_MEMORY;
    double *unit = axis + size;
    memcpy(axis, q->centre, size * sizeof(double));
    const any_length centre = make_unit(axis, size);

    rp_status status = RP_OK;
    for (int64_t i = 0; i < x->rows; i++) {
        const real *row = row_of(x, i);
        any_length length;
        if (distances) {
            length = unit_from(q->centre, row, size, unit);
            const double gap = ldexp(length.fraction, length.exponent);
            queries[i] = (rp_query){gap * gap, 0, -2 * gap};
        } else {
            double cosine = 0;
            for (int64_t j = 0; j < size; j++) unit[j] = row[j];
            length = make_unit(unit, size);
            for (int64_t j = 0; j < size; j++) cosine += unit[j] * axis[j];
            for (int64_t j = 0; j < size; j++) unit[j] -= cosine * axis[j];
            const any_length sine = make_unit(unit, size);
            const double along = length.fraction * cosine;
            queries[i] = (rp_query){
                ldexp(along * centre.fraction, length.exponent + centre.exponent),
                ldexp(along, length.exponent),
                ldexp(length.fraction * sine.fraction,
                      length.exponent + sine.exponent)};
        }
        if (isnan(length.fraction)) status = RP_NOT_FINITE;
        real *direction = row_of(directions, i);
        lookahead ahead = {0, 0};
        for (int64_t j = 0; j < size; j++) direction[j] = (real)unit[j];
        rotate_row(&q->rotation, direction, &ahead);
    }
    scratch_free(axis);
    return status;
}

enum { CODE_RUN = 128 };

/* The scalars of some codes, field by field, so that compilers can use vectors. `noise`
 * is the standard error of the cosine with a query at a right angle. */
typedef struct {
    double length[CODE_RUN], square[CODE_RUN], gain[CODE_RUN], lean[CODE_RUN];
    double noise[CODE_RUN];
} code_run;

RP_INLINE double estimate(rp_query q, const code_run *c, int64_t j, double cosine) {
    return q.offset + c->square[j] +
           c->length[j] * (q.along * c->lean[j] + q.across * cosine);
}

/* Turns `count` products into estimates: as above, but a vector at a time. */
RP_INLINE void estimate_row(rp_query q, const code_run *c, int64_t count, real *row) {
    const doubles along = d_set(q.along), across = d_set(q.across);
    int64_t j = 0;
    for (; j + WIDE_LANES <= count; j += WIDE_LANES) {
        const doubles cosine = d_mul(d_load(c->gain + j), d_load_reals(row + j));
        const doubles unit =
            d_add(d_mul(along, d_load(c->lean + j)), d_mul(across, cosine));
        const doubles base = d_add(d_set(q.offset), d_load(c->square + j));
        d_store_reals(row + j, d_add(base, d_mul(d_load(c->length + j), unit)));
    }
    for (; j < count; j++) row[j] = (real)estimate(q, c, j, c->gain[j] * row[j]);
}

/* The error of a cosine is `noise` times the true sine. This returns the largest sine
 * that would put the estimate within two standard errors of the truth. */
RP_INLINE double largest_sine(double cosine, double noise) {
    const double k = 2 * noise, c = fabs(cosine) > k ? fabs(cosine) : k;
    const double room = 1 + k * k - c * c;
    const double sine = (k * c + sqrt(room > 0 ? room : 0)) / (1 + k * k);
    return sine < 1 ? sine : 1;
}

/* The scalars have the precision of float32, and the result that of its type. */
RP_INLINE double standard_error(rp_query q, const code_run *c, int64_t j,
                                double cosine) {
    const double stored = 2 * FLT_EPSILON;
    const double result = (BITS == 32 ? FLT_EPSILON : 4 * DBL_EPSILON) / 4;
    const double error = c->noise[j] * largest_sine(cosine, c->noise[j]) + stored;
    return c->length[j] * (fabs(q.across) * error + stored * fabs(q.along)) +
           stored * c->square[j] + result * fabs(estimate(q, c, j, cosine));
}

void KERNEL(code_estimates)(int64_t size, int distances, const rp_query *queries,
                            const rp_matrix *codes, const rp_matrix *out,
                            const rp_matrix *errors) {
    const double others = (double)most(size - 1, 1);
    code_run c;
    for (int64_t first = 0; first < codes->rows; first += CODE_RUN) {
        const int64_t count = least(CODE_RUN, codes->rows - first);
        for (int64_t j = 0; j < count; j++) {
            const code_scalars s =
                read_scalars(code_at(codes, first + j) + codes->cols - RP_SCALAR_BYTES);
            c.length[j] = shifted(s.length.fraction, s.length.exponent);
            c.square[j] = distances ? c.length[j] * c.length[j] : 0;
            c.gain[j] = s.gain, c.lean[j] = s.lean;
            if (errors) c.noise[j] = s.sine / sqrt((1 - s.sine * s.sine) * others);
        }
        for (int64_t i = 0; i < out->rows; i++) {
            const rp_query q = queries[i];
            real *row = row_of(out, i) + first;
            for (int64_t j = 0; errors && j < count; j++)
                row_of(errors, i)[first + j] =
                    (real)standard_error(q, &c, j, c.gain[j] * row[j]);
            estimate_row(q, &c, count, row);
        }
    }
}
