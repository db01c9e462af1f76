/* Panels and tiles, for the products of dense rows with a sparse operator.
 *
 * Such an operator does the same to every row. A panel is LINE rows, transposed so that
 * they lie side by side in vector lanes: one addition then serves them all. A tile is a
 * strip of a panel, that is some consecutive columns, which stays in the first-level
 * cache. The k outputs of a panel's rows are its sums. */
#pragma once
#include "support.h"

/* A column of a panel fills a cache line, however many vectors that takes. Finding an
 * operand costs as much as adding it, so each one found should serve many rows. */
enum { PARTS = LINE / LANES };
typedef struct {
    vec part[PARTS];
} panel_column;

#define RETURN_PARTS(expression)                                                       \
    panel_column result;                                                               \
    RP_UNROLL for (int p = 0; p < PARTS; p++) result.part[p] = (expression);           \
    return result

RP_INLINE panel_column p_set(real x) { RETURN_PARTS(v_set(x)); }
RP_INLINE panel_column p_add(panel_column a, panel_column b) {
    RETURN_PARTS(v_add(a.part[p], b.part[p]));
}
RP_INLINE panel_column p_sub(panel_column a, panel_column b) {
    RETURN_PARTS(v_sub(a.part[p], b.part[p]));
}
RP_INLINE panel_column p_mul(panel_column a, panel_column b) {
    RETURN_PARTS(v_mul(a.part[p], b.part[p]));
}
RP_INLINE panel_column p_flip(panel_column a, const uint32_t *word) {
    const uint32_t once = *word;
    RETURN_PARTS(v_flip(a.part[p], &once));
}

/* The vector that holds row i of column j, in panels that are `pitch` columns apart. */
#define PART_OF(tile, pitch, i, j)                                                     \
    (tile)[(i) / LINE * (pitch) + (j)].part[(i) % LINE / LANES]

/* A tile has few columns, so that its arithmetic overlaps the reading of the next. */
enum { TILE = 64 };

/* Scalar code is faster for one row, and for two unless a column is one vector. It is
 * also faster if there are so many sums that those of a panel fit in no cache. */
RP_INLINE int worth_a_panel(int64_t rows, int64_t sums) {
    return rows > least(PARTS, 2) && sums <= 1 << 18;
}

/* Returns the number of rows in a block, if each has k sums. In C order one panel is
 * enough, as each row is contiguous. In Fortran order a column is read at full speed
 * only several cache lines at a time, so a block has up to 16 panels. The sums of the
 * first four may take 512 kB of L2, and more are added only while all fit in 128 kB. */
RP_INLINE int64_t rows_per_block(const rp_matrix *x, int64_t k) {
    if (x->col_stride == 1) return LINE;
    const int64_t fit = (1 << 19) / CACHE_LINE / k;
    const int64_t lines = most(most(1, least(fit, 4)), least(fit / 4, 16));
    return least(lines * LINE, ceil_div(x->rows, LINE) * LINE);
}

/* Returns the width of the tile at column j. The first tile ends with a cache line, so
 * that no later load crosses one if the rows are whole cache lines apart. */
RP_INLINE int64_t tile_width(const rp_matrix *x, int64_t j) {
    const int64_t skew = (int64_t)((uintptr_t)x->data % CACHE_LINE / sizeof(real));
    return least(j == 0 && x->cols > 8 * TILE ? TILE - skew : TILE, x->cols - j);
}

/* One step of a product with the operator `op`. `tile` holds `cols` columns of a panel
 * from `first` on, and `sums` its k sums. Actions are never inlined: the outer loops
 * would take the registers that their inner loop needs. */
typedef void tile_action(void *op, int64_t first, int64_t cols, panel_column *tile,
                         panel_column *sums);

/* The address of input that a later tile needs, and the bytes between its rows. An
 * action can prefetch one cache line of it for each column that it adds. That keeps
 * memory busy all the time, and not only while tiles are filled. */
typedef struct {
    uintptr_t corner, stride;
} later_tile;

RP_INLINE void fetch_later(later_tile later, uintptr_t row, uintptr_t line) {
    if (later.corner)
        RP_PREFETCH(later.corner + row * later.stride + line * CACHE_LINE);
}

/* How a product goes through tiles. */
typedef struct {
    void *op;
    tile_action *add;  /* adds a tile to the sums */
    int64_t width;     /* of a tile, or 0 to let tile_width choose */
    int onto_out;      /* whether the sums start from out, and not from zero */
    later_tile *later; /* if not NULL, is set some tiles ahead, in C order */
} tile_plan;

/* These are in tiles.h. scatter_tiles adds each tile of x to the sums of its panel, and
 * writes the sums to out. gather_tiles is its adjoint: `fill` makes each tile of out
 * from y. unpack turns panels, `pitch` columns apart, into out from [i0][j0] on. */
rp_status KERNEL(scatter_tiles)(tile_plan, const rp_matrix *x, const rp_matrix *out);
rp_status KERNEL(gather_tiles)(tile_action *fill, void *op, const rp_matrix *y,
                               const rp_matrix *out);
void KERNEL(unpack)(const panel_column *tile, int64_t pitch, const rp_matrix *out,
                    int64_t i0, int64_t rows, int64_t j0, int64_t cols);
void KERNEL(copy)(const rp_matrix *x, const rp_matrix *out);
