/* The state of one thread in a search of cells, and its scratch memory. */
#pragma once
#include "cell_query.h"

#if BITS == 32
/* Beyond this, the squares of a query could overflow. */
#define LONGEST_QUERY 1e100

/* Candidates that wait, those whose codes are read together, and blocks that are held.
 */
enum { WAITING = 16, TOGETHER = 16, HELD = 64 };

/* A query and a centre: their key, a bound below it, their gap, and how far rounding
 * may move a key for each unit of a row's length. */
typedef struct {
    cell_query *query;
    double base, floor, gap, blur;
} approach;

/* A row that its signs could not rule out. */
typedef struct {
    approach to;
    int32_t place, row; /* The place counts slots from the first block on. */
    double bound;
} candidate;

/* The variable parts of the bounds of a block, and its slots that are still in. */
typedef struct {
    real parts[RP_SLOTS];
    int64_t block;
    uint32_t slots;
} bounded;

typedef struct {
    const rp_cells *cells;
    const rp_cell_search *search;
    int64_t plane, rest_bytes, code_bytes;
    int64_t next_cell; /* if it is known, to fetch its first blocks in time; or -1 */
    double half, sign_sine, others, factor;
    cell_query *queries;
    rp_match *order; /* room for a heap of all cells */
    double *spare;   /* and for a number of each */
    real *work;
    uint8_t *codes; /* room for TOGETHER whole ones, `code_bytes` apart */
    int8_t levels[SPAN / 8];
    rp_status status;
    int waiting, holding;
    bounded held[HELD];
    candidate candidates[WAITING + SIGN_GROUP * RP_SLOTS];
} visitor;

RP_INLINE int is_removed(const rp_cell_search *s, int64_t row) {
    return s->removed[row >> 6] >> (row & 63) & 1;
}

RP_INLINE int64_t label_of_row(const rp_cell_search *s, int64_t row) {
    return s->ids ? s->ids[row] : row;
}

/* Returns the next `bytes` of some memory, or only counts them if there is none yet. */
RP_INLINE void *carve(uint8_t *memory, int64_t *used, int64_t bytes) {
    const int64_t at = *used;
    *used += ceil_div(bytes, CACHE_LINE) * CACHE_LINE;
    return memory ? memory + at : NULL;
}

/* Puts the visitor's arrays in one piece of memory, and returns its size. */
static int64_t lay_out(visitor *v, uint8_t *memory) {
    const rp_cell_search *s = v->search;
    const int64_t size = v->cells->rotation.size, cells = v->cells->cell_count;
    const int64_t span = span_of(v->cells);
    int64_t used = 0;
    v->queries = carve(memory, &used, s->queries.rows * sizeof *v->queries);
    v->work = carve(memory, &used, span * sizeof *v->work);
    v->code_bytes = v->cells->bits * span / 8;
    v->codes = carve(memory, &used, TOGETHER * v->code_bytes);
    if (memory) memset(memory, 0, used);
    v->order = carve(memory, &used, cells * sizeof *v->order);
    v->spare = carve(memory, &used, cells * sizeof *v->spare);
    for (int64_t i = 0; i < s->queries.rows; i++) {
        cell_query q = {.heap = s->matches + i * s->k, .anchor = -1};
        q.x = carve(memory, &used, size * sizeof *q.x);
        q.tables = carve(memory, &used, 32 * padded_plane(size));
        q.turned = carve(memory, &used, span * sizeof(real));
        q.rounded = carve(memory, &used, span * sizeof *q.rounded);
        q.bases = s->bases ? s->bases + i * cells : carve(memory, &used, 8 * cells);
        q.needs = s->needs ? s->needs + i * cells : carve(memory, &used, 8 * cells);
        if (memory) v->queries[i] = q, memset(q.turned, 0, span * sizeof(real));
    }
    return used;
}

/* Returns whether query i can be searched for. */
static int take_query(const visitor *v, int64_t i) {
    const rp_matrix *given = &v->search->queries;
    const int64_t size = given->cols, at = i * given->row_stride;
    cell_query *q = v->queries + i;
    double *restrict x = q->x;
    if (v->search->type == RP_FLOAT64)
        memcpy(x, (double *)given->data + at, size * sizeof *x);
    else
        for (int64_t j = 0; j < size; j++) x[j] = ((float *)given->data)[at + j];
    if (v->cells->metric == RP_COSINE && isnan(make_unit(x, size).fraction)) return 0;
    q->square = double_product(x, x, size);
    return q->square < LONGEST_QUERY * LONGEST_QUERY;
}

static int has_sound_anchors(const rp_cells *c) {
    for (int64_t j = 0; j < c->cell_count; j++)
        if ((uint64_t)c->chains[j].anchor >= (uint64_t)c->anchor_count) return 0;
    return 1;
}

/* Sets up a visitor and its queries, and returns whether it can go on. */
static int open_visitor(visitor *v, const rp_cells *c, const rp_cell_search *s) {
    const int64_t size = c->rotation.size, glance = glance_of(padded_plane(size));
    v->cells = c, v->search = s, v->plane = ceil_div(size, 8);
    v->rest_bytes = (c->bits - 1) * v->plane + RP_REST_BYTES;
    v->half = c->metric == RP_EUCLIDEAN ? 0.5 : 0;
    v->others = (double)most(size - 1, 1);
    /* The sine between a row and its signs is near sqrt(1 - 2 / pi). If the signs are
     * all that there is, their estimate is the key. */
    v->sign_sine = (0.603 + 0.5 / sqrt((double)size)) * sqrt((double)size / v->others);
    if (c->bits == 1 && c->first_exact >= c->coded) v->sign_sine = 0;
    v->factor = glance ? (double)size / (double)(8 * glance) : 1;
    v->waiting = v->holding = 0, v->next_cell = -1;
#if WIDE_LANES > 1
    if (c->bits <= NIBBLE_BITS) make_levels(c->bits, v->levels);
#endif

    uint8_t *memory = scratch_new(lay_out(v, NULL), 1);
    v->status = !memory ? RP_NO_MEMORY : has_sound_anchors(c) ? RP_OK : RP_BAD_INDEX;
    lay_out(v, memory);
    for (int64_t i = 0; v->status == RP_OK && i < s->queries.rows; i++)
        if (!take_query(v, i)) v->status = RP_NOT_FINITE;
    return v->status == RP_OK;
}

static rp_status close_visitor(visitor *v) {
    scratch_free(v->queries);
    return v->status;
}
#endif
