/* Meeting the rows of one cell. Half of their signs give a lower bound on each key,
 * which rules out most blocks of a far cell, and all signs give a closer one. Rows that
 * are left wait for a moment while their other bits are fetched. */
#pragma once
#include "cell_refine.h"

#if BITS == 32
/* Turns a sum of entries into a bound on a product: per_step * sum + start. */
typedef struct {
    real per_step, start;
} reading;

/* One query at one cell. With l = length / unit, the bound of a row is
 * floor + unit^2 l (half l + along * lean - gain * product). */
typedef struct {
    approach to;
    double unit_square;
    real per_unit, along, most;
    reading glance, whole;
} meeting;

/* Sets the most that the variable part of a bound may be, rounded up. */
RP_INLINE void follow_heap(meeting *m) {
    const double worst = m->to.query->heap[0].rank;
    const double room = worst - m->to.floor + 1e-15 * (fabs(worst) + fabs(m->to.floor));
    const double most_part = (room + 1e-6 * fabs(room)) / m->unit_square + 1e-37;
    m->most = most_part < 1e38 ? (real)fmax(most_part, -1e38) : INFINITY;
}

static meeting meet(visitor *v, cell_query *q, int64_t cell) {
    const rp_cells *c = v->cells;
    const rp_extent *e = c->extents + cell;
    if (q->anchor != c->chains[cell].anchor) {
        refine_all(v); /* Candidates may need the query as it is turned now. */
        turn_to_anchor(c, q, c->chains[cell].anchor, v->work);
    }
    const double leaning =
        sqrt(e->offset_square) + (v->half ? 0 : sqrt(e->centre_square));
    const double size = q->reach + fabs(q->alpha) * leaning + v->half * e->high;
    const double base = q->bases[cell];
    meeting m = {.to = {q, base, base - base_error(c, q, cell),
                        gap_to_centre(c, q, cell), ROUNDING * size}};

    /* Lengths and what multiplies them are each scaled to about 1. */
    const double unit = fmin(fmax(v->half ? size : e->high, 1e-37), 1e37);
    const double other = v->half ? unit : fmax(size, 1e-200);
    m.unit_square = unit * other, m.per_unit = (real)(1 / unit);
    m.along = (real)fmax(-1e37, fmin(q->alpha / other, 1e37));

    const table_scale *t = &q->scale;
    const double signs = m.to.gap * v->sign_sine, tables = q->reach * t->error;
    const double variance = signs * signs + tables * tables,
                 sigmas = v->search->plan.sigmas;
    const double rounding = m.to.blur * sqrt((double)c->rotation.size),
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

static void enlist(visitor *v, meeting *m, int64_t block, uint32_t slots,
                   const real *parts) {
    const rp_cells *c = v->cells;
    for (; slots; slots &= slots - 1) {
        const int slot = lowest_bit(slots);
        const int64_t row = c->rows[block * RP_SLOTS + slot];
        if ((uint64_t)row >= (uint64_t)c->coded) {
            v->status = RP_BAD_INDEX;
        } else if (!is_removed(v->search, row)) {
            const double bound = m->to.floor + m->unit_square * parts[slot];
            v->candidates[v->waiting++] =
                (candidate){m->to, (int32_t)(block * RP_SLOTS + slot), (int32_t)row,
                            bound < INFINITY ? bound : -INFINITY};
            for (int64_t at = 0; at < v->rest_bytes + CACHE_LINE - 1; at += CACHE_LINE)
                RP_PREFETCH((uintptr_t)c->rests + row * v->rest_bytes + at);
        }
    }
}

RP_INLINE uint32_t slots_above(const bounded *b, real most) {
    uint32_t above = 0;
    RP_EACH(i, RP_SLOTS / LANES, 4,
            above |= v_above(v_load(b->parts + i * LANES), v_set(most)) << i * LANES);
    return b->slots & above;
}

/* Returns a part that about k of the held rows are within, as quickselect finds it. */
static real best_few(const visitor *v) {
    const bounded *const end = v->held + v->holding;
    real low = -INFINITY, high = INFINITY;
    for (const bounded *b = v->held; b < end; b++)
        for (uint32_t slots = slots_above(b, low) & ~slots_above(b, high); slots;
             slots &= slots - 1) {
            const real pivot = b->parts[lowest_bit(slots)];
            if (pivot <= low || pivot >= high) continue;
            int64_t count = 0;
            for (const bounded *x = v->held; x < end; x++)
                count += count_bits(x->slots ^ slots_above(x, pivot));
            *(count < v->search->k ? &low : &high) = pivot;
            if (count >= v->search->k && count <= 3 * v->search->k / 2 + 2) return high;
        }
    return high;
}

/* An empty heap would rule out nothing. So the best few of the held rows go first. */
static void release(visitor *v, meeting *m) {
    const real best = best_few(v);
    for (int pass = 0; pass < 2; pass++) {
        for (bounded *b = v->held; b < v->held + v->holding; b++) {
            const uint32_t later = slots_above(b, pass ? m->most : best);
            enlist(v, m, b->block, b->slots ^ later, b->parts), b->slots = later;
            if (v->waiting >= WAITING) refine_all(v), follow_heap(m);
        }
        if (!pass) refine_all(v), follow_heap(m);
    }
    v->holding = 0;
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
 * With `hold`, those wait for the rest of their cell. */
RP_INLINE void judge_block(visitor *v, meeting *m, int64_t block, uint32_t slots,
                           const uint8_t *ahead, real *first, int hold) {
    enum { VECTORS = RP_SLOTS / LANES };
    const rp_cells *c = v->cells;
    const int64_t plane = padded_plane(c->rotation.size), glance = glance_of(plane);
    const real *scalars = c->scalars + 3 * block * RP_SLOTS, half = (real)v->half;
    vec sums[VECTORS], parts[VECTORS];
    RP_EACH(i, VECTORS, 4, sums[i] = v_load(first + i * LANES),
            parts[i] = v_set(-INFINITY));
    if (glance) {
        if (!(slots & bound_block(m, m->glance, half, scalars, sums, parts))) return;
        const uint8_t *tables = m->to.query->tables;
        sum_signs(1, c->signs + block * RP_SLOTS * plane, ahead, plane, glance, plane,
                  &tables, first);
        RP_EACH(i, VECTORS, 4, sums[i] = v_add(sums[i], v_load(first + i * LANES)));
    }
    if (!(slots &= bound_block(m, m->whole, half, scalars, sums, parts))) return;
    bounded *b = v->held + v->holding;
    RP_EACH(i, VECTORS, 4, v_store(b->parts + i * LANES, parts[i]));
    b->block = block, b->slots = slots;
    if (!hold)
        enlist(v, m, block, slots, b->parts);
    else if (++v->holding == HELD)
        release(v, m);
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
        const int hold = width == 1 && meetings[0].most == INFINITY;
        for (int i = 0; i < count; i++)
            judge_block(v, meetings + i, block, (1u << filled) - 1, ahead,
                        sums + i * RP_SLOTS, hold);
        if (v->waiting < WAITING) continue;
        refine_all(v);
        for (int i = 0; i < count; i++) follow_heap(meetings + i);
    }
    if (width == 1 && v->holding) release(v, meetings);
}

RP_NO_INLINE void visit_alone(visitor *v, int64_t cell, cell_query *q, int64_t *alive) {
    visit_with(1, v, cell, &q, 1, alive);
}

RP_NO_INLINE void visit_together(visitor *v, int64_t cell, cell_query **queries,
                                 int count) {
    visit_with(SIGN_GROUP, v, cell, queries, count, NULL);
}
#endif
