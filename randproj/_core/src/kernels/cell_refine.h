/* The candidates of a search of cells. Their whole codes give the estimate, and where
 * the row itself is kept, a last bound before the exact key. */
#pragma once
#include "cell_visitor.h"

#if BITS == 32
/* Returns the product of a query with the levels of the code that `v` holds. */
RP_NO_INLINE double product_with_levels(const visitor *v, const cell_query *q) {
    const int bits = v->cells->bits;
#if WIDE_LANES > 1
    if (bits <= NIBBLE_BITS)
        return q->unit *
               multiply_nibbles(bits, v->code, v->plane, v->levels, q->turned);
#endif
    real product;
#define MULTIPLY_ONE(bits)                                                             \
    multiply_code(bits, 1, v->code, v->plane, q->turned, 0, &product)
    WITH_CONSTANT_BITS(bits, MULTIPLY_ONE)
#undef MULTIPLY_ONE
    return q->unit * product;
}

static void refine(visitor *v, const candidate *x) {
    const rp_cells *c = v->cells;
    const approach *to = &x->to;
    const cell_query *q = to->query;
    if (x->bound > q->heap[0].rank) return;

    const int64_t plane = padded_plane(c->rotation.size),
                  others = v->rest_bytes - RP_REST_BYTES;
    const int64_t slot = x->place % RP_SLOTS, first = x->place - slot;
    const uint8_t *signs = c->signs + first * plane + slot;
    const uint8_t *rest = c->rests + x->row * v->rest_bytes;
    uint8_t *restrict code = v->code;
    for (int64_t j = 0; j < plane; j += 4)
        RP_EACH(u, 4, 4, code[j + u] = signs[(j + u) * RP_SLOTS]);
    memcpy(code + v->plane, rest, others);

    const double length = c->scalars[3 * first + slot];
    const double lean = get_float(rest + others), gain = get_float(rest + others + 4);
    double along = gain * product_with_levels(v, q) - q->alpha * lean;
    if (v->half && along > to->gap) along = to->gap; /* No cosine is above 1. */
    const double part = length * (v->half * length - along);
    rp_match match = {x->bound, to->base + part, 0};
    if (x->row >= c->first_exact) {
        const double sine = get_float(rest + others + 8),
                     sigmas = v->search->plan.sigmas;
        const double noise = sine / sqrt((1 - sine * sine) * v->others);
        const double margin = length * (sigmas * to->gap * noise + to->blur);
        match.rank = fmax(match.rank, to->floor + part - margin);
        if (match.rank > q->heap[0].rank) return;
        match.key = exact_key(c, q, x->row);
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
