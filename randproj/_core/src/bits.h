/* The kernels on binary codes, under the rules of core.h.
 *
 * Codes are an rp_matrix of bytes. Bit i of a row is bit i mod 8 of byte i div 8.
 */
#pragma once

#include "core.h"

enum { RP_MOST_BITS = 1 << 27 }; /* of a code: offsets of planes fit 32 bits */

/* Codes of `bytes` each, stored bit by bit in blocks of RP_BLOCK. A block is a series
 * of planes, and a plane holds one bit of each code, 64 to a word. With B = 8 bytes
 * and M = 2^L - 1 the least such number that is B or more, the planes are the B bits,
 * then the L digits of M - (number of set bits), and then one of zeros. */
enum { RP_BLOCK = 512 };
typedef struct {
    uint64_t *planes;
    int64_t bytes;
} rp_slices;

/* The stored rows from `start` up to `stop`, but those with a set bit in `removed`.
 * The label of row i is ids[i], or i itself if `ids` is NULL. */
typedef struct {
    int64_t start, stop;
    const uint64_t *removed;
    const int64_t *ids;
} rp_rows;

/* What a search adds to. If k > 0, each query has k keys and k labels: its best so far,
 * in ascending order of (key, label). Otherwise each row within `radius` adds one to
 * `count`, and the first `room` of them go to `hits` as (query, distance, label). */
typedef struct {
    int64_t k;
    double *keys;
    int64_t *labels;
    int64_t radius, room, count;
    int64_t *hits;
} rp_found;

/* Hash tables of `size` rows from `first` on. The top `bucket_bits` of a 32-bit key are
 * its bucket b, which in table t is entries[t][starts[t][b]] up to that of b + 1. An
 * entry is (key << row_bits | row - first) mod 2^32. */
typedef struct {
    int64_t first, size, bucket_bits, row_bits;
    const uint32_t *starts, *entries;
} rp_buckets;

/* `tables` hash functions over the rows of `codes`, which lie in several `parts`. After
 * table t, a distance of reach[t] or less needs no further search. A query may meet
 * `budget` rows in all, and `spare` more once its nearest is within reach. */
typedef struct {
    rp_matrix codes;
    const rp_buckets *parts;
    int64_t part_count, tables, budget, spare;
    const int64_t *reach;
} rp_hashed;

/* The key of row i for query q, at Hamming distance h, is
 * offsets[i] - gains[i] * scales[q] * curve[h]. No gain or scale is negative. */
typedef struct {
    const double *offsets, *gains, *scales, *curve;
} rp_scores;

typedef struct {
    /* out = x columns mod 2. `columns` has a row of whole, aligned words for each input
     * bit; rows of x are codes, or list their set bits. */
    rp_status (*mod2_dense)(const rp_matrix *columns, const rp_matrix *x,
                            const rp_matrix *out);
    rp_status (*mod2_csr)(const rp_matrix *columns, const rp_csr *x,
                          const rp_matrix *out);

    /* out[i][j] = the distance of a[i] and b[j], as int32_t */
    rp_status (*hamming_matrix)(const rp_matrix *a, const rp_matrix *b,
                                const rp_matrix *out);

    /* Write or read the codes from `start` on. */
    void (*store_slices)(const rp_slices *, int64_t start, const rp_matrix *codes);
    void (*load_slices)(const rp_slices *, int64_t start, const rp_matrix *codes);

    /* Offer every row to every query, with its Hamming distance as the key. */
    rp_status (*scan_slices)(const rp_slices *, const rp_rows *,
                             const rp_matrix *queries, rp_found *);
    /* The same with a score as the key, and for k > 0 only. */
    rp_status (*scan_scores)(const rp_matrix *codes, const rp_scores *, const rp_rows *,
                             const rp_matrix *queries, rp_found *);

    /* Offer each query the rows that share one of its `keys`, table by table, until all
     * k distances are within reach or the budget is spent. done[q] = tables searched.
     */
    rp_status (*probe)(const rp_hashed *, const rp_rows *, const rp_matrix *queries,
                       const uint32_t *keys, rp_found *, int64_t *done);
} rp_bit_kernels;

/* The kernels of an instruction set that the machine has. */
const rp_bit_kernels *rp_get_bit_kernels(rp_simd simd);

/* Columns `first` and up for mod2_dense, with each of n_bits set with probability
 * `density`. */
void rp_random_columns(const rp_kernels *, rp_stream, int64_t n_bits, double density,
                       int64_t first, int64_t cols, uint64_t *columns);
