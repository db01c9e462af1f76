/* The candidates of a search of cells. Their whole codes give the estimate, and where
 * the row itself is kept, a last bound before the exact key. */
#pragma once
#include "cell_visitor.h"

#if BITS == 32
/* Returns the product of a query's direction with the levels of a code. */
RP_NO_INLINE double product_with_levels(const visitor *v, const cell_query *q,
                                        const uint8_t *code) {
    real product;
#define MULTIPLY_ONE(bits)                                                             \
    multiply_code(bits, 1, code, v->plane, q->turned, 0, &product)
    WITH_CONSTANT_BITS(v->cells->bits, MULTIPLY_ONE)
#undef MULTIPLY_ONE
    return product;
}

RP_INLINE int is_rough(const visitor *v) {
#if WIDE_LANES > 1
    return v->cells->bits <= NIBBLE_BITS;
#else
    return (void)v, 0;
#endif
}

/* Does the same, but if `is_rough`, errs on the high side to save time. */
RP_INLINE double quick_product(const visitor *v, const cell_query *q,
                               const uint8_t *code) {
#if WIDE_LANES > 1
    const rp_cells *c = v->cells;
    if (is_rough(v))
        return q->unit *
               ((double)c->rotation.size * TOP_LEVEL / 2 +
                multiply_nibbles(c->bits, code, v->plane, v->levels, q->rounded));
#endif
    return product_with_levels(v, q, code);
}

/* Returns what a row adds to the key of its centre. `tail` has its lean and gain. */
RP_INLINE double part_of_key(const visitor *v, const approach *to, double length,
                             const uint8_t *tail, double product) {
    const cell_query *q = to->query;
    double along =
        get_float(tail + 4) * (q->reach * product) - q->alpha * get_float(tail);
    if (v->half && along > to->gap) along = to->gap; /* No cosine is above 1. */
    return length * (v->half * length - along);
}

RP_INLINE void copy_signs(const uint8_t *slot, int64_t plane, uint8_t *restrict out) {
    for (int64_t j = 0; j < plane; j += 4)
        RP_EACH(u, 4, 4, out[j + u] = slot[(j + u) * RP_SLOTS]);
}

/* A candidate whose code has been put together, and what that adds to its key. */
typedef struct {
    const candidate *x;
    const uint8_t *code, *tail;
    double length, part;
} reread;

RP_INLINE reread read_code(const visitor *v, const candidate *x, uint8_t *code) {
    const rp_cells *c = v->cells;
    const int64_t slot = (uint32_t)x->place % RP_SLOTS, first = x->place - slot;
    const int64_t plane = padded_plane(c->rotation.size);
    const uint8_t *rest = c->rests + x->row * v->rest_bytes;
    const uint8_t *tail = rest + v->rest_bytes - RP_REST_BYTES;
    copy_signs(c->signs + first * plane + slot, plane, code);
    memcpy(code + v->plane, rest, tail - rest);
    return (reread){x, code, tail, c->scalars[3 * first + slot], 0};
}

RP_INLINE void refine(visitor *v, const reread *r) {
    const rp_cells *c = v->cells;
    const candidate *x = r->x;
    const approach *to = &x->to;
    const cell_query *q = to->query;
    const uint8_t *tail = r->tail;
    const double length = r->length, part = r->part;
    rp_match match = {x->bound, to->base + part, 0};
    if (x->row >= c->first_exact) {
        const double sine = get_float(tail + 8), sigmas = v->search->plan.sigmas;
        const double noise = sine / sqrt((1 - sine * sine) * v->others);
        const double margin = length * (sigmas * to->gap * noise + to->blur);
        match.rank = fmax(match.rank, to->floor + part - margin);
        if (match.rank > q->heap[0].rank) return;
        match.key = exact_key(c, q, x->row);
    } else if (is_rough(v) && !(match.key > q->heap[0].rank)) {
        match.key = to->base + part_of_key(v, to, length, tail,
                                           product_with_levels(v, q, r->code));
    }
    if (!isfinite(match.key)) v->status = RP_BAD_INDEX;
    match.rank = match.rank > match.key ? match.rank : match.key;
    if (match.rank > q->heap[0].rank) return;
    match.label = label_of_row(v->search, x->row);
    offer_match(q->heap, v->search->k, match);
}

/* Each step is taken for several candidates before the next, so that the processor can
 * overlap them. Only the last has branches that it cannot predict. */
static void refine_all(visitor *v) {
    for (const candidate *x = v->candidates, *end = x + v->waiting; x < end;) {
        reread group[TOGETHER];
        int count = 0;
        for (; x < end && count < TOGETHER; x++)
            group[count].x = x, count += !(x->bound > x->to.query->heap[0].rank);
        for (int i = 0; i < count; i++)
            group[i] = read_code(v, group[i].x, v->codes + i * v->code_bytes);
        double products[TOGETHER];
        for (int i = 0; i < count; i++)
            products[i] = quick_product(v, group[i].x->to.query, group[i].code);
        for (int i = 0; i < count; i++) {
            reread *r = group + i;
            r->part = part_of_key(v, &r->x->to, r->length, r->tail, products[i]);
        }
        for (int i = 0; i < count; i++) refine(v, group + i);
    }
    v->waiting = 0;
}
#endif
