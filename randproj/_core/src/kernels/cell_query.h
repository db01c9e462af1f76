/* A query in a search of cells: its exact keys, and the forms that meet codes.
 *
 * With x = c + r, every key is  base + half |r|^2 - alpha <c, r> - <q - alpha c, r>.
 * For distances, half is 1/2, alpha is 1 and the third term is absent. For products,
 * half is 0 and alpha is free. Only the last term is estimated, so alpha makes q -
 * alpha c short. That vector is (q - alpha a) - alpha (c - a) for the anchor a. The
 * second part is in the row's lean, so that one rotation of the query serves all cells
 * of an anchor. */
#pragma once
#include "code_nibbles.h"
#include "matches.h"
#include "rotate.h"
#include "sign_sums.h"

#if BITS == 32
typedef struct {
    double *x; /* for the cosine, its direction */
    double square, alpha, *bases, *needs;
    rp_match *heap;

    /* q - alpha a, as its length and its rotated direction */
    int64_t anchor;
    double reach;
    table_scale scale;
    uint8_t *tables;
    real *turned;
    int16_t *rounded; /* the same in whole units, where codes are read as nibbles */
    double unit;
} cell_query;

enum { DOUBLE_SUMS = 16 }; /* independent, so compilers put them in vectors */

#define RETURN_SUM(size, term)                                                         \
    double sums[DOUBLE_SUMS] = {0}, total = 0;                                         \
    int64_t first = 0;                                                                 \
    for (; first + DOUBLE_SUMS <= (size); first += DOUBLE_SUMS)                        \
        for (int u = 0; u < DOUBLE_SUMS; u++) {                                        \
            const int64_t j = first + u;                                               \
            sums[u] += (term);                                                         \
        }                                                                              \
    for (int64_t j = first; j < (size); j++) total += (term);                          \
    for (int u = 0; u < DOUBLE_SUMS; u++) total += sums[u];                            \
    return total

static double double_product(const double *x, const double *y, int64_t size) {
    RETURN_SUM(size, x[j] * y[j]);
}
static double mixed_product(const double *x, const float *y, int64_t size) {
    RETURN_SUM(size, x[j] * y[j]);
}
static double double_gap(const double *x, double alpha, const double *y, int64_t size) {
    RETURN_SUM(size, (x[j] - alpha * y[j]) * (x[j] - alpha * y[j]));
}
static double mixed_gap(const double *x, const float *y, int64_t size) {
    RETURN_SUM(size, (x[j] - y[j]) * (x[j] - y[j]));
}

/* Returns the key of a row that is in `exact`. */
static double exact_key(const rp_cells *c, const cell_query *q, int64_t row) {
    const int64_t size = c->rotation.size;
    const int64_t at = (row - c->first_exact) * c->exact.row_stride;
    const float *x = c->exact_type == RP_FLOAT32 ? (float *)c->exact.data + at : NULL;
    const double *y = x ? NULL : (double *)c->exact.data + at;
    if (c->metric == RP_INNER_PRODUCT)
        return -(x ? mixed_product(q->x, x, size) : double_product(q->x, y, size));
    const double key =
        (x ? mixed_gap(q->x, x, size) : double_gap(q->x, 1, y, size)) / 2;
    if (c->metric == RP_EUCLIDEAN) return key;
    int64_t zeros = 0; /* Zero is at a right angle to everything. */
    while (zeros < size && (x ? x[zeros] : y[zeros]) == 0) zeros++;
    return zeros == size || q->square == 0 ? 1 : key;
}

/* Writes the direction of q - alpha a, and returns its length. */
static double direction_from(const rp_cells *c, const cell_query *q, double alpha,
                             int64_t anchor, real *restrict out) {
    const int64_t size = c->rotation.size;
    const double *x = q->x, *a = c->anchors + anchor * size;
    const double length = sqrt(double_gap(x, alpha, a, size));
    const double scale = length > 0 ? 1 / length : 0;
    for (int64_t j = 0; j < size; j++) out[j] = (real)((x[j] - alpha * a[j]) * scale);
    return length;
}

RP_INLINE double product_with_centre(const rp_cells *c, const cell_query *q,
                                     int64_t cell) {
    return (c->metric == RP_COSINE) - q->bases[cell];
}

/* Alpha projects the query on its best centre, but never beyond what its length allows.
 */
static void choose_alpha(const rp_cells *c, cell_query *q) {
    q->alpha = 1;
    if (c->metric == RP_EUCLIDEAN || !c->cell_count) return;
    int64_t best = 0;
    for (int64_t j = 1; j < c->cell_count; j++)
        if (q->bases[j] < q->bases[best]) best = j;
    const double square = c->extents[best].centre_square;
    const double most_alpha = sqrt(q->square) / c->usual_length;
    const double alpha = square > 0 ? product_with_centre(c, q, best) / square : 0;
    q->alpha = fmax(-most_alpha, fmin(alpha, most_alpha));
}

/* The width, padded for the product with levels. */
RP_INLINE int64_t span_of(const rp_cells *c) {
    return ceil_div(c->rotation.size, SPAN) * SPAN;
}

/* `work` is padded by zeros. */
static void turn_to_anchor(const rp_cells *c, cell_query *q, int64_t anchor,
                           real *work) {
    lookahead ahead = {0, 0};
    q->anchor = anchor, q->reach = direction_from(c, q, q->alpha, anchor, work);
    rotate_row(&c->rotation, work, &ahead);
    q->scale = make_tables(work, padded_plane(c->rotation.size), q->tables);
    turn_query(work, c->rotation.size, q->turned);
#if WIDE_LANES > 1
    if (c->bits <= NIBBLE_BITS) q->unit = round_query(work, span_of(c), q->rounded);
#endif
}

/* A generous bound on the relative error of a sum of products in float32. */
#define ROUNDING 4e-6

/* Returns the most by which rounding may have moved a base. */
RP_INLINE double base_error(const rp_cells *c, const cell_query *q, int64_t cell) {
    const double offset = sqrt(c->extents[cell].offset_square);
    if (c->metric == RP_EUCLIDEAN)
        return ROUNDING *
               (offset * (offset + sqrt(2 * q->bases[cell])) + q->bases[cell]);
    const double centre = sqrt(c->extents[cell].centre_square);
    return sqrt(q->square) * (ROUNDING * offset + 1e-14 * centre) +
           (c->metric == RP_COSINE ? ROUNDING * sqrt(fabs(q->bases[cell])) : 0);
}

/* Returns |q - alpha c|, or a little more. */
RP_INLINE double gap_to_centre(const rp_cells *c, const cell_query *q, int64_t cell) {
    const double error = base_error(c, q, cell);
    if (c->metric == RP_EUCLIDEAN) return sqrt(2 * (q->bases[cell] + error));
    const double square = q->square - 2 * q->alpha * product_with_centre(c, q, cell) +
                          q->alpha * q->alpha * c->extents[cell].centre_square;
    return sqrt(fmax(square, 0) + 2 * fabs(q->alpha) * error);
}
#endif
