/* The candidates of a search of cells. Their whole codes give the estimate, and where
 * the row itself is kept, a last bound before the exact key. */
#pragma once
#include "cell_visitor.h"

#if BITS == 32
/* Returns the product of a query's direction with the levels of the code in `v`. */
RP_NO_INLINE double product_with_levels(const visitor *v, const cell_query *q) {
    real product;
#define MULTIPLY_ONE(bits)                                                             \
    multiply_code(bits, 1, v->code, v->plane, q->turned, 0, &product)
    WITH_CONSTANT_BITS(v->cells->bits, MULTIPLY_ONE)
#undef MULTIPLY_ONE
    return product;
}

/* Does the same, but may err on the high side to save time, and then says so. */
RP_INLINE double quick_product(const visitor *v, const cell_query *q, int *rough) {
#if WIDE_LANES > 1
    const rp_cells *c = v->cells;
    if ((*rough = c->bits <= NIBBLE_BITS))
        return q->unit *
               ((double)c->rotation.size * TOP_LEVEL / 2 +
                multiply_nibbles(c->bits, v->code, v->plane, v->levels, q->rounded));
#endif
    *rough = 0;
    return product_with_levels(v, q);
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

static void refine(visitor *v, const candidate *x) {
    const rp_cells *c = v->cells;
    const approach *to = &x->to;
    const cell_query *q = to->query;
    if (x->bound > q->heap[0].rank) return;

    const int64_t slot = x->place % RP_SLOTS, first = x->place - slot;
    const int64_t plane = padded_plane(c->rotation.size);
    const uint8_t *rest = c->rests + x->row * v->rest_bytes;
    const uint8_t *tail = rest + v->rest_bytes - RP_REST_BYTES;
    copy_signs(c->signs + first * plane + slot, plane, v->code);
    memcpy(v->code + v->plane, rest, tail - rest);

    const double length = c->scalars[3 * first + slot];
    int rough;
    const double part = part_of_key(v, to, length, tail, quick_product(v, q, &rough));
    rp_match match = {x->bound, to->base + part, 0};
    if (x->row >= c->first_exact) {
        const double sine = get_float(tail + 8), sigmas = v->search->plan.sigmas;
        const double noise = sine / sqrt((1 - sine * sine) * v->others);
        const double margin = length * (sigmas * to->gap * noise + to->blur);
        match.rank = fmax(match.rank, to->floor + part - margin);
        if (match.rank > q->heap[0].rank) return;
        match.key = exact_key(c, q, x->row);
    } else if (rough && !(match.key > q->heap[0].rank)) {
        match.key =
            to->base + part_of_key(v, to, length, tail, product_with_levels(v, q));
    }
    if (!isfinite(match.key)) v->status = RP_BAD_INDEX;
    match.rank = match.rank > match.key ? match.rank : match.key;
    if (match.rank > q->heap[0].rank) return;
    match.label = label_of_row(v->search, x->row);
    offer_match(q->heap, v->search->k, match);
}

static void refine_all(visitor *v) {
    for (int i = 0; i < v->waiting; i++) refine(v, v->candidates + i);
    v->waiting = 0;
}
#endif
