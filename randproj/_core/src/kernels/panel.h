/* Rows into lanes and back.
 *
 * A sparse operator does the same thing to every row. With LINE rows side by side
 * (a panel), one operation serves them all, and no gather is needed.
 */
#pragma once
#include "support.h"

/* A column of a panel is a whole cache line, however many vectors that takes: finding
 * an operand costs as much as adding it. */
enum { PARTS = LINE / LANES };
typedef struct {
    vec part[PARTS];
} lanes;

#define RETURN_PARTS(expression)                                                       \
    lanes result;                                                                      \
    RP_UNROLL for (int p = 0; p < PARTS; p++) result.part[p] = (expression);           \
    return result

RP_INLINE lanes l_set(real x) { RETURN_PARTS(v_set(x)); }
RP_INLINE lanes l_add(lanes a, lanes b) { RETURN_PARTS(v_add(a.part[p], b.part[p])); }
RP_INLINE lanes l_sub(lanes a, lanes b) { RETURN_PARTS(v_sub(a.part[p], b.part[p])); }
RP_INLINE lanes l_mul(lanes a, lanes b) { RETURN_PARTS(v_mul(a.part[p], b.part[p])); }
RP_INLINE lanes l_flip(lanes a, const uint32_t *word) {
    const uint32_t once = *word;
    RETURN_PARTS(v_flip(a.part[p], &once));
}

/* Column j of the vector that holds row i. */
#define PART_OF(tile, pitch, i, j)                                                     \
    (tile)[(i) / LINE * (pitch) + (j)].part[(i) % LINE / LANES]

/* Columns in a tile. Short tiles let arithmetic overlap the reading of the next. */
enum { TILE = 64 };

/* For one row, or two unless a panel is one vector, scalar code is faster. It also
 * takes over when the sums of a panel would miss every cache. */
RP_INLINE int worth_a_panel(int64_t rows, int64_t sums) {
    return rows > least(PARTS, 2) && sums <= 1 << 18;
}

/* How many rows to take through the columns together, if each needs k sums. Rows in
 * C order are long streams already. In Fortran order, memory is read at speed only
 * in runs of several lines. Four are worth all of L2 for their sums; more are not. */
RP_INLINE int64_t rows_per_sweep(const rp_matrix *x, int64_t k) {
    if (x->col_stride == 1) return LINE;
    const int64_t fit = (1 << 19) / CACHE_LINE / k;
    const int64_t lines = most(most(1, least(fit, 4)), least(fit / 4, 16));
    return least(lines * LINE, ceil_div(x->rows, LINE) * LINE);
}

/* The width of the tile at column j. The first ends where a cache line does, so
 * that, if the rows are whole lines apart, no later load straddles two. */
RP_INLINE int64_t tile_width(const rp_matrix *x, int64_t j) {
    const int64_t skew = (int64_t)((uintptr_t)x->data % CACHE_LINE / sizeof(real));
    return least(j == 0 && x->cols > 8 * TILE ? TILE - skew : TILE, x->cols - j);
}

/* Works on columns `first` up to first + cols of a panel, which are `tile`, and on its
 * k values on the short side, `sums`. Inlined, an action would lose instructions in
 * its inner loop to the addresses of the loops around it. */
typedef void tile_action(void *op, int64_t first, int64_t cols, lanes *tile,
                         lanes *sums);

/* A tile of the input that comes later, as an address and the bytes between its rows.
 * An action that fetches a line of it with each column keeps memory busy while it adds,
 * which the bursts of pack cannot. */
typedef struct {
    uintptr_t corner, stride;
} later_tile;

RP_INLINE void fetch_later(later_tile later, uintptr_t j) {
    if (later.corner)
        RP_PREFETCH(later.corner + j % LINE * later.stride + j / LINE * CACHE_LINE);
}

/* How a product goes through tiles. */
typedef struct {
    void *op;
    tile_action *add;  /* adds a tile to the sums */
    int64_t width;     /* of a tile; 0 is as suits memory */
    int onto_out;      /* whether the sums start from out, and not from zero */
    later_tile *later; /* if not NULL, is kept four tiles ahead of rows in C order */
} tile_plan;

/* These are in tiles.h. scatter_tiles adds each tile of x to the sums of its panel, and
 * writes the sums to out. gather_tiles is its adjoint: `fill` makes each tile of out
 * from y. unpack turns panels, `pitch` columns apart, into out from [i0][j0] on. */
rp_status KERNEL(scatter_tiles)(tile_plan, const rp_matrix *x, const rp_matrix *out);
rp_status KERNEL(gather_tiles)(tile_action *fill, void *op, const rp_matrix *y,
                               const rp_matrix *out);
void KERNEL(unpack)(const lanes *tile, int64_t pitch, const rp_matrix *out, int64_t i0,
                    int64_t rows, int64_t j0, int64_t cols);
void KERNEL(copy)(const rp_matrix *x, const rp_matrix *out);
