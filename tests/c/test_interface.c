/* randproj.h, against what the Python package gives for random_state=7. */
#include "harness.h"

enum { SEED = 7 };

/* Places count from 1, and are negative where the entry is. */
static void write_signs(const int *places, int64_t nnz, double *row) {
    FOR(t, nnz) row[abs(places[t]) - 1] = copysign(pow((double)nnz, -0.5), places[t]);
}

static int type_code(void) {
    return type == RP_FLOAT32 ? RANDPROJ_FLOAT32 : RANDPROJ_FLOAT64;
}

static void texts(int64_t code) {
    CHECK(randproj_api_version() == RANDPROJ_API_VERSION);
    CHECK(strcmp(randproj_error_text((int)code), randproj_error_text((int)code + 1)));
    CHECK(randproj_set_simd("fast") == RANDPROJ_BAD_ARGUMENT);
}

static void fwht(int64_t rows, int64_t n) {
    const rp_matrix x = random_matrix(rows, n, PADDED);
    double *expected = values_of(x);
    FOR(i, rows) hadamard(expected + i * n, n, 1);
    CHECK(!randproj_fwht(type_code(), x.data, rows, n, x.row_stride, 1));
    CHECK(randproj_fwht(type_code(), x.data, rows, 3, x.row_stride, 1) ==
          RANDPROJ_BAD_ARGUMENT);
    CHECK(matches(x, expected, 0));
}

/* operators.SparseSign(40, 3, nnz=4), from column `first` on. */
static void sparse_sign(int64_t rows, int64_t first) {
    enum { K = 40, NNZ = 4 };
    static const int places[][NNZ] = {
        {5, 19, 27, 37}, {9, 17, -26, -39}, {-4, 16, -21, 39}};
    const int64_t d = COUNT(places) - first;
    double *transposed = zeros(d * K);
    FOR(j, d) write_signs(places[first + j], NNZ, transposed + j * K);
    rp_matrix x, out = blank(rows, K, PADDED);
    const rp_csr csr = random_csr(rows, d, first == 1, &x);
    const int index_type = first == 1 ? RANDPROJ_INT64 : RANDPROJ_INT32;
    CHECK(!randproj_sparse_sign(SEED, K, NNZ, first, type_code(), x.data, rows, d, d,
                                out.data, out.row_stride));
    CHECK(matches(out, adjoint(x, transposed, K), 0));
    out = blank(rows, K, PADDED);
    CHECK(!randproj_sparse_sign_csr(SEED, K, NNZ, first, type_code(), csr.data,
                                    index_type, csr.indices.data, csr.indptr.data, rows,
                                    d, out.data, out.row_stride));
    CHECK(matches(out, adjoint(x, transposed, K), 0));
}

/* The first entry of operators.Rotation(d, d), for d of 3 or 100. */
static void rotation(int64_t d) {
    const double expected = d == 3 ? -0.25191189 : 0.05729584;
    int64_t length = 0;
    CHECK(!randproj_rotation_length(d, &length));
    const rp_matrix table = blank(1, length, TIGHT), x = blank(1, d, TIGHT);
    FOR(j, d) set(x, 0, j, j == 0);
    CHECK(!randproj_rotation_table(SEED, d, type_code(), table.data));
    CHECK(!randproj_rotate(table.data, d, d, type_code(), x.data, 1, d, x.data, d));
    CHECK(fabs(get(x, 0, 0) - expected) < 1e-6);
    CHECK(!randproj_rotate_adjoint(table.data, d, d, type_code(), x.data, 1, d, x.data,
                                   d));
    FOR(j, d) CHECK(fabs(get(x, 0, j) - (j == 0)) < 1e-6);
}

/* HypercubeProjection(24, density=0.25) of the identity, and then of 101 in binary. */
static void hypercube(int64_t d) {
    static const uint8_t x[] = {1, 2, 4, 5};
    static const uint8_t expected[] = {131, 1,   80, 192, 132, 104,
                                       3,   128, 2,  128, 129, 82};
    uint64_t *columns = NEW(uint64_t, d);
    uint8_t *codes = NEW(uint8_t, COUNT(expected));
    int32_t *distances = NEW(int32_t, 4);
    CHECK(!randproj_hypercube_columns(SEED, 24, 0.25, 0, d, columns));
    CHECK(!randproj_mod2(columns, 24, d, x, 4, 1, codes, 3));
    CHECK(!memcmp(codes, expected, sizeof expected));
    CHECK(!randproj_hamming(3, codes, 1, 3, codes, 4, 3, distances, 4));
    FOR(i, 4) CHECK(distances[i] == distance(codes, codes + 3 * i, 3));
}

/* StreamingSketch((2, 2), 1) after a 1 at (1, 1). */
static void sketch(int by_entries) {
    static const int right_places[] = {1, 7, 12, -13, -18, -24, -26, -29};
    static const int left_places[] = {-12, 21, -37, 53, -70, -95, -110, 117, -137, 148};
    const int64_t at = 1;
    const double one = 1;
    int64_t k = 0, l = 0;
    CHECK(!randproj_sketch_widths(1, &k, &l) && k == 32 && l == 160);
    double *right = zeros(2 * k), *left = zeros(2 * l);
    double *expected_right = zeros(2 * k), *expected_left = zeros(2 * l);
    write_signs(right_places, COUNT(right_places), expected_right + k);
    write_signs(left_places, COUNT(left_places), expected_left + l);
    if (by_entries)
        CHECK(!randproj_sketch_update_entries(SEED, 2, 2, 1, right, left, &at, &at,
                                              &one, 1));
    else
        CHECK(
            !randproj_sketch_update(SEED, 2, 2, 1, right, left, at, at, &one, 1, 1, 1));
    CHECK(matches((rp_matrix){right, 2, k, k, 1}, expected_right, 2));
    CHECK(matches((rp_matrix){left, 2, l, l, 1}, expected_left, 2));
}

void test_interface(void) {
    FOR(code, RANDPROJ_BAD_ARGUMENT + 1) CASE(texts, code);
    for (type = RP_FLOAT32; type <= RP_FLOAT64; type++) {
        CASE(fwht, 3, 1), CASE(fwht, 3, 512);
        CASE(rotation, 3), CASE(rotation, 100);
        FOR(first, 3) CASE(sparse_sign, 1, first), CASE(sparse_sign, 17, first);
    }
    type = RP_FLOAT64;
    CASE(hypercube, 3), CASE(sketch, 0), CASE(sketch, 1);
}
