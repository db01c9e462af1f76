/* The search of cells, in arrays of exactly the size that it may touch. The codes are
 * arbitrary bytes, so signs, levels and kept rows each give another key. With bounds of
 * no width, the rank of a row is the largest of those, and all three are put to the
 * test. */
#include "harness.h"

enum { ANCHORS = 2, QUERIES = 7, UNCODED = 5, FIRST_ID = 1000 };
static const int64_t sizes[] = {17, 0, 1, 35, 16};

/* An index and a search of it, with what plain loops need to know of each row. */
typedef struct {
    rp_cells c;
    rp_cell_search s;
    int64_t count, rest_bytes, *cell_of, *slot_of;
    double *centres;
    rp_matrix levels, signs;
} example;

static double uniform(void) { return (double)(below(2001) - 1000) / 1000 + 1e-4; }

static double dot(const double *x, const double *y, int64_t d) {
    double sum = 0;
    FOR(j, d) sum += x[j] * y[j];
    return sum;
}

static void put_real(uint8_t *p, double x) {
    const float rounded = (float)x;
    uint32_t word;
    memcpy(&word, &rounded, 4);
    FOR(i, 4) p[i] = (uint8_t)(word >> 8 * i);
}

static double real_at(const uint8_t *p) {
    uint32_t word = 0;
    float x;
    FOR(i, 4) word |= (uint32_t)p[i] << 8 * i;
    return memcpy(&x, &word, 4), x;
}

static void scramble(const void *bytes, int64_t size) {
    FOR(i, size) ((uint8_t *)bytes)[i] = (uint8_t)below(256);
}

/* Rows come to the cells at random, so that the chains are interleaved. */
static void make_chains(example *e) {
    rp_cells *c = &e->c;
    FOR(j, c->cell_count) {
        c->coded += sizes[j];
        c->block_count += (sizes[j] + RP_SLOTS - 1) / RP_SLOTS;
    }
    rp_chain *chains = NEW(rp_chain, c->cell_count);
    int32_t *previous = NEW(int32_t, c->block_count);
    int32_t *rows = NEW(int32_t, (c->block_count * RP_SLOTS));
    e->cell_of = NEW(int64_t, c->coded), e->slot_of = NEW(int64_t, c->coded);
    FOR(j, c->cell_count) chains[j] = (rp_chain){j / 2 % ANCHORS, 0, -1};
    for (int64_t row = 0, blocks = 0; row < c->coded;) {
        const int64_t j = below(c->cell_count);
        rp_chain *chain = chains + j;
        if (chain->count == sizes[j]) continue;
        if (chain->count % RP_SLOTS == 0)
            previous[blocks] = (int32_t)chain->last, chain->last = blocks++;
        e->cell_of[row] = j;
        e->slot_of[row] = chain->last * RP_SLOTS + chain->count++ % RP_SLOTS;
        rows[e->slot_of[row]] = (int32_t)row, row++;
    }
    c->chains = chains, c->previous = previous, c->rows = rows;
}

static void make_centres(example *e) {
    rp_cells *c = &e->c;
    const int64_t d = c->rotation.size;
    double *anchors = zeros(ANCHORS * d);
    float *offsets = NEW(float, (c->cell_count * d));
    rp_extent *extents = NEW(rp_extent, c->cell_count);
    e->centres = zeros(c->cell_count * d);
    FOR(i, ANCHORS * d) anchors[i] = uniform() / sqrt((double)d);
    FOR(j, c->cell_count) {
        extents[j] = (rp_extent){0, 0, 0.5, 1.5};
        FOR(t, d) {
            const double offset = offsets[j * d + t] =
                (float)(uniform() / sqrt((double)d));
            e->centres[j * d + t] = anchors[c->chains[j].anchor * d + t] + offset;
            extents[j].offset_square += offset * offset;
        }
        extents[j].centre_square = dot(e->centres + j * d, e->centres + j * d, d);
    }
    c->anchors = anchors, c->offsets = offsets, c->extents = extents;
}

/* Returns the length, lean or gain of a row's signs. */
static float *scalar(const example *e, int64_t row, int64_t field) {
    const int64_t slot = e->slot_of[row];
    return (float *)e->c.scalars + (slot / RP_SLOTS * 3 + field) * RP_SLOTS +
           slot % RP_SLOTS;
}

static uint8_t *tail(const example *e, int64_t row) {
    return (uint8_t *)e->c.rests + (row + 1) * e->rest_bytes - RP_REST_BYTES;
}

static void make_codes(example *e) {
    rp_cells *c = &e->c;
    const int64_t d = c->rotation.size, plane = (d + 7) / 8, padded = (d + 31) / 32 * 4;
    const int64_t slots = c->block_count * RP_SLOTS;
    e->rest_bytes = (c->bits - 1) * plane + RP_REST_BYTES;
    c->scalars = NEW(float, 3 * slots);
    scramble(c->signs = new_bytes(slots * padded), slots * padded);
    scramble(c->rests = new_bytes(c->coded * e->rest_bytes), c->coded * e->rest_bytes);
    if (!c->coded) return;

    const rp_matrix codes = blank_codes(c->coded, rp_code_bytes(d, c->bits));
    e->levels = blank(c->coded, d, TIGHT), e->signs = blank(c->coded, d, TIGHT);
    FOR(i, c->coded) {
        const int64_t block = e->slot_of[i] / RP_SLOTS, slot = e->slot_of[i] % RP_SLOTS;
        FOR(j, plane)
            code(codes, i)[j] = c->signs[(block * padded + j) * RP_SLOTS + slot];
        memcpy(code(codes, i) + plane, c->rests + i * e->rest_bytes, e->rest_bytes);
        FOR(j, d) set(e->signs, i, j, 2 * bit(code(codes, i), j) - 1);
        *scalar(e, i, 0) = (float)(1 + uniform() / 2);
        *scalar(e, i, 1) = (float)uniform();
        *scalar(e, i, 2) = (float)(1.5 + uniform());
        put_real(tail(e, i), uniform());
        put_real(tail(e, i) + 4, (1.5 + uniform()) / (1 << (c->bits - 1)));
        put_real(tail(e, i) + 8, 0.5);
    }
    kernels->code_levels(c->bits, &codes, &e->levels);
}

static int has_mark(const uint64_t *marks, int64_t i) {
    return marks[i / 64] >> i % 64 & 1;
}

/* `kept` is 0, or the bits of a kept value. With a `filter`, some rows and blocks are
 * left out, and the ids descend. */
static example make_example(int64_t d, int64_t bits, int64_t metric, int64_t kept,
                            int64_t cells, int64_t k, int64_t filter) {
    example e = {.c = {.bits = (int)bits, .metric = (rp_metric)metric}};
    rp_cells *c = &e.c;
    float *table = NEW(float, rp_rotation_reals(d));
    CHECK(randproj_rotation_table(7, d, RANDPROJ_FLOAT32, table) == RANDPROJ_OK);
    c->rotation = (rp_rotation){d, table}, c->usual_length = 1;
    c->anchor_count = ANCHORS, c->cell_count = cells;
    make_chains(&e), make_centres(&e), make_codes(&e);

    e.count = c->coded + UNCODED, c->first_exact = kept ? 0 : c->coded;
    type = c->exact_type = kept == 64 ? RP_FLOAT64 : RP_FLOAT32;
    c->exact = blank(e.count - c->first_exact, d, PADDED);
    FOR(i, c->exact.rows)
        FOR(j, d) set(c->exact, i, j, uniform() / sqrt((double)d));
    type = RP_FLOAT32;

    double *queries = zeros(QUERIES * d);
    uint64_t *removed = (uint64_t *)zeros((e.count + 63) / 64);
    FOR(i, QUERIES * d) queries[i] = (float)(2 * uniform() / sqrt((double)d));
    e.s = (rp_cell_search){
        .queries = {queries, QUERIES, d, d, 1}, .type = RP_FLOAT64, .k = k};
    e.s.plan = (rp_plan){2, cells, 0, -INFINITY, INFINITY, INFINITY};
    e.s.matches = NEW(rp_match, (QUERIES * k)), e.s.removed = removed;
    e.s.bases = NEW(double, (QUERIES * cells));
    e.s.needs = NEW(double, (QUERIES * cells));
    if (!filter) return e;
    int64_t *ids = NEW(int64_t, e.count);
    uint8_t *wanted = NEW(uint8_t, c->block_count);
    FOR(i, e.count)
        ids[i] = FIRST_ID - i, removed[i / 64] |= (uint64_t)!below(4) << i % 64;
    FOR(i, c->block_count) wanted[i] = i % 4 != 2;
    e.s.ids = ids, e.s.wanted = wanted;
    return e;
}

static double key_of(rp_metric metric, const double *q, const double *x, int64_t d) {
    const double product = dot(q, x, d);
    if (metric == RP_EUCLIDEAN) return (dot(q, q, d) + dot(x, x, d)) / 2 - product;
    return (metric == RP_COSINE) - product;
}

/* The rank is known to within `slack`, as the tables of signs are rounded. */
typedef struct {
    double key, rank, slack;
} answer;

/* Sets the answer of each row that is in a cell, from its code. */
static void estimate(const example *e, const double *q, const double *bases,
                     answer *answers) {
    const rp_cells *c = &e->c;
    const int64_t d = c->rotation.size;
    double alpha = 1, half = 0.5, slacks[ANCHORS];
    if (c->metric != RP_EUCLIDEAN) {
        int64_t best = 0;
        FOR(j, c->cell_count) best = bases[j] < bases[best] ? j : best;
        const double *centre = e->centres + best * d, most = sqrt(dot(q, q, d));
        alpha = fmax(-most, fmin(dot(q, centre, d) / dot(centre, centre, d), most));
        half = 0;
    }
    const rp_matrix turned = blank(ANCHORS, d, TIGHT);
    FOR(a, ANCHORS)
        FOR(j, d) set(turned, a, j, q[j] - alpha * c->anchors[a * d + j]);
    CHECK(kernels->rotate(&c->rotation, 0, 1, &turned, &turned) == RP_OK);
    const float *t = turned.data, *signs = e->signs.data, *levels = e->levels.data;
    FOR(a, ANCHORS) {
        /* Six standard errors of d / 4 entries, each rounded to one of 31 steps. */
        double widest = 0, width = 0;
        FOR(j, d) {
            width = (j % 4 ? width : 0) + fabs(t[a * d + j]);
            widest = fmax(widest, width);
        }
        slacks[a] = 6 * (2 * widest / 31) * sqrt((double)(d + 3) / 4 / 12);
    }
    const int64_t glance =
        d > 224 ? (d + 31) / 64 * 32 : 0; /* signs that are read first */
    FOR(i, c->coded) {
        const int64_t a = c->chains[e->cell_of[i]].anchor;
        double by_signs = 0, by_levels = 0, by_glance = 0;
        FOR(j, d) {
            if (j == glance) by_glance = by_signs * (double)d / (double)(j ? j : 1);
            by_signs += (double)t[a * d + j] * signs[i * d + j];
            by_levels += (double)t[a * d + j] * levels[i * d + j];
        }
        const double length = *scalar(e, i, 0), gain = *scalar(e, i, 2);
        const double start = bases[e->cell_of[i]] + half * length * length;
        const double rough = alpha * *scalar(e, i, 1) -
                             gain * (glance ? fmin(by_signs, by_glance) : by_signs);
        double fine = alpha * real_at(tail(e, i)) - real_at(tail(e, i) + 4) * by_levels;
        if (half) fine = fmax(fine, -sqrt(2 * bases[e->cell_of[i]]));
        answers[i] = (answer){start + length * fine, start + length * fmax(rough, fine),
                              length * gain * slacks[a] * (glance ? 1.6 : 1) + 0.01};
    }
}

static answer *answers_to(const example *e, int64_t query) {
    const rp_cells *c = &e->c;
    const int64_t d = c->rotation.size;
    const double *given = (double *)e->s.queries.data + query * d;
    const double length = c->metric == RP_COSINE ? sqrt(dot(given, given, d)) : 1;
    double *q = zeros(d), *bases = zeros(c->cell_count);
    FOR(j, d) q[j] = given[j] / length;
    FOR(j, c->cell_count) {
        bases[j] = key_of(c->metric, q, e->centres + j * d, d);
        CHECK(fabs(e->s.bases[query * c->cell_count + j] - bases[j]) < 1e-5);
    }
    answer *answers = NEW(answer, e->count);
    FOR(i, e->count) answers[i] = (answer){0, -INFINITY, 1e-9};
    if (c->coded) estimate(e, q, bases, answers);

    /* For the cosine, kept rows are taken to be directions. */
    const rp_metric metric = c->metric == RP_COSINE ? RP_EUCLIDEAN : c->metric;
    type = c->exact_type;
    const double *exact = values_of(c->exact);
    type = RP_FLOAT32;
    FOR(i, c->exact.rows) {
        answer *a = answers + c->first_exact + i;
        a->key = key_of(metric, q, exact + i * d, d), a->rank = fmax(a->rank, a->key);
    }
    return answers;
}

/* A heap must hold the best of the rows that count, in the cells within the limit. */
static void check_heap(const example *e, int64_t query, double limit) {
    const rp_cell_search *s = &e->s;
    const rp_match *heap = s->matches + query * s->k;
    const double *needs = s->needs + query * e->c.cell_count;
    const answer *answers = answers_to(e, query);
    int64_t met = 0, found = 0, filled = 0;
    FOR(i, e->count) {
        if (has_mark(s->removed, i)) continue;
        if (i < e->c.coded && (needs[e->cell_of[i]] > limit ||
                               (s->wanted && !s->wanted[e->slot_of[i] / RP_SLOTS])))
            continue;
        const answer a = answers[i];
        const rp_match *m = heap, *end = heap + s->k;
        while (m < end && m->label != (s->ids ? s->ids[i] : i)) m++;
        met++, found += m < end;
        if (m == end)
            CHECK(a.rank + a.slack >= heap[0].rank);
        else
            CHECK(fabs(m->key - a.key) < (i < e->c.first_exact ? 1e-4 : 1e-9) &&
                  fabs(m->rank - a.rank) <= a.slack);
    }
    FOR(j, s->k) {
        filled += heap[j].label >= 0;
        CHECK(heap[j].rank <= heap[j ? (j - 1) / 2 : 0].rank);
    }
    CHECK(filled == found && found == (met < s->k ? met : s->k));
}

/* Checks which cells a plan took, given the needs of all. */
static void check_choice(const rp_plan *plan, const double *all, const double *needs,
                         int64_t cells) {
    FOR(a, cells) {
        int64_t place = 1, met = 0;
        FOR(b, cells) place += all[b] < all[a], met += isinf(all[b]) != 0;
        const double weighted = all[a] * pow((double)(place - met), 0.25);
        const int taken =
            isinf(all[a]) || (place <= plan->probes &&
                              (all[a] <= plan->floor || weighted <= plan->limit));
        CHECK(needs[a] == (taken ? all[a] : INFINITY));
    }
}

static void search(int64_t d, int64_t bits, int64_t metric, int64_t kept, int64_t cells,
                   int64_t k, int64_t filter) {
    example e = make_example(d, bits, metric, kept, cells, k, filter);
    CHECK(kernels->begin_cells(&e.c, &e.s) == RP_OK);
    const double *all = e.s.needs;
    e.s.needs = NEW(double, (QUERIES * cells));
    e.s.plan.probes = cells - bits % 2;
    if (cells && bits % 4) {
        e.s.plan.floor = all[below(QUERIES * cells)];
        e.s.plan.limit = 1.1 * fabs(all[below(QUERIES * cells)]);
    }
    CHECK(kernels->begin_cells(&e.c, &e.s) == RP_OK);
    FOR(i, QUERIES) {
        check_heap(&e, i, -INFINITY);
        const double *bases = e.s.bases + i * cells, *needs = all + i * cells;
        FOR(a, cells) /* The cells that are done are the nearest. */
            FOR(b, cells)
                CHECK(!isinf(needs[a]) || isinf(needs[b]) || bases[a] <= bases[b]);
        check_choice(&e.s.plan, needs, e.s.needs + i * cells, cells);
    }
    CHECK(kernels->scan_cells(&e.c, &e.s, cells / 2, cells) == RP_OK);
    CHECK(kernels->scan_cells(&e.c, &e.s, 0, cells / 2) == RP_OK);
    FOR(i, QUERIES) check_heap(&e, i, 1e300);

    /* Both steps in one, on the same queries in float32. */
    rp_cell_search whole = e.s;
    whole.queries = blank(QUERIES, d, PADDED), whole.type = RP_FLOAT32;
    FOR(i, QUERIES * d)
        set(whole.queries, i / d, i % d, ((double *)e.s.queries.data)[i]);
    whole.matches = e.s.matches = NEW(rp_match, (QUERIES * k));
    whole.bases = whole.needs = NULL;
    CHECK(kernels->search_cells(&e.c, &whole) == RP_OK);
    FOR(i, QUERIES) check_heap(&e, i, 1e300);
}

/* Each step in turn meets every row, as the heaps never fill. Returns their status. */
static rp_status meet_all(const example *e) {
    const int64_t cells = e->c.cell_count, places = e->s.queries.rows * e->s.k;
    const rp_status status = kernels->begin_cells(&e->c, &e->s);
    FOR(i, places) e->s.matches[i] = (rp_match){INFINITY, INFINITY, -1};
    memset(e->s.needs, 0, e->s.queries.rows * cells * sizeof(double));
    CHECK(kernels->scan_cells(&e->c, &e->s, 0, cells) == status);
    FOR(i, places)
        CHECK(-1 <= e->s.matches[i].label && e->s.matches[i].label < e->count);
    return status;
}

/* Puts a value in a place, which must be refused, and puts the old one back. */
#define REFUSES(element, place, value, status)                                         \
    do {                                                                               \
        element *at = (element *)&(place), old = *at;                                  \
        *at = (element)(value);                                                        \
        CHECK(meet_all(&e) == status);                                                 \
        *at = old;                                                                     \
    } while (0)

static void damage(int64_t bits, int64_t metric, int64_t kept) {
    example e = make_example(9, bits, metric, kept, COUNT(sizes), 99, 0);
    const rp_cells *c = &e.c;
    const rp_chain *longest = c->chains + 3;
    e.s.queries.rows = 1 + 3 * (metric == RP_COSINE), e.s.plan.sigmas = 3;
    CHECK(meet_all(&e) == RP_OK);
    REFUSES(double, ((double *)e.s.queries.data)[8], NAN, RP_NOT_FINITE);
    FOR(low, 2) {
        REFUSES(int64_t, longest->anchor, low ? -1 : ANCHORS, RP_BAD_INDEX);
        REFUSES(int64_t, longest->last, low ? -1 : c->block_count, RP_BAD_INDEX);
        REFUSES(int32_t, c->previous[longest->last], low ? INT32_MIN : c->block_count,
                RP_BAD_INDEX);
        REFUSES(int32_t, c->rows[e.slot_of[20]], low ? -1 : c->coded, RP_BAD_INDEX);
    }
    REFUSES(int64_t, longest->count, longest->count + RP_SLOTS, RP_BAD_INDEX);
    if (!kept) REFUSES(float, *scalar(&e, 20, 0), NAN, RP_BAD_INDEX);

    /* All that a mapped file leaves unchecked may hold anything. */
    scramble(c->scalars, c->block_count * 3 * RP_SLOTS * sizeof(float));
    scramble(c->rests, c->coded * e.rest_bytes);
    FOR(i, kept ? c->coded : 0)
        scramble((char *)c->exact.data + i * c->exact.row_stride * kept / 8,
                 9 * kept / 8);
    const rp_status status = meet_all(&e);
    CHECK(status == RP_OK || status == RP_BAD_INDEX);
}

/* Label j has the key keys[j]. Some lie outside the range of a distance. */
static void sorting(int64_t metric, int64_t k, int64_t empty) {
    const rp_matrix distances = blank(2, k, PADDED);
    rp_match *heaps = NEW(rp_match, (2 * k));
    int64_t *labels = NEW(int64_t, (2 * k));
    double *keys = zeros(k);
    FOR(j, k) keys[j] = (double)(below(9) - 2) / 2;
    FOR(j, 2 * k) heaps[j] = (rp_match){0, keys[j % k], j % k < k - empty ? j % k : -1};
    CHECK(kernels->sort_matches((rp_metric)metric, heaps, &distances, labels) ==
          (empty ? RP_BAD_INDEX : RP_OK));
    const double *found = values_of(distances);
    FOR(j, 2 * k) {
        if (j % k >= k - empty) {
            CHECK(labels[j] == -1 && found[j] == INFINITY);
            continue;
        }
        const double key = keys[labels[j]], above = fmax(key, 0);
        const double expected[] = {sqrt(2 * above), fmin(above, 2), key};
        CHECK(fabs(found[j] - expected[metric]) < 1e-6);
        CHECK(j % k == 0 || found[j - 1] < found[j] ||
              (found[j - 1] == found[j] && labels[j - 1] < labels[j]));
    }
}

void test_cells(void) {
    static const int64_t widths[] = {1, 7, 33, 72, 128, 531}, ks[] = {1, 6, 20, 99};
    FOR(i, 6) CASE(sorting, i % 3, 1 + 7 * i, i / 4);
    if (type != RP_FLOAT32) return;
    FOR(i, 18)
        CASE(search, widths[i % 6], 1 + i % 8, i / 6, i % 5 % 3 * 32, COUNT(sizes),
             ks[(i + i / 4) % 4], (i + i / 6) % 2);
    FOR(i, 3)
        CASE(search, 17, 4, i, 0, 0, 3, i % 2), CASE(damage, 1 + 3 * i, i, 32 * i);
}
