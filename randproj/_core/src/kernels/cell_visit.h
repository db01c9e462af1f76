/* Meeting the rows of one cell. Half of their signs give a lower bound on each key,
 * which rules out most blocks of a far cell, and all signs give a closer one. Rows that
 * are left wait for a moment while their other bits are fetched. Those give the
 * estimate, and where the row itself is kept, a last bound before the exact key. */
#pragma once
#include "cell_query.h"

#if BITS == 32
enum { WAITING = 16 };

/* Turns a sum of entries into a bound on a product: per_step * sum + start. */
typedef struct {
    real per_step, start;
} reading;

/* One query at one cell. With l = length / unit, the bound of a row is
 * floor + unit^2 l (half l + along * lean - gain * product). */
typedef struct {
    cell_query *query;
    double base, floor, gap, blur, unit_square;
    real per_unit, along, most;
    reading glance, whole;
} meeting;

typedef struct {
    meeting *meeting;
    int64_t block, slot, row;
    double bound;
} candidate;

typedef struct {
    const rp_cells *cells;
    const rp_cell_search *search;
    int64_t plane, rest_bytes, span; /* `span` is the width, padded for multiply_code */
    int64_t next_cell; /* if it is known, to fetch its first blocks in time; or -1 */
    double half, sign_sine, others, factor;
    real *work;
    uint8_t *code;
    rp_status status;
    int waiting;
    candidate candidates[WAITING + SIGN_GROUP * RP_SLOTS];
} visitor;

RP_INLINE int is_removed(const rp_cell_search *s, int64_t row) {
    return s->removed[row >> 6] >> (row & 63) & 1;
}

RP_INLINE int64_t label_of_row(const rp_cell_search *s, int64_t row) {
    return s->ids ? s->ids[row] : row;
}

/* Sets the most that the variable part of a bound may be, rounded up. */
RP_INLINE void follow_heap(meeting *m) {
    const double worst = m->query->heap[0].rank;
    const double room = worst - m->floor + 1e-15 * (fabs(worst) + fabs(m->floor));
    const double most_part = (room + 1e-6 * fabs(room)) / m->unit_square + 1e-37;
    m->most = most_part < 1e38 ? (real)fmax(most_part, -1e38) : INFINITY;
}

static meeting meet(const visitor *v, cell_query *q, int64_t cell) {
    const rp_cells *c = v->cells;
    const rp_extent *e = c->extents + cell;
    if (q->anchor != c->chains[cell].anchor)
        turn_to_anchor(c, q, c->chains[cell].anchor, v->work);
    meeting m = {.query = q, .base = q->bases[cell], .gap = gap_to_centre(c, q, cell)};
    const double leaning =
        sqrt(e->offset_square) + (v->half ? 0 : sqrt(e->centre_square));
    const double size = q->reach + fabs(q->alpha) * leaning + v->half * e->high;
    m.floor = m.base - base_error(c, q, cell), m.blur = ROUNDING * size;

    /* Lengths and what multiplies them are each scaled to about 1. */
    const double unit = fmin(fmax(v->half ? size : e->high, 1e-37), 1e37);
    const double other = v->half ? unit : fmax(size, 1e-200);
    m.unit_square = unit * other, m.per_unit = (real)(1 / unit);
    m.along = (real)fmax(-1e37, fmin(q->alpha / other, 1e37));

    const table_scale *t = &q->scale;
    const double signs = m.gap * v->sign_sine, tables = q->reach * t->error;
    const double variance = signs * signs + tables * tables, sigmas = v->search->sigmas;
    const double rounding = m.blur * sqrt((double)c->rotation.size),
                 step = q->reach * t->step;
    const double margin = sigmas * sqrt(variance) + rounding;
    m.whole =
        (reading){(real)(step / other), (real)((margin - q->reach * t->shift) / other)};
    /* A glance stands for `factor` times as many signs, and errs by what the others
     * add. */
    const double unseen = (v->factor - 1) * (q->reach * q->reach + tables * tables);
    const double wider = sigmas * sqrt(variance + unseen) + rounding;
    m.glance =
        (reading){(real)(v->factor * step / other),
                  (real)((wider - v->factor * q->reach * t->glance_shift) / other)};
    follow_heap(&m);
    return m;
}

RP_NO_INLINE real product_with_levels(const visitor *v, const real *turned) {
    real product;
#define MULTIPLY_ONE(bits)                                                             \
    multiply_code(bits, 1, v->code, v->plane, turned, v->span, &product)
    WITH_CONSTANT_BITS(v->cells->bits, MULTIPLY_ONE)
#undef MULTIPLY_ONE
    return product;
}

static void refine(visitor *v, const candidate *x) {
    const rp_cells *c = v->cells;
    const meeting *m = x->meeting;
    const cell_query *q = m->query;
    if (x->bound > q->heap[0].rank) return;

    const int64_t plane = v->plane, others = v->rest_bytes - RP_REST_BYTES;
    const uint8_t *signs =
        c->signs + x->block * RP_SLOTS * padded_plane(c->rotation.size) + x->slot;
    const uint8_t *rest = c->rests + x->row * v->rest_bytes;
    uint8_t *restrict code = v->code;
    RP_UNROLL_8 for (int64_t j = 0; j < plane; j++) code[j] = signs[j * RP_SLOTS];
    memcpy(code + plane, rest, others);

    const double length = c->scalars[x->block * 3 * RP_SLOTS + x->slot];
    const double lean = get_float(rest + others), gain = get_float(rest + others + 4);
    const double product = q->reach * product_with_levels(v, q->turned);
    double along = gain * product - q->alpha * lean;
    if (v->half && along > m->gap) along = m->gap; /* No cosine is above 1. */
    const double part = length * (v->half * length - along);
    rp_match match = {x->bound, m->base + part, 0};
    if (x->row >= c->first_exact) {
        const double sine = get_float(rest + others + 8);
        const double noise = sine / sqrt((1 - sine * sine) * v->others);
        const double margin = length * (v->search->sigmas * m->gap * noise + m->blur);
        match.rank = fmax(match.rank, m->floor + part - margin);
        if (match.rank > q->heap[0].rank) return;
        match.key = exact_key(c, q, x->row);
    }
    if (!isfinite(match.key)) v->status = RP_BAD_INDEX;
    match.rank = match.rank > match.key ? match.rank : match.key;
    if (match.rank > q->heap[0].rank) return;
    match.label = label_of_row(v->search, x->row);
    offer_match(q->heap, v->search->k, match);
}

static void refine_all(visitor *v, meeting *meetings, int count) {
    for (int i = 0; i < v->waiting; i++) refine(v, v->candidates + i);
    for (int i = 0; i < count; i++) follow_heap(meetings + i);
    v->waiting = 0;
}

static void enlist(visitor *v, meeting *m, int64_t block, uint32_t slots,
                   const real *parts) {
    const rp_cells *c = v->cells;
    for (; slots; slots &= slots - 1) {
        const int slot = count_bits(~slots & (slots - 1));
        const int64_t row = c->rows[block * RP_SLOTS + slot];
        if ((uint64_t)row >= (uint64_t)c->coded) {
            v->status = RP_BAD_INDEX;
        } else if (!is_removed(v->search, row)) {
            const double bound = m->floor + m->unit_square * parts[slot];
            v->candidates[v->waiting++] =
                (candidate){m, block, slot, row, bound < INFINITY ? bound : -INFINITY};
            for (int64_t at = 0; at < v->rest_bytes + CACHE_LINE - 1; at += CACHE_LINE)
                RP_PREFETCH((uintptr_t)c->rests + row * v->rest_bytes + at);
        }
    }
}

/* Raises `parts` to the variable part of each bound, and returns the slots that are in.
 */
RP_INLINE uint32_t bound_block(const meeting *m, reading r, real half,
                               const real *scalars, const vec *sums, vec *parts) {
    uint32_t out = 0;
    RP_EACH(i, RP_SLOTS / LANES, 4, {
        const real *s = scalars + i * LANES;
        const vec length = v_mul(v_load(s), v_set(m->per_unit));
        const vec own =
            v_fma(v_load(s + RP_SLOTS), v_set(m->along), v_mul(length, v_set(half)));
        const vec product = v_fma(sums[i], v_set(r.per_step), v_set(r.start));
        const vec gained = v_mul(v_load(s + 2 * RP_SLOTS), product);
        parts[i] = v_max(parts[i], v_mul(length, v_sub(own, gained)));
        out |= v_above(parts[i], v_set(m->most)) << i * LANES;
    });
    return ~out;
}

/* Goes on from the sums of a glance, or else of all signs, to the rows that are left.
 */
RP_INLINE void judge_block(visitor *v, meeting *m, int64_t block, uint32_t slots,
                           const uint8_t *ahead, real *first) {
    enum { VECTORS = RP_SLOTS / LANES };
    const rp_cells *c = v->cells;
    const int64_t plane = padded_plane(c->rotation.size), glance = glance_of(plane);
    const real *scalars = c->scalars + 3 * block * RP_SLOTS, half = (real)v->half;
    vec sums[VECTORS], parts[VECTORS];
    RP_EACH(i, VECTORS, 4, sums[i] = v_load(first + i * LANES),
            parts[i] = v_set(-INFINITY));
    if (glance) {
        if (!(slots & bound_block(m, m->glance, half, scalars, sums, parts))) return;
        const uint8_t *tables = m->query->tables;
        sum_signs(1, c->signs + block * RP_SLOTS * plane, ahead, plane, glance, plane,
                  &tables, first);
        RP_EACH(i, VECTORS, 4, sums[i] = v_add(sums[i], v_load(first + i * LANES)));
    }
    if (!(slots &= bound_block(m, m->whole, half, scalars, sums, parts))) return;
    RP_EACH(i, VECTORS, 4, v_store(first + i * LANES, parts[i]));
    enlist(v, m, block, slots, first);
}

/* Guesses which block will be met next, if `left` rows of its cell follow `block` and
 * the next cell starts at `then`. */
RP_INLINE int64_t block_after(const rp_cells *c, int64_t block, int64_t left,
                              int64_t then) {
    const int64_t next = left ? c->previous[block] : then;
    return (uint64_t)next < (uint64_t)c->block_count ? next : block;
}

/* Meets a cell with `count` queries, and adds the rows that were not removed to `alive`
 * unless that is NULL. The sums are made for `width` queries, which is a constant. */
RP_INLINE void visit_with(int width, visitor *v, int64_t cell, cell_query **queries,
                          int count, int64_t *alive) {
    const rp_cells *c = v->cells;
    const int64_t then = v->next_cell < 0 ? -1 : c->chains[v->next_cell].last;
    const int64_t plane = padded_plane(c->rotation.size), glance = glance_of(plane);
    meeting meetings[SIGN_GROUP];
    const uint8_t *tables[SIGN_GROUP];
    for (int i = 0; i < count; i++) meetings[i] = meet(v, queries[i], cell);
    for (int i = 0; i < width; i++) tables[i] = queries[i < count ? i : 0]->tables;

    int64_t block = c->chains[cell].last;
    for (int64_t left = c->chains[cell].count; left > 0; block = c->previous[block]) {
        if ((uint64_t)block >= (uint64_t)c->block_count) {
            v->status = RP_BAD_INDEX;
            break;
        }
        const int filled = (int)((left - 1) % RP_SLOTS) + 1;
        left -= filled;
        if (v->search->wanted && !v->search->wanted[block]) continue;
        for (int slot = 0; alive && slot < filled; slot++) {
            const int64_t row = c->rows[block * RP_SLOTS + slot];
            *alive += (uint64_t)row < (uint64_t)c->coded && !is_removed(v->search, row);
        }
        const int64_t next =
            block_after(c, block_after(c, block, left, then), left - RP_SLOTS, then);
        RP_PREFETCH(c->rows + next * RP_SLOTS);
        real sums[SIGN_GROUP * RP_SLOTS];
        RP_EACH(i, 3, 4, RP_PREFETCH(c->scalars + (3 * next + i) * RP_SLOTS));
        const uint8_t *ahead = c->signs + next * RP_SLOTS * plane;
        sum_signs(width, c->signs + block * RP_SLOTS * plane, ahead, plane, 0,
                  glance ? glance : plane, tables, sums);
        for (int i = 0; i < count; i++)
            judge_block(v, meetings + i, block, (1u << filled) - 1, ahead,
                        sums + i * RP_SLOTS);
        if (v->waiting >= WAITING) refine_all(v, meetings, count);
    }
    refine_all(v, meetings, 0);
}

RP_NO_INLINE void visit_alone(visitor *v, int64_t cell, cell_query *q, int64_t *alive) {
    visit_with(1, v, cell, &q, 1, alive);
}

RP_NO_INLINE void visit_together(visitor *v, int64_t cell, cell_query **queries,
                                 int count) {
    visit_with(SIGN_GROUP, v, cell, queries, count, NULL);
}
#endif
