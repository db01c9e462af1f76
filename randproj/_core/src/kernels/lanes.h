/* Rows into lanes and back.
 *
 * A sparse operator does the same thing to every row. With LINE rows side by side
 * (a panel), one operation serves them all, and no gather is needed.
 */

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

/* Transposes LANES rows of one vector each. */
RP_INLINE void turn_square(const real *from, int64_t from_stride, real *to,
                           int64_t to_stride) {
    vec r[LANES];
    RP_UNROLL for (int l = 0; l < LANES; l++) r[l] = v_load(from + l * from_stride);
    v_transpose(r);
    RP_UNROLL for (int l = 0; l < LANES; l++) v_store(to + l * to_stride, r[l]);
}

/* The same for the first rows and columns of a square, with `width` values written to
 * each new row. Inlined, its addresses would be worked out for every tile. */
RP_NO_INLINE void turn_edge(const real *from, int64_t from_stride, int64_t rows,
                            int64_t cols, real *to, int64_t to_stride, int64_t width) {
    vec r[LANES];
    RP_UNROLL for (int l = 0; l < LANES; l++) r[l] =
        l < rows ? v_load_some(from + l * from_stride, cols) : v_set(0);
    v_transpose(r);
    RP_UNROLL for (int l = 0; l < LANES; l++) if (l < cols)
        v_store_some(to + l * to_stride, r[l], width);
}

/* Whether pack fetches what rows in C order hold a few lines on. */
typedef enum { FETCH, FETCHED } fetching;

/* tile[p * pitch + j] gets column j0 + j of panel p, for j < cols and the panels of
 * rows i0 up to i0 + rows. Spare lanes hold zero. */
static void pack(const rp_matrix *x, int64_t i0, int64_t rows, int64_t j0, int64_t cols,
                 lanes *tile, int64_t pitch, fetching lines) {
    const real *corner = row_of(x, i0) + j0 * x->col_stride;
    const int64_t height = ceil_div(rows, LINE) * LINE;
    if (x->col_stride != 1) {
        const uintptr_t ahead = (uintptr_t)(8 * x->col_stride) * sizeof(real);
        for (int64_t j = 0; j < cols; j++) {
            const real *column = corner + j * x->col_stride;
            for (int64_t i = 0; i < height; i += LANES) {
                RP_PREFETCH((uintptr_t)column + i * sizeof(real) + ahead);
                PART_OF(tile, pitch, i, j) =
                    i < rows ? v_load_some(column + i, rows - i) : v_set(0);
            }
        }
        return;
    }
    const int64_t stride = x->row_stride;
    for (int64_t i = 0; i < height; i += LANES) {
        const real *from = corner + least(i, rows - 1) * stride;
        real *to = (real *)&PART_OF(tile, pitch, i, 0);
        int64_t j = 0;
        for (; i + LANES <= rows && j + LANES <= cols; j += LANES) {
            if (lines == FETCH) {
                RP_UNROLL for (int l = 0; l < LANES; l++)
                    RP_PREFETCH((uintptr_t)(from + j + l * stride) + 4 * CACHE_LINE);
            }
            turn_square(from + j, stride, to + j * LINE, LINE);
        }
        for (; j < cols; j += LANES)
            turn_edge(from + j, stride, rows - i, cols - j, to + j * LINE, LINE, LANES);
    }
}

/* The inverse of pack. */
static void unpack(const lanes *tile, int64_t pitch, const rp_matrix *out, int64_t i0,
                   int64_t rows, int64_t j0, int64_t cols) {
    const int64_t stride = out->row_stride;
    for (int64_t i = 0; i < rows; i += LANES) {
        const real *from = (const real *)&PART_OF(tile, pitch, i, 0);
        real *to = row_of(out, i0 + i) + j0;
        int64_t j = 0;
        for (; i + LANES <= rows && j + LANES <= cols; j += LANES)
            turn_square(from + j * LINE, LINE, to + j, stride);
        for (; j < cols; j += LANES)
            turn_edge(from + j * LINE, LINE, cols - j, rows - i, to + j, stride,
                      cols - j);
    }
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

static rp_status scatter_tiles(tile_plan plan, const rp_matrix *x,
                               const rp_matrix *out) {
    const int64_t k = out->cols, sweep = rows_per_sweep(x, k);
    const int64_t pitch = most(TILE, plan.width);
    lanes *tile = scratch_new(sweep / LINE * (pitch + k), sizeof(lanes));
    if (!tile) return RP_NO_MEMORY;
    for (int64_t i = 0; i < x->rows; i += sweep) {
        const int64_t rows = least(sweep, x->rows - i), panels = ceil_div(rows, LINE);
        lanes *sums = tile + panels * pitch;
        if (plan.onto_out)
            pack(out, i, rows, 0, k, sums, k, FETCH);
        else
            memset(sums, 0, panels * k * sizeof(lanes));
        for (int64_t j = 0, cols; j < x->cols; j += cols) {
            cols = plan.width ? least(plan.width, x->cols - j) : tile_width(x, j);
            pack(x, i, rows, j, cols, tile, pitch, plan.later ? FETCHED : FETCH);
            if (plan.later && x->col_stride == 1)
                *plan.later = (later_tile){(uintptr_t)(row_of(x, i) + j) +
                                               4 * TILE * sizeof(real),
                                           x->row_stride * sizeof(real)};
            for (int64_t p = 0; p < panels; p++)
                plan.add(plan.op, j, cols, tile + p * pitch, sums + p * k);
        }
        unpack(sums, k, out, i, rows, 0, k);
    }
    scratch_free(tile);
    return RP_OK;
}

/* Its adjoint, one panel at a time: `fill` makes each tile of out from y. */
static rp_status gather_tiles(tile_action *fill, void *op, const rp_matrix *y,
                              const rp_matrix *out) {
    lanes *tile = scratch_new(TILE + y->cols, sizeof(lanes));
    if (!tile) return RP_NO_MEMORY;
    for (int64_t i = 0; i < y->rows; i += LINE) {
        const int64_t rows = least(LINE, y->rows - i);
        pack(y, i, rows, 0, y->cols, tile + TILE, 0, FETCH);
        for (int64_t j = 0, cols; j < out->cols; j += cols) {
            cols = tile_width(out, j);
            fill(op, j, cols, tile, tile + TILE);
            unpack(tile, 0, out, i, rows, j, cols);
        }
    }
    scratch_free(tile);
    return RP_OK;
}

static void copy(const rp_matrix *x, const rp_matrix *out) {
    enum { PANELS = 8 };
    lanes tile[PANELS * TILE];
    for (int64_t i = 0; i < x->rows; i += PANELS * LINE) {
        for (int64_t j = 0; j < x->cols; j += TILE) {
            const int64_t rows = least(PANELS * LINE, x->rows - i);
            const int64_t cols = least(TILE, x->cols - j);
            pack(x, i, rows, j, cols, tile, TILE, FETCH);
            unpack(tile, TILE, out, i, rows, j, cols);
        }
    }
}
