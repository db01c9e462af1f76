/* The kernels of randproj, as their callers see them.
 *
 * A kernel starts no thread and keeps no state; scratch memory lives for one call.
 * Sizes and strides count elements. An output never overlaps an input unless the
 * kernel says that it may. docs/reference/randomness.md defines what a seed gives.
 */
#pragma once

#include <stdint.h>

typedef enum { RP_OK, RP_NO_MEMORY, RP_BAD_INDEX, RP_NOT_FINITE } rp_status;
typedef enum { RP_FLOAT32, RP_FLOAT64 } rp_type;
typedef enum { RP_PORTABLE, RP_AVX2, RP_AVX512, RP_NEON } rp_simd;

/* An input has col_stride 1, or row_stride 1 where the kernel allows either order.
 * An output has col_stride 1. */
typedef struct {
    void *data;
    int64_t rows, cols, row_stride, col_stride;
} rp_matrix;

/* `count` matrices of one shape, each `stride` elements after the last. */
typedef struct {
    rp_matrix first;
    int64_t count, stride;
} rp_stack;

/* A vector of int32_t or of int64_t. */
typedef struct {
    const void *data;
    int is_64;
} rp_indices;

/* Row i has the entries indptr[i] up to indptr[i + 1], of `stored` in all. They may
 * be unsorted or repeated. Kernels check each index before they follow it. */
typedef struct {
    const void *data;
    rp_indices indices, indptr;
    int64_t rows, cols, stored;
} rp_csr;

/* One of the independent sequences of random words that a seed gives. */
typedef struct {
    uint64_t seed;
    uint32_t id;
} rp_stream;

/* Columns `first` and up of a k-row operator with nnz entries +-scale in each.
 * An entry is its row, plus 2^31 if it is negative. `table` holds those of the
 * columns in use, nnz at a time; if it is NULL they are made from `stream`. `runs` is
 * NULL, or holds the table once more, in the order that suits many dense rows.
 * `places` is NULL, or a table of half the size that signs_csr prefers: a place is
 * twice the row, plus 1 if the entry is negative. */
typedef struct {
    rp_stream stream;
    int64_t k, nnz, first;
    double scale;
    const uint32_t *table;
    const uint16_t *runs, *places;
} rp_signs;

/* Runs are the entries of a strip of RP_RUN_STRIP columns, ordered by row. The run of
 * one row lists its terms by column. A term is twice the column within the strip, plus
 * 1 if the entry is negative, all times RP_RUN_UNIT, which spares the kernel a shift.
 *
 * The rows that have entries are sorted, the longest run first, and bundled RP_BUNDLE
 * at a time. A bundle is the length of its first run, its rows, and then their terms by
 * turns. Shorter runs are padded with RP_NO_TERM, and so are the runs that fill up the
 * last bundle, which repeat its first row. Zeros follow, up to rp_runs_size. */
enum { RP_RUN_STRIP = 1024, RP_RUN_UNIT = 8, RP_BUNDLE = 4 };
enum { RP_NO_TERM = 2 * RP_RUN_STRIP * RP_RUN_UNIT };

/* As runs are sorted, all their padding is less than RP_BUNDLE times the longest. */
static inline int64_t rp_runs_size(int64_t k, int64_t nnz) {
    return (k / RP_BUNDLE + 2) * (1 + RP_BUNDLE) + RP_RUN_STRIP * (nnz + RP_BUNDLE - 1);
}

/* A sketch. A block x adds x map^T to `out`, or x^T map^T if `transposed`. */
typedef struct {
    rp_signs map;
    int transposed;
    rp_matrix out;
} rp_sketch;

/* Columns `first` and up of  scale * sample * H D[rounds - 1] ... H D[0],  where H
 * is the orthonormal Hadamard matrix of order `size`. Each D is ceil(size / 32)
 * words of `flips`, low bit first; a set bit is -1. `sample` lists the k rows; NULL
 * is all of them, in order. */
typedef struct {
    int64_t k, size, rounds, first;
    double scale;
    const uint32_t *flips;
    const int64_t *sample;
} rp_srht;

/* An orthogonal map Q of `size` elements, whose `table` has the kernel's element type.
 *
 * Up to RP_DENSE_ROTATION elements, the table is Q^T and then Q, with each row padded
 * by zeros to that length. Beyond, Q is RP_ROTATION_STEPS steps on the last, first,
 * first, last, last and first window of a row. A step turns the points whose
 * coordinates are the two halves of its window, and then takes each half times H, of
 * +-1. Between two pairs of steps, a bridge turns the elements after the first window
 * against the first elements. The table has the cosines and then the sines of each
 * step, which also normalise H, and after them those of each bridge. */
enum { RP_DENSE_ROTATION = 64, RP_ROTATION_STEPS = 6 };
typedef struct {
    int64_t size;
    const void *table;
} rp_rotation;

/* The length of a window: the largest power of two below `size`. */
static inline int64_t rp_rotation_window(int64_t size) {
    int64_t window = RP_DENSE_ROTATION;
    while (2 * window < size) window *= 2;
    return window;
}

/* The length of the table. */
static inline int64_t rp_rotation_reals(int64_t size) {
    if (size <= RP_DENSE_ROTATION) return 2 * size * RP_DENSE_ROTATION;
    return (RP_ROTATION_STEPS - 2) * size + 2 * rp_rotation_window(size);
}

/* Codes rows by their rotated directions from `centre`, which is finite. A code is
 * `bits` planes with one bit of each coordinate, and then some scalars. */
enum { RP_MOST_PLANES = 8, RP_SCALAR_BYTES = 18 };
typedef struct {
    rp_rotation rotation;
    int bits;
    const double *centre;
} rp_quantizer;

static inline int64_t rp_code_bytes(int64_t size, int bits) {
    return (size + 7) / 8 * bits + RP_SCALAR_BYTES;
}

/* For a row at r from the centre, a query's product with it is
 * offset + along * <r, the centre's direction> + across * <r, the query's direction>.
 * Their squared distance is the same, plus |r|^2. */
typedef struct {
    double offset, along, across;
} rp_query;

/* Rows in cells, each coded by its direction u and its length from its cell's centre c.
 * docs/internals/vector-index.md derives the search. Its key for a query q and a row x
 * is |q - x|^2 / 2, or 1 - cos(q, x), or -<q, x>.
 *
 * A centre is an anchor plus a row of `offsets`. A cell is a chain of blocks, from its
 * `last` through `previous`; all but the last are full. A block has RP_SLOTS rows, and
 * for each: its number in `rows`; its length, lean and gain in `scalars`, field by
 * field; and in `signs` its first plane, byte by byte, padded to a multiple of 4. Its
 * row of `rests` has the other planes, and then the lean, gain and sine of the whole
 * code as little-endian floats. `low` and `high` span the usual lengths in a cell.
 *
 * Rows from `first_exact` on are in `exact`, and those from `coded` on in no cell. */
typedef enum { RP_EUCLIDEAN, RP_COSINE, RP_INNER_PRODUCT } rp_metric;
enum { RP_SLOTS = 16, RP_REST_BYTES = 12, RP_WIDEST_CELLS = 1 << 16 };
typedef struct {
    int64_t anchor, count, last;
} rp_chain;
typedef struct {
    double offset_square, centre_square, low, high;
} rp_extent;
typedef struct {
    rp_rotation rotation;
    int bits;
    rp_metric metric;
    double usual_length; /* of a row */
    int64_t anchor_count, cell_count, block_count, coded, first_exact;
    const double *anchors;
    const float *offsets, *scalars;
    const rp_chain *chains;
    const rp_extent *extents;
    const int32_t *previous, *rows;
    const uint8_t *signs, *rests;
    rp_matrix exact;
    rp_type exact_type;
} rp_cells;

/* A row that a search has found. Its `rank` is the largest of its key and the lower
 * bounds that it passed on the way, so the k of least (rank, label) are the same in
 * whatever order rows are met. */
typedef struct {
    double rank, key;
    int64_t label;
} rp_match;

/* How far a search goes. Only rows below `rank` are found, and a bound is `sigmas`
 * standard errors wide. The first step meets the nearest cells, until the heap is full
 * and they have held `enough` rows. The need of another cell is how well a row there
 * must point at the query to enter the heap. The second step takes these cells by their
 * need, up to `probes` cells in both steps, while the need is within `floor`, or the
 * weighted need within `limit`. The weight of the ith is the fourth root of i. Cells of
 * equal need all have the place of the first. */
typedef struct {
    int64_t enough, probes;
    double sigmas, floor, limit, rank;
} rp_plan;

/* A search for some queries. Each has a heap of k `matches`, worst first. Rows with a
 * set bit in `removed` are left out, and if there is `wanted`, so are the blocks where
 * it is zero. The label of row i is ids[i], or i if `ids` is NULL.
 *
 * Between the steps, a query has two numbers for each cell. Its base is the key of its
 * centre. In `needs` is its need if it is to be met, -infinity if it has been, and
 * otherwise infinity. */
typedef struct {
    rp_matrix queries;
    rp_type type; /* of the queries */
    rp_plan plan;
    int64_t k;
    rp_match *matches;
    double *bases, *needs;
    const uint64_t *removed;
    const int64_t *ids;
    const uint8_t *wanted;
} rp_cell_search;

/* A k-row operator whose column j has the entries indptr[j] up to indptr[j + 1]. */
typedef struct {
    int64_t k;
    const int64_t *indptr;
    const uint32_t *rows;
    const void *values;
} rp_csc;

/* A k-row operator with entries scale * {1, -1, 0}[digit], for digits below `radix`.
 * Its columns form groups, of 6 for radix 2 and of 4 for radix 3. A row's digits in a
 * group, the first lowest, are one number. codes[i][r][g] is that of row r in group
 * RP_LOOKUP_GROUPS * i + g, times RP_LOOKUP_UNIT, which spares the kernel a shift. */
enum { RP_LOOKUP_GROUPS = 5, RP_LOOKUP_UNIT = 8 };
typedef struct {
    int64_t k, radix;
    double scale;
    const uint16_t *codes;
} rp_lookup;

/* Frequencies in blocks of `size`. A block is  H D[rounds - 1] ... H D[0],  with H of
 * +-1 and each D as in rp_srht; `flips` has those of one block after another. If there
 * is an `order`, element j before the last round is weights[j] times element order[j],
 * and these too have `size` values for each block. With `weights` alone, all blocks
 * share the rounds of the first. Its result and a block's weights are each size / 8
 * octonions, whose parts lie that far apart, and the block is H of their products. */
typedef struct {
    int64_t size, rounds;
    const uint32_t *flips, *order;
    const void *weights;
} rp_frequencies;

/* Of `size` values x: the sum of (x - center) * scale and of its square, and the least
 * and the largest x, which are not defined once there was a NaN. */
typedef struct {
    double center, scale, size, sum, squares, low, high;
} rp_tally;

/* Pairs of rows, as matrices of doubles in one shape. a and b hold a number for each of
 * a pair's two rows, and their col_stride is 0 or 1. */
typedef struct {
    rp_matrix a, b, dot, squared;
} rp_pairs;

typedef struct {
    double size, mean, std, min, max;
} rp_moments;

/* The kernels for one instruction set and one element type. Rows are samples: a
 * product is out = x S^T, and its adjoint is out = y S. */
typedef struct {
    /* out[i][j] = word 4 * first_block + j of columns[i], for j < words */
    void (*random_words)(rp_stream, const int64_t *columns, int64_t count,
                         int64_t first_block, int64_t words, uint32_t *out);

    /* out[i][j] = scale * normal number j of columns[i], for j < width */
    void (*random_normals)(rp_stream, const int64_t *columns, int64_t count,
                           int64_t width, double scale, void *out);

    /* whether headroom * x has no NaN and no infinity */
    int (*all_finite)(const rp_matrix *x, double headroom);
    /* out = x, in either order */
    void (*copy)(const rp_matrix *x, const rp_matrix *out);

    /* out[i] = scale * H x[i], with H of +-1 in natural order; out may be x */
    rp_status (*fwht)(const rp_stack *x, const rp_stack *out, double scale);

    rp_status (*srht)(const rp_srht *, const rp_matrix *x, const rp_matrix *out);
    rp_status (*srht_adjoint)(const rp_srht *, const rp_matrix *y,
                              const rp_matrix *out);

    /* The operator is `scale` times the first rows of Q, from column `first` on. `out`
     * may be the input. */
    rp_status (*rotate)(const rp_rotation *, int64_t first, double scale,
                        const rp_matrix *x, const rp_matrix *out);
    rp_status (*rotate_adjoint)(const rp_rotation *, int64_t first, double scale,
                                const rp_matrix *y, const rp_matrix *out);

    /* The table for columns[i] + first */
    rp_status (*signs_table)(const rp_signs *, const int64_t *columns, int64_t count,
                             uint32_t *out);
    /* The same as places, for k <= 2^15 */
    rp_status (*signs_places)(const rp_signs *, const int64_t *columns, int64_t count,
                              uint16_t *out);
    /* The runs of the first `count` columns of the table, strip after strip. A column
     * has no row twice, and k <= 2^16. */
    rp_status (*signs_runs)(const rp_signs *, int64_t count, uint16_t *out);
    /* The dense products take either order. */
    rp_status (*signs_dense)(const rp_signs *, const rp_matrix *x,
                             const rp_matrix *out);
    rp_status (*signs_csr)(const rp_signs *, const rp_csr *x, const rp_matrix *out);
    /* The rows of x from `first` on, where x is known by its transpose. */
    rp_status (*signs_csc)(const rp_signs *, const rp_csr *transpose, int64_t first,
                           const rp_matrix *out);
    rp_status (*signs_adjoint)(const rp_signs *, const rp_matrix *y,
                               const rp_matrix *out);

    /* The dense products take either order. */
    rp_status (*csc_dense)(const rp_csc *, const rp_matrix *x, const rp_matrix *out);
    rp_status (*csc_csr)(const rp_csc *, const rp_csr *x, const rp_matrix *out);
    rp_status (*csc_adjoint)(const rp_csc *, const rp_matrix *y, const rp_matrix *out);
    rp_status (*lookup_dense)(const rp_lookup *, const rp_matrix *x,
                              const rp_matrix *out);
    /* out = x table */
    rp_status (*stored_csr)(const rp_matrix *table, const rp_csr *x,
                            const rp_matrix *out);

    /* y = a x, and out += a^T y */
    rp_status (*thin_times)(const rp_csr *a, const rp_matrix *x, const rp_matrix *y);
    rp_status (*thin_adjoint)(const rp_csr *a, const rp_matrix *y,
                              const rp_matrix *out);
    /* With y[i] = a[i] x - offset: out += a^T y, and total += each y[i] */
    rp_status (*thin_normal)(const rp_csr *a, const rp_matrix *x, const void *offset,
                             const rp_matrix *out, void *total);
    /* With `shift` taken from each row of a: y += a x, and then out += a^T y. A step is
     * left out if its x or `out` is NULL. */
    rp_status (*thin_dense)(const rp_matrix *a, const void *shift, const rp_matrix *x,
                            const rp_matrix *y, const rp_matrix *out);
    /* h = basis x, and q r = x - basis^T h. The rows of `basis` are orthonormal, and so
     * are the columns of q, which may be x; r is upper triangular. A column whose
     * squares leave the range gives zeros. If r is NULL, it stands for the identity,
     * and q is just the difference. */
    rp_status (*orthogonalize)(const rp_matrix *basis, const rp_matrix *x,
                               const rp_matrix *h, const rp_matrix *q,
                               const rp_matrix *r);
    /* `out`, of doubles, += the rows from `first` on of the upper triangle of a^T a */
    rp_status (*gram_csr)(const rp_csr *a, int64_t first, const rp_matrix *out);

    /* Add each entry to the tally of its column, or of its row if `by_row`. Sparse
     * entries that are zero are left out. */
    void (*tally_dense)(const rp_matrix *x, rp_tally *);
    rp_status (*tally_csr)(const rp_csr *x, int by_row, rp_tally *);

    /* Add one block to `count` sketches, whose maps have no tables. The block is dense,
     * in either order, or else `stored` entries. */
    rp_status (*sketch_dense)(const rp_sketch *, int64_t count, const rp_matrix *x);
    rp_status (*sketch_entries)(const rp_sketch *, int64_t count, const int64_t *rows,
                                const int64_t *cols, const void *values,
                                int64_t stored);

    /* r -= a x, and then g = a^T r, for vectors x, r and g */
    void (*residual)(const rp_matrix *a, const void *x, void *r, void *g);
    /* y = a x, for a y of one column */
    rp_status (*csr_vector)(const rp_csr *a, const void *x, const rp_matrix *y);

    /* bit j of the code out[i] = x[i][j] > thresholds[j] */
    void (*pack_above)(const rp_matrix *x, const void *thresholds,
                       const rp_matrix *out);
    /* out[i][j] = |x[chosen[i][j]] - queries[i]|^2, for i < count and j < each */
    rp_status (*chosen_distances)(const rp_matrix *x, const double *queries,
                                  const int64_t *chosen, int64_t count, int64_t each,
                                  double *out);

    /* These two are in the tables for float64 alone. The first sets squared = a + b - 2
     * dot, and the bytes doubtful = squared < share (a + b). Row i holds no pair in its
     * first skip + i columns, where both become zero. */
    void (*pair_distances)(const rp_pairs *, double share, int64_t skip,
                           const rp_matrix *doubtful);
    /* For the pairs whose `squared` is positive, lists the ratios image_squared /
     * squared. The list may overwrite image_squared, if it starts no later. moments[0]
     * describes the ratios, and moments[1] the errors |image_dot - dot| a b where a b
     * is positive. The mean of the errors counts as 0. */
    rp_status (*pair_changes)(const rp_pairs *, const rp_matrix *image_dot,
                              const rp_matrix *image_squared, double *ratios,
                              rp_moments *moments);
    /* x = (t - shift)^-1 x, for a symmetric t of which the lower triangle is read.
     * `above` counts the eigenvalues of t above the shift. */
    rp_status (*profile_solve)(const rp_matrix *t, double shift, double *x,
                               int64_t *above);

    /* Codes are rows of rp_code_bytes bytes. Whatever a damaged one holds, it gives
     * nothing worse than NaN. Rows and queries that are not finite are refused. */
    rp_status (*quantize)(const rp_quantizer *, const rp_matrix *x,
                          const rp_matrix *codes);
    rp_status (*dequantize)(const rp_quantizer *, const rp_matrix *codes,
                            const rp_matrix *out);
    void (*code_levels)(int bits, const rp_matrix *codes, const rp_matrix *out);
    /* These three, in turn, estimate products or squared distances. The first rotates
     * the directions of the queries x. The second sets out[i][j] to the product of
     * direction i and the levels of code j. The third turns those into estimates, and
     * writes their standard errors unless `errors` is NULL. */
    rp_status (*prepare_queries)(const rp_quantizer *, int distances,
                                 const rp_matrix *x, const rp_matrix *directions,
                                 rp_query *);
    rp_status (*code_products)(int bits, const rp_matrix *directions,
                               const rp_matrix *codes, const rp_matrix *out);
    void (*code_estimates)(int64_t size, int distances, const rp_query *,
                           const rp_matrix *codes, const rp_matrix *out,
                           const rp_matrix *errors);

    /* These three are in the tables for float32 alone: the first step of a search, the
     * second for the cells from `start` up to `stop`, and both in one. The last has
     * bases and needs of its own. */
    rp_status (*begin_cells)(const rp_cells *, const rp_cell_search *);
    rp_status (*scan_cells)(const rp_cells *, const rp_cell_search *, int64_t start,
                            int64_t stop);
    rp_status (*search_cells)(const rp_cells *, const rp_cell_search *);

    /* Turns heaps, which it overwrites, into rows of distances or negated products and
     * their labels, in order of both. An empty place has the distance infinity. Returns
     * RP_NOT_FINITE if a distance overflows, or else RP_BAD_INDEX if a place is empty.
     */
    rp_status (*sort_matches)(rp_metric, rp_match *, const rp_matrix *distances,
                              int64_t *labels);

    /* With phases a = radii * x[i] and p = out->cols div 2, out[i] is `scale` times the
     * cosines of the first p phases, their sines, and for an odd width cos(a[p] +
     * pi/4). */
    rp_status (*waves)(const rp_matrix *x, const void *radii, double scale,
                       const rp_matrix *out);
    /* The same for the products of x[i] with the frequencies, in one pass. */
    rp_status (*fourier)(const rp_frequencies *, const rp_matrix *x, const void *radii,
                         double scale, const rp_matrix *out);
} rp_kernels;

/* Whether this build, the processor and the operating system all have `simd`. */
int rp_has_simd(rp_simd simd);

/* The kernels of an instruction set that the machine has. */
const rp_kernels *rp_get_kernels(rp_simd simd, rp_type type);
