/* The two steps of a search of cells. The first is each query's own. It fixes the cells
 * of the second, which can then be met in any order, by many queries or many threads.
 */
#pragma once
#include "cell_visit.h"

#if BITS == 32
#define GREATEST_NEED 1e30 /* An infinite one would mark a cell. */

/* Each product is summed in the same order, whatever `count` is. */
RP_INLINE void multiply_offset(int count, const real *offset, int64_t size,
                               const cell_query *queries, double *products) {
    vec even[SIGN_GROUP], odd[SIGN_GROUP];
    RP_EACH(i, count, 4, even[i] = odd[i] = v_set(0));
    int64_t j = 0;
    for (; j + 2 * LANES <= size; j += 2 * LANES) {
        const vec a = v_load(offset + j), b = v_load(offset + j + LANES);
        RP_PREFETCH((uintptr_t)(offset + j) + 2048);
        RP_EACH(i, count, 4, {
            even[i] = v_fma(a, v_load(queries[i].turned + j), even[i]);
            odd[i] = v_fma(b, v_load(queries[i].turned + j + LANES), odd[i]);
        });
    }
    for (; j < size; j += LANES) {
        const vec a = v_load_some(offset + j, size - j);
        RP_EACH(i, count, 4,
                even[i] = v_fma(a, v_load(queries[i].turned + j), even[i]));
    }
    RP_EACH(i, count, 4, products[i] = sum_of_lanes(v_add(even[i], odd[i])));
}

/* Writes the bases of `count` queries. It borrows their `turned`, and clears it again.
 */
RP_INLINE void find_bases(int count, const visitor *v, cell_query *queries) {
    const rp_cells *c = v->cells;
    const int64_t size = c->rotation.size;
    const int distances = c->metric == RP_EUCLIDEAN;
    double lengths[SIGN_GROUP] = {0}, starts[SIGN_GROUP] = {0}, products[SIGN_GROUP];
    for (int64_t j = 0, anchor = -1; j < c->cell_count; j++) {
        for (int i = 0; i < count && anchor != c->chains[j].anchor; i++) {
            cell_query *q = queries + i;
            const int64_t a = c->chains[j].anchor;
            if (distances || !j)
                lengths[i] = direction_from(c, q, distances, a, q->turned);
            starts[i] = distances
                            ? lengths[i] * lengths[i] / 2
                            : (c->metric == RP_COSINE) -
                                  double_product(q->x, c->anchors + a * size, size);
        }
        anchor = c->chains[j].anchor;
        multiply_offset(count, c->offsets + j * size, size, queries, products);
        for (int i = 0; i < count; i++) {
            const double base = starts[i] - lengths[i] * products[i] +
                                v->half * c->extents[j].offset_square;
            queries[i].bases[j] = distances && base < 0 ? 0 : base;
        }
    }
    for (int i = 0; i < count; i++) memset(queries[i].turned, 0, size * sizeof(real));
}

/* Starts the heap with the rows that are in no cell. */
static void meet_waiting(visitor *v, cell_query *q) {
    const rp_cells *c = v->cells;
    const rp_cell_search *s = v->search;
    for (int64_t j = 0; j < s->k; j++)
        q->heap[j] = (rp_match){s->plan.rank, s->plan.rank, -1};
    for (int64_t row = c->coded; row < c->first_exact + c->exact.rows; row++) {
        if (is_removed(s, row)) continue;
        const double key = exact_key(c, q, row);
        if (!isfinite(key)) v->status = RP_BAD_INDEX;
        offer_match(q->heap, s->k, (rp_match){key, key, label_of_row(s, row)});
    }
}

/* Meets the nearest cells, and returns how many are left. Those come first in `order`,
 * and the last one that was met follows them. */
static int64_t visit_nearest(visitor *v, cell_query *q) {
    rp_match *order = v->order;
    int64_t left = v->cells->cell_count, alive = 0;
    for (int64_t j = 0; j < left; j++) order[j] = (rp_match){-q->bases[j], 0, j};
    make_heap(order, left);
    while (left && (alive < v->search->plan.enough || q->heap[0].rank == INFINITY)) {
        left--, order[left] = pop_match(order, left);
        const int64_t cell = order[left].label;
        v->next_cell = order[0].label, q->needs[cell] = -INFINITY;
        if (v->cells->chains[cell].count) visit_alone(v, cell, q, &alive);
        if (alive >= v->search->plan.enough) refine_all(v);
    }
    refine_all(v);
    return left;
}

/* A row at `length` from the centre enters the heap if its product with q - alpha c is
 * large enough. The need is the least such product over the usual lengths, as a cosine.
 */
RP_INLINE double need_of(const visitor *v, const cell_query *q, double gap,
                         int64_t cell) {
    const rp_extent *e = v->cells->extents + cell;
    const double lack = q->bases[cell] - q->heap[0].rank;
    double length = v->half ? sqrt(lack > 0 ? 2 * lack : 0) : e->high;
    length = length < e->low ? e->low : length > e->high ? e->high : length;
    const double need = (lack + v->half * length * length) / (gap * length + 1e-300);
    return need > GREATEST_NEED    ? GREATEST_NEED
           : need > -GREATEST_NEED ? need
                                   : -GREATEST_NEED;
}

/* Returns the greatest of some needs that the plan takes, by quickselect. A plan that
 * takes a need takes all lesser ones, unless both its floor and its limit are negative.
 */
static double greatest_taken(const rp_plan *plan, double *needs, int64_t count,
                             int64_t met) {
    double greatest = -INFINITY;
    for (int64_t taken = 0, kept; count; count = kept) {
        const double pivot = needs[count / 2];
        int64_t place = taken + 1;
        for (int64_t j = 0; j < count; j++) place += needs[j] < pivot;
        const double weighted = fmin(pivot * sqrt(sqrt((double)place)), GREATEST_NEED);
        const int takes = met + place <= plan->probes &&
                          (pivot <= plan->floor || weighted <= plan->limit);
        const double side = takes ? 1 : -1;
        kept = 0;
        for (int64_t j = 0; j < count; j++) {
            const double need = needs[j];
            needs[kept] = need, kept += side * need > side * pivot;
        }
        if (takes) greatest = pivot, taken += count - kept;
    }
    return greatest;
}

/* Chooses among the cells that are left. All are measured by the query's distance from
 * the last one that it met. */
static void choose_cells(const visitor *v, const cell_query *q, int64_t left) {
    const rp_cells *c = v->cells;
    const int64_t met = c->cell_count - left;
    const double gap = c->metric == RP_INNER_PRODUCT || !met
                           ? sqrt(q->square)
                           : gap_to_centre(c, q, v->order[left].label);
    for (int64_t j = 0; j < left; j++)
        q->needs[v->order[j].label] = v->spare[j] =
            need_of(v, q, gap, v->order[j].label);
    const double greatest = greatest_taken(&v->search->plan, v->spare, left, met);
    for (int64_t j = 0; j < c->cell_count; j++)
        q->needs[j] = q->needs[j] > greatest ? INFINITY : q->needs[j];
}

static void first_step(visitor *v) {
    cell_query *q = v->queries, *const end = q + v->search->queries.rows;
    for (; end - q >= SIGN_GROUP; q += SIGN_GROUP) find_bases(SIGN_GROUP, v, q);
    for (; q < end; q++) find_bases(1, v, q);
    for (q = v->queries; v->status == RP_OK && q < end; q++) {
        meet_waiting(v, q);
        choose_alpha(v->cells, q);
        choose_cells(v, q, visit_nearest(v, q));
    }
}

/* Returns the first cell from `start` up to `stop` that some query needs, or -1. */
static int64_t first_needed(const visitor *v, int64_t start, int64_t stop) {
    for (int64_t cell = start; cell < stop; cell++)
        for (int64_t i = 0; i < v->search->queries.rows; i++)
            if (isfinite(v->queries[i].needs[cell]) && v->cells->chains[cell].count)
                return cell;
    return -1;
}

static void second_step(visitor *v, int64_t start, int64_t stop) {
    for (int64_t cell = v->status == RP_OK ? first_needed(v, start, stop) : -1;
         v->status == RP_OK && cell >= 0; cell = v->next_cell) {
        cell_query *group[SIGN_GROUP];
        int count = 0;
        v->next_cell = first_needed(v, cell + 1, stop);
        for (int64_t i = 0; i < v->search->queries.rows; i++) {
            group[count] = v->queries + i,
            count += isfinite(v->queries[i].needs[cell]) != 0;
            if (count == SIGN_GROUP) visit_together(v, cell, group, count), count = 0;
        }
        if (count > 2) visit_together(v, cell, group, count), count = 0;
        while (count) visit_alone(v, cell, group[--count], NULL);
    }
    refine_all(v);
}

rp_status KERNEL(begin_cells)(const rp_cells *c, const rp_cell_search *s) {
    visitor v;
    if (open_visitor(&v, c, s)) first_step(&v);
    return close_visitor(&v);
}

rp_status KERNEL(scan_cells)(const rp_cells *c, const rp_cell_search *s, int64_t start,
                             int64_t stop) {
    visitor v;
    if (open_visitor(&v, c, s)) {
        for (int64_t i = 0; i < s->queries.rows; i++) choose_alpha(c, v.queries + i);
        second_step(&v, start, stop);
    }
    return close_visitor(&v);
}

rp_status KERNEL(search_cells)(const rp_cells *c, const rp_cell_search *s) {
    visitor v;
    if (open_visitor(&v, c, s)) first_step(&v), second_step(&v, 0, c->cell_count);
    return close_visitor(&v);
}
#endif
