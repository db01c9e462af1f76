/* The quantiser, through randproj.h, in arrays of exactly the size that it may touch.
 */
#include "harness.h"

static void round_trip(int64_t d, int64_t bits, int64_t rows, int64_t gap) {
    const int real = type == RP_FLOAT32 ? RANDPROJ_FLOAT32 : RANDPROJ_FLOAT64;
    int64_t length, bytes;
    CHECK(randproj_rotation_length(d, &length) == RANDPROJ_OK);
    CHECK(randproj_code_bytes(d, bits, &bytes) == RANDPROJ_OK);
    void *table = blank(1, length, TIGHT).data;
    CHECK(randproj_rotation_table(7, d, real, table) == RANDPROJ_OK);
    const int64_t stride = bytes + gap, all = rows * stride - gap;
    uint8_t *codes = NEW(uint8_t, all);
    const rp_matrix x = random_matrix(rows, d, PADDED), back = blank(rows, d, PADDED);
    const rp_matrix out = blank(rows, rows, TIGHT), errors = blank(rows, rows, TIGHT);
    const rp_matrix levels = blank(rows, d, TIGHT), direct = blank(rows, rows, TIGHT);
    const rp_matrix planes = {codes, rows, bytes, stride, 1};

    CHECK(randproj_quantize(table, d, bits, NULL, real, x.data, rows, x.row_stride,
                            codes, stride) == RANDPROJ_OK);
    CHECK(randproj_dequantize(table, d, bits, NULL, real, codes, rows, stride,
                              back.data, back.row_stride) == RANDPROJ_OK);
    CHECK(randproj_inner_products(table, d, bits, NULL, real, x.data, rows,
                                  x.row_stride, codes, rows, stride, out.data,
                                  errors.data, rows) == RANDPROJ_OK);
    FOR(i, rows) {
        double square = 0, lost = 0;
        FOR(j, d) {
            square += pow(get(x, i, j), 2);
            lost += pow(get(x, i, j) - get(back, i, j), 2);
        }
        CHECK(lost <= square * 6 / pow(4, (double)bits));
        CHECK(fabs(get(out, i, i) - square) <= 1e-5 * square);
        FOR(k, rows) {
            double exact = 0;
            FOR(j, d) exact += get(x, i, j) * get(x, k, j);
            CHECK(fabs(get(out, i, k) - exact) <= 7 * get(errors, i, k));
        }
    }

    /* Any bytes at all have levels, and may be passed as codes. */
    FOR(i, all) codes[i] = (uint8_t)below(256);
    kernels->code_levels((int)bits, &planes, &levels);
    CHECK(kernels->code_products((int)bits, &x, &planes, &direct) == RP_OK);
    CHECK(matches(direct, product(x, values_of(levels), rows), 4));
    const int found[] = {randproj_dequantize(table, d, bits, NULL, real, codes, rows,
                                             stride, back.data, back.row_stride),
                         randproj_squared_distances(
                             table, d, bits, NULL, real, x.data, rows, x.row_stride,
                             codes, rows, stride, out.data, errors.data, rows)};
    FOR(i, 2) CHECK(found[i] == RANDPROJ_OK || found[i] == RANDPROJ_NOT_FINITE);
}

void test_quantizer(void) {
    static const int64_t widths[] = {1, 7, 17, 72, 531};
    FOR(i, COUNT(widths))
        FOR(bits, 8)
            CASE(round_trip, widths[i], bits + 1, 1 + (i + bits) % 6,
                 (i + bits / 2) % 2);
}
