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

/* LINE is the number of elements in a cache line. */
enum { CACHE_LINE = 64, LINE = CACHE_LINE / sizeof(real) };

RP_INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
RP_INLINE int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }
RP_INLINE int64_t ceil_div(int64_t a, int64_t b) { return (a + b - 1) / b; }

RP_INLINE int lowest_bit(uint64_t word) { return count_bits(~word & (word - 1)); }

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

/* Reads the columns of `count` stored values from p on. Returns 0 if one is invalid. */
RP_INLINE int read_columns(const rp_csr *x, int64_t p, int64_t count,
                           int64_t *columns) {
    const uint64_t last = (uint64_t)x->cols - 1;
    uint64_t outside = 0; /* in the top bit, which vectors find without comparing */
    for (int64_t j = 0; j < count; j++) {
        columns[j] = index_at(x->indices, p + j);
        outside |= (uint64_t)columns[j] | (last - (uint64_t)columns[j]);
    }
    return !(outside >> 63);
}

/* These load and store up to n elements, for a loop whose last vector is partial. */
RP_INLINE vec v_load_some(const real *p, int64_t n) {
    return n >= LANES ? v_load(p) : v_load_first(p, n);
}

RP_INLINE void v_store_some(real *p, vec a, int64_t n) {
    if (n >= LANES)
        v_store(p, a);
    else
        v_store_first(p, a, n);
}

/* Returns memory that starts on a cache line, or NULL. An access that crosses two cache
 * lines costs twice as much, and NumPy's arrays are rarely aligned. */
static void *scratch_new(int64_t count, size_t size) {
    if ((uint64_t)count > (SIZE_MAX - CACHE_LINE) / size) return NULL;
    unsigned char *memory = malloc((size_t)count * size + CACHE_LINE);
    if (!memory) return NULL;
    const size_t skipped = CACHE_LINE - (uintptr_t)memory % CACHE_LINE;
    memory[skipped - 1] = (unsigned char)skipped;
    return memory + skipped;
}

static void scratch_free(void *scratch) {
    unsigned char *start = scratch;
    if (start) free(start - start[-1]);
}
