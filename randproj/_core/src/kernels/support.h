/* Small things that all kernels use. */
#pragma once
#ifndef LANES /* No vector layer was chosen, as when a header is compiled alone. */
#include "../vector/portable.h"
#endif

/* A function that other files call is compiled once for each file of instances/, so its
 * name includes theirs: KERNEL(fwht) is rp_avx2_32_fwht in avx2_32.c. */
#define KERNEL(name) JOIN(KERNELS, _##name)
#define JOIN(a, b) JOIN_EXPANDED(a, b)
#define JOIN_EXPANDED(a, b) a##b
#define TABLE_ENTRY(name) .name = KERNEL(name),

enum { CACHE_LINE = 64, LINE = CACHE_LINE / sizeof(real) };

RP_INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
RP_INLINE int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }
RP_INLINE int64_t ceil_div(int64_t a, int64_t b) { return (a + b - 1) / b; }

RP_INLINE int log2_of(int64_t power_of_two) {
    int exponent = 0;
    while (power_of_two >>= 1) exponent++;
    return exponent;
}

RP_INLINE real *row_of(const rp_matrix *x, int64_t i) {
    return (real *)x->data + i * x->row_stride;
}

RP_INLINE real *clear_row(const rp_matrix *x, int64_t i) {
    return memset(row_of(x, i), 0, x->cols * sizeof(real));
}

RP_INLINE int64_t index_at(rp_indices indices, int64_t i) {
    return indices.is_64 ? ((const int64_t *)indices.data)[i]
                         : ((const int32_t *)indices.data)[i];
}

/* The columns of `count` stored values from p on; false if one is out of range. */
RP_INLINE int read_columns(const rp_csr *x, int64_t p, int64_t count,
                           int64_t *columns) {
    int64_t outside = 0;
    for (int64_t j = 0; j < count; j++) {
        columns[j] = index_at(x->indices, p + j);
        outside |= (uint64_t)columns[j] >= (uint64_t)x->cols;
    }
    return !outside;
}

/* Up to n elements, for loops whose last vector may be partial. */
RP_INLINE vec v_load_some(const real *p, int64_t n) {
    return n >= LANES ? v_load(p) : v_load_first(p, n);
}

RP_INLINE void v_store_some(real *p, vec a, int64_t n) {
    if (n >= LANES)
        v_store(p, a);
    else
        v_store_first(p, a, n);
}

/* Scratch memory that starts on a cache line, or NULL. NumPy's arrays rarely do,
 * and an access that straddles two lines costs two. */
static void *scratch_new(int64_t count, size_t size) {
    if ((uint64_t)count > (SIZE_MAX - CACHE_LINE) / size) return NULL;
    unsigned char *block = malloc((size_t)count * size + CACHE_LINE);
    if (!block) return NULL;
    const size_t skipped = CACHE_LINE - (uintptr_t)block % CACHE_LINE;
    block[skipped - 1] = (unsigned char)skipped;
    return block + skipped;
}

static void scratch_free(void *scratch) {
    unsigned char *start = scratch;
    if (start) free(start - start[-1]);
}
