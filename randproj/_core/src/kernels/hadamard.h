/* The fast Walsh-Hadamard transform.
 *
 * Stage s replaces each pair (x, y) that lies 2^s apart by (x + y, x - y). Stages
 * run from low to high on every path, so all paths give the same bits. A pass over
 * memory does as many stages as the registers hold.
 */
#pragma once
#include "butterfly.h"

enum {
    HEAD_RADIX = REGISTERS / 2, /* the vectors that the first pass combines */
    HEAD = HEAD_RADIX * LANES,  /* and their elements */
    WIDE_STAGES = 3,            /* 8 cache lines, 2^n apart, fill one set of L1 */
    STRIP_BYTES = 1 << 18       /* a strip of this size stays in L2 */
};

RP_INLINE void head_of(int radix, fwht_job *job, int64_t start, int64_t size, real *out,
                       real scale) {
    const real *x = job->x + start;
    const uint32_t *flips = job->flips;
    const int64_t spans = job->spans;
    lookahead ahead = job->ahead;
    for (int64_t j = 0; j < size; j += radix * LANES) {
        const int64_t left = radix > 1 ? LANES : size - j;
        vec r[HEAD_RADIX];
        RP_UNROLL for (int i = 0; i < radix; i++) r[i] =
            v_load_some(x + j + i * LANES, left);
        fetch_for(&ahead, radix);
        if (flips) {
            /* The vectors that share a word of flips take it by constant shifts. */
            RP_UNROLL for (int i = 0; i < radix; i++) {
                const int within = i * LANES % 32;
                const int64_t first = start + j + i * LANES - within;
                r[i] = v_flip_lanes(r[i], flips_at(flips, first) >> within);
            }
        }
        within_registers(r, radix, spans);
        across_registers(r, radix, scale);
        RP_UNROLL for (int i = 0; i < radix; i++)
            v_store_some(out + j + i * LANES, r[i], left);
    }
    job->ahead = ahead;
}

/* The first pass transforms each `unit` of the `size` elements from `start` on. */
static void head(fwht_job *job, int64_t start, int64_t size, int64_t unit, real *out,
                 real scale) {
    if (unit == HEAD)
        head_of(HEAD_RADIX, job, start, size, out, scale);
    else if (unit == 8 * LANES)
        head_of(8, job, start, size, out, scale);
    else if (unit == 4 * LANES)
        head_of(4, job, start, size, out, scale);
    else if (unit == 2 * LANES)
        head_of(2, job, start, size, out, scale);
    else
        head_of(1, job, start, size, out, scale);
}

/* Some consecutive columns of a matrix whose rows are `step` elements apart. */
typedef struct {
    real *data;
    int64_t step;
} strip;

/* Strips that each start `next` elements after the last. */
typedef struct {
    real *data;
    int64_t step, next;
} strips;

RP_INLINE strips strips_from(const strip *s, int64_t row, int64_t every, int64_t next) {
    return (strips){s->data + row * s->step, every * s->step, next * s->step};
}

RP_INLINE void wide_step(int radix, strip x, strip out, int64_t j, int64_t left,
                         real scale) {
    vec r[1 << WIDE_STAGES];
    RP_EACH(i, radix, 8, r[i] = v_load_some(x.data + i * x.step + j, left));
    across_registers(r, radix, scale);
    RP_EACH(i, radix, 8, v_store_some(out.data + i * out.step + j, r[i], left));
}

RP_INLINE void wide_pass_of(int radix, const strips *from, const strips *to,
                            int64_t count, int64_t width, real scale,
                            lookahead *shared) {
    lookahead ahead = *shared;
    for (int64_t i = 0; i < count; i++) {
        const strip x = {from->data + i * from->next, from->step};
        const strip out = {to->data + i * to->next, to->step};
        /* Stores are aligned, as crossing a cache line costs them more than loads. */
        int64_t j = width < 8 * LANES
                        ? 0
                        : (0 - (uintptr_t)out.data) % sizeof(vec) / sizeof(real);
        if (j) wide_step(radix, x, out, 0, j, scale);
        for (; j + LANES <= width; j += LANES) {
            fetch_for(&ahead, radix);
            wide_step(radix, x, out, j, LANES, scale);
        }
        if (j < width) wide_step(radix, x, out, j, width - j, scale);
    }
    *shared = ahead;
}

/* out = scale * H x, for `count` strips of `radix` rows and `width` elements. One call
 * takes many, because on Windows a call costs as much as a narrow strip. */
static void wide_pass(int64_t radix, const strips *x, const strips *out, int64_t count,
                      int64_t width, real scale, lookahead *ahead) {
    if (radix == 8)
        wide_pass_of(8, x, out, count, width, scale, ahead);
    else if (radix == 4)
        wide_pass_of(4, x, out, count, width, scale, ahead);
    else if (radix == 2)
        wide_pass_of(2, x, out, count, width, scale, ahead);
    else
        wide_pass_of(1, x, out, count, width, scale, ahead);
}

RP_INLINE void inner_pass_of(int radix, real *work, int64_t part, lookahead *shared) {
    /* With short vectors, a step is over before memory can bring a full share. */
    const int share = LANES < LINE ? radix / 2 : radix;
    lookahead ahead = *shared;
    for (const real *end = work + part; work < end; work += LANES) {
        fetch_for(&ahead, share);
        wide_step(radix, (strip){work, part}, (strip){work, part}, 0, LANES, 1);
    }
    *shared = ahead;
}

/* Most passes of a row stay in its work space and do not scale. They need half of the
 * addresses of wide_pass, which then all fit in registers. With two lanes of plain C,
 * GCC makes slower code of this form. */
static void inner_pass(int64_t radix, real *work, int64_t part, lookahead *ahead) {
    if (radix == 8 && part == HEAD)
        inner_pass_of(8, work, HEAD, ahead);
    else if (radix == 8)
        inner_pass_of(8, work, part, ahead);
    else if (radix == 4)
        inner_pass_of(4, work, part, ahead);
    else
        inner_pass_of(2, work, part, ahead);
}

/* Returns how many rows the last pass combines, if n > 1 take the fewest passes. */
RP_INLINE int64_t last_radix(int64_t n) {
    const int stages = log2_of(n);
    return (int64_t)1 << stages / ((stages + WIDE_STAGES - 1) / WIDE_STAGES);
}

/* The recursion is depth first, so each part is finished while it is in any cache. */
void KERNEL(fwht_row)(fwht_job *job, int64_t start, int64_t size, real *out,
                      real scale) {
    if (size <= HEAD) {
        head(job, start, size, size, out, scale);
        return;
    }
    const int64_t radix = last_radix(size / HEAD), part = size >> log2_of(radix);
    real *work = job->work + start;
    if (part == HEAD)
        head(job, start, size, HEAD, work, 1);
    else
        for (int64_t i = 0; i < radix; i++)
            KERNEL(fwht_row)(job, start + i * part, part, work + i * part, 1);
    if (LANES > 2 && out == work && scale == 1)
        inner_pass(radix, work, part, &job->ahead);
    else
        wide_pass(radix, &(strips){work, part, 0}, &(strips){out, part, 0}, 1, part,
                  scale, &job->ahead);
}

/* A copy of a long row would crowd it out of the cache. So its parts go through one
 * small `work`, each prefetching the next, and the higher stages are done in place. */
enum { LONG_ROW = (1 << 17) / sizeof(real), ROW_PART = (1 << 13) / sizeof(real) };

static void fwht_long_row(fwht_job *job, const real *x, int64_t size, real *out,
                          real scale) {
    if (size == ROW_PART) {
        const uintptr_t next = (uintptr_t)(x + size);
        job->x = x, job->ahead = (lookahead){next, next + ROW_PART * sizeof(real)};
        KERNEL(fwht_row)(job, 0, size, out, scale);
        return;
    }
    const int64_t radix = last_radix(size / ROW_PART), part = size >> log2_of(radix);
    for (int64_t i = 0; i < size; i += part)
        fwht_long_row(job, x + i, part, out + i, 1);
    const strips parts = {out, part, 0};
    wide_pass(radix, &parts, &parts, 1, part, scale, &(lookahead){0, 0});
}

/* Transforms each `unit` of the n rows from `first` on, by the recursion of fwht_row.
 */
static void fwht_strip(const strip *x, const strip *work, const strip *out,
                       int64_t first, int64_t n, int64_t unit, int64_t width,
                       real scale) {
    lookahead none = {0, 0};
    if (unit <= 1 << WIDE_STAGES) {
        const strips from = strips_from(x, first, 1, unit),
                     to = strips_from(out, first, 1, unit);
        wide_pass(unit, &from, &to, n >> log2_of(unit), width, scale, &none);
        return;
    }
    const int64_t radix = last_radix(unit), part = unit >> log2_of(radix);
    for (int64_t i = first; i < first + n; i += unit) {
        const strips from = strips_from(work, i, part, 1),
                     to = strips_from(out, i, part, 1);
        fwht_strip(x, work, work, i, unit, part, width, 1);
        wide_pass(radix, &from, &to, part, width, scale, &none);
    }
}

RP_INLINE real *matrix_of(const rp_stack *x, int64_t m) {
    return (real *)x->first.data + m * x->stride;
}

/* A contiguous matrix is transformed as one long row, without the lowest stages. */
static rp_status fwht_rows(const rp_stack *x, const rp_stack *out, real scale) {
    const int64_t width = x->first.cols, size = x->first.rows * width;
    fwht_job job = {matrix_of(x, 0), NULL, NULL, size - width, {0, 0}};
    if (size <= HEAD && x->stride == size && out->stride == size) {
        head(&job, 0, x->count * size, size, matrix_of(out, 0), scale);
        return RP_OK;
    }
    const int is_long = size > LONG_ROW;
    job.work = scratch_new(is_long ? ROW_PART : size, sizeof(real));
    if (!job.work) return RP_NO_MEMORY;
    for (int64_t m = 0; m < x->count; m++) {
        job.x = matrix_of(x, m);
        if (m + 1 < x->count) job.ahead = look_at(matrix_of(x, m + 1), size);
        if (is_long)
            fwht_long_row(&job, matrix_of(x, m), size, matrix_of(out, m), scale);
        else
            KERNEL(fwht_row)(&job, 0, size, matrix_of(out, m), scale);
    }
    scratch_free(job.work);
    return RP_OK;
}

static rp_status fwht_columns(const rp_stack *x, const rp_stack *out, real scale) {
    const int64_t n = x->first.rows, width = x->first.cols;
    const int64_t lines = most(1, STRIP_BYTES / CACHE_LINE / n);
    const int64_t cols = least(lines * LINE, width);
    /* Rows that are an odd number of cache lines apart use different cache sets. */
    const int64_t pitch = (ceil_div(cols, LINE) | 1) * LINE;
    const strip work = {scratch_new(n * pitch, sizeof(real)), pitch};
    if (!work.data) return RP_NO_MEMORY;
    for (int64_t m = 0; m < x->count; m++)
        for (int64_t j = 0; j < width; j += cols)
            fwht_strip(&(strip){matrix_of(x, m) + j, x->first.row_stride}, &work,
                       &(strip){matrix_of(out, m) + j, out->first.row_stride}, 0, n, n,
                       least(cols, width - j), scale);
    scratch_free(work.data);
    return RP_OK;
}

rp_status KERNEL(fwht)(const rp_stack *x, const rp_stack *out, double scale) {
    const int64_t width = x->first.cols;
    if (!width || !x->count) return RP_OK;
    if (LANES % width == 0 && x->first.row_stride == width &&
        out->first.row_stride == width)
        return fwht_rows(x, out, (real)scale);
    return fwht_columns(x, out, (real)scale);
}
