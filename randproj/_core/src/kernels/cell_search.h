/* The two steps of a search of cells. The first is each query's own. It fixes the cells
 * of the second, which can then be met in any order, by many queries or many threads.
 */
#pragma once
#include "cell_visit.h"

#if BITS == 32
/* Beyond this, the squares of a query could overflow. */
#define LONGEST_QUERY 1e100

/* Returns the states of `count` queries, in one piece of scratch memory that also holds
 * the visitor's arrays; or NULL. */
static cell_query *new_visitor(visitor *v, const rp_cells *c, const rp_cell_search *s,
                               int64_t count) {
    const int64_t size = c->rotation.size, plane = ceil_div(size, 8);
    const int64_t span = ceil_div(size, SPAN) * SPAN, tables = 32 * padded_plane(size);
    const int64_t states =
        ceil_div(count * sizeof(cell_query), CACHE_LINE) * CACHE_LINE;
    const int64_t shared =
        span * sizeof(real) + ceil_div(span, CACHE_LINE) * 2 * CACHE_LINE;
    const int64_t each = tables + span * sizeof(real), unit = span * sizeof(double);
    const int64_t bytes =
        states + shared + count * (each + (c->metric == RP_COSINE) * unit);
    uint8_t *memory = scratch_new(bytes, 1);
    if (!memory) return NULL;
    memset(memory, 0, bytes);

    v->cells = c, v->search = s, v->plane = plane, v->span = span;
    v->rest_bytes = (c->bits - 1) * plane + RP_REST_BYTES;
    v->half = c->metric == RP_EUCLIDEAN ? 0.5 : 0,
    v->others = (double)most(size - 1, 1);
    /* The sine between a row and its signs is near sqrt(1 - 2 / pi). If the signs are
     * all that there is, their estimate is the key. */
    v->sign_sine = (0.603 + 0.5 / sqrt((double)size)) * sqrt((double)size / v->others);
    if (c->bits == 1 && c->first_exact >= c->coded) v->sign_sine = 0;
    const int64_t glance = glance_of(padded_plane(size));
    v->factor = glance ? (double)size / (double)(8 * glance) : 1;
    v->work = (real *)(memory + states), v->code = (uint8_t *)(v->work + span);
    v->status = RP_OK, v->waiting = 0, v->next_cell = -1;

    cell_query *queries = (cell_query *)memory;
    uint8_t *own = memory + states + shared;
    for (int64_t i = 0; i < count; i++, own += each) {
        queries[i].tables = own, queries[i].turned = (real *)(own + tables);
        queries[i].x = (double *)(memory + states + shared + count * each +
                                  i * unit * (c->metric == RP_COSINE));
    }
    return queries;
}

/* Returns whether query i can be searched for. */
static int take_query(const visitor *v, cell_query *q, int64_t i) {
    const rp_cells *c = v->cells;
    const int64_t size = c->rotation.size;
    const double *x = v->search->queries + i * size;
    if (c->metric != RP_COSINE)
        q->x = x;
    else if (isnan(
                 make_unit(memcpy((double *)q->x, x, size * sizeof *x), size).fraction))
        return 0;
    q->square = double_product(q->x, q->x, size), q->anchor = -1;
    q->bases = v->search->bases + i * c->cell_count;
    q->heap = v->search->matches + i * v->search->k;
    return q->square < LONGEST_QUERY * LONGEST_QUERY;
}

static int has_sound_anchors(const rp_cells *c) {
    for (int64_t j = 0; j < c->cell_count; j++)
        if ((uint64_t)c->chains[j].anchor >= (uint64_t)c->anchor_count) return 0;
    return 1;
}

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
    for (int i = 0; i < count; i++)
        memset(queries[i].turned, 0, v->span * sizeof(real));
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
    for (int i = 0; i < count; i++)
        memset(queries[i].turned, 0, v->span * sizeof(real));
}

/* Meets the nearest cells, and returns the last of them. `order` has room for all. */
static int64_t visit_nearest(visitor *v, cell_query *q, int64_t enough, rp_match *order,
                             double *needs) {
    int64_t left = v->cells->cell_count, alive = 0, cell = -1;
    for (int64_t j = left; j-- > 0;)
        sink_match(order, left, j, (rp_match){-q->bases[j], 0, j});
    while (left && (alive < enough || q->heap[0].rank == INFINITY)) {
        cell = order[0].label, left--;
        sink_match(order, left, 0, order[left]);
        v->next_cell = order[0].label;
        if (v->cells->chains[cell].count) visit_alone(v, cell, q, &alive);
        needs[cell] = -INFINITY;
    }
    return cell;
}

/* A row at `length` from the centre enters the heap if its product with q - alpha c is
 * large enough. The need is the least such product over the usual lengths, as a cosine.
 * All cells are measured by the query's distance from the last one that it met. */
static void find_needs(const visitor *v, const cell_query *q, int64_t last,
                       double *needs) {
    const rp_cells *c = v->cells;
    const double worst = q->heap[0].rank;
    const double gap = c->metric == RP_INNER_PRODUCT || last < 0
                           ? sqrt(q->square)
                           : gap_to_centre(c, q, last);
    for (int64_t j = 0; j < c->cell_count; j++) {
        const rp_extent *e = c->extents + j;
        const double lack = q->bases[j] - worst;
        double length = v->half ? sqrt(lack > 0 ? 2 * lack : 0) : e->high;
        length = length < e->low ? e->low : length > e->high ? e->high : length;
        const double need =
            (lack + v->half * length * length) / (gap * length + 1e-300);
        if (!needs[j]) needs[j] = need > 1e30 ? 1e30 : need > -1e30 ? need : -1e30;
    }
}

rp_status KERNEL(begin_cells)(const rp_cells *c, const rp_cell_search *s,
                              int64_t enough) {
    if (!has_sound_anchors(c)) return RP_BAD_INDEX;
    visitor v;
    cell_query *queries = new_visitor(&v, c, s, least(s->count, SIGN_GROUP));
    rp_match *order = scratch_new(c->cell_count, sizeof *order);
    if (!queries || !order) v.status = RP_NO_MEMORY;

    for (int64_t first = 0, count; v.status == RP_OK && first < s->count;
         first += count) {
        count = s->count - first < SIGN_GROUP ? 1 : SIGN_GROUP;
        for (int i = 0; i < count; i++)
            if (!take_query(&v, queries + i, first + i)) v.status = RP_NOT_FINITE;
        if (v.status != RP_OK) break;
        if (count == 1)
            find_bases(1, &v, queries);
        else
            find_bases(SIGN_GROUP, &v, queries);

        for (cell_query *q = queries; q < queries + count; q++) {
            for (int64_t row = c->coded; row < c->first_exact + c->exact.rows; row++) {
                if (is_removed(s, row)) continue;
                const double key = exact_key(c, q, row);
                if (!isfinite(key)) v.status = RP_BAD_INDEX;
                offer_match(q->heap, s->k, (rp_match){key, key, label_of_row(s, row)});
            }
            double *needs = s->needs + (first + (q - queries)) * c->cell_count;
            memset(needs, 0, c->cell_count * sizeof *needs);
            choose_alpha(c, q);
            find_needs(&v, q, visit_nearest(&v, q, enough, order, needs), needs);
        }
    }
    scratch_free(queries), scratch_free(order);
    return v.status;
}

RP_INLINE int is_needed(double need, double limit) {
    return need > -INFINITY && need <= limit;
}

/* Returns the first cell from `start` up to `stop` that some query needs, or -1. */
static int64_t first_needed(const rp_cells *c, const rp_cell_search *s,
                            const double *limits, int64_t start, int64_t stop) {
    for (int64_t cell = start; cell < stop; cell++)
        for (int64_t i = 0; c->chains[cell].count && i < s->count; i++)
            if (is_needed(s->needs[i * c->cell_count + cell], limits[i])) return cell;
    return -1;
}

rp_status KERNEL(scan_cells)(const rp_cells *c, const rp_cell_search *s,
                             const double *limits, int64_t start, int64_t stop) {
    if (!has_sound_anchors(c)) return RP_BAD_INDEX;
    visitor v;
    cell_query *queries = new_visitor(&v, c, s, s->count);
    if (!queries) return RP_NO_MEMORY;
    for (int64_t i = 0; i < s->count; i++) {
        if (take_query(&v, queries + i, i))
            choose_alpha(c, queries + i);
        else
            v.status = RP_NOT_FINITE;
    }
    for (int64_t cell = first_needed(c, s, limits, start, stop);
         v.status == RP_OK && cell >= 0; cell = v.next_cell) {
        cell_query *group[SIGN_GROUP];
        int count = 0;
        v.next_cell = first_needed(c, s, limits, cell + 1, stop);
        for (int64_t i = 0; i < s->count; i++) {
            if (is_needed(s->needs[i * c->cell_count + cell], limits[i]))
                group[count++] = queries + i;
            if (count == SIGN_GROUP) visit_together(&v, cell, group, count), count = 0;
        }
        if (count > 2) visit_together(&v, cell, group, count), count = 0;
        while (count) visit_alone(&v, cell, group[--count], NULL);
    }
    scratch_free(queries);
    return v.status;
}
#endif
