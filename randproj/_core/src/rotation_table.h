/* Makes the table of an rp_rotation from a seed, by docs/reference/randomness.md. */
#pragma once
#include <math.h>

#include "core.h"

enum { ROTATION_TURNS = 0x1500, ROTATION_MATRIX = 0x1501 }; /* streams */

static void set_real(rp_type type, void *table, int64_t i, double value) {
    if (type == RP_FLOAT32)
        ((float *)table)[i] = (float)value;
    else
        ((double *)table)[i] = value;
}

static double dot_product(const double *x, const double *y, int64_t n) {
    double sum = 0;
    for (int64_t j = 0; j < n; j++) sum += x[j] * y[j];
    return sum;
}

/* Gram-Schmidt on rows of normal numbers. A second sweep removes what rounding left. */
static void dense_rotation(const rp_kernels *doubles, uint64_t seed, int64_t d,
                           rp_type type, void *table) {
    enum { PITCH = RP_DENSE_ROTATION };
    double q[PITCH][PITCH];
    for (int64_t i = 0; i < 2 * d * PITCH; i++) set_real(type, table, i, 0);
    for (int64_t i = 0; i < d; i++) {
        doubles->random_normals((rp_stream){seed, ROTATION_MATRIX}, &i, 1, d, 1, q[i]);
        for (int64_t p = 0; p < 2 * i; p++) {
            const double along = dot_product(q[i], q[p % i], d);
            for (int64_t j = 0; j < d; j++) q[i][j] -= along * q[p % i][j];
        }
        const double length = sqrt(dot_product(q[i], q[i], d));
        for (int64_t j = 0; j < d; j++) {
            q[i][j] /= length;
            set_real(type, table, j * PITCH + i, q[i][j]);
            set_real(type, table, (d + i) * PITCH + j, q[i][j]);
        }
    }
}

static void rotation_turns(const rp_kernels *doubles, uint64_t seed, int64_t d,
                           rp_type type, void *table) {
    enum { STEPS = RP_ROTATION_STEPS, WORDS = 256 };
    const int64_t window = rp_rotation_window(d), half = window / 2, rest = d - window;
    const double radians =
        6.283185307179586 / 4294967296.0; /* for each unit of a word */
    int64_t start = 0;
    for (int64_t column = 0; column < STEPS + STEPS / 2 - 1; column++) {
        const int is_bridge = column >= STEPS;
        const int64_t count = is_bridge ? rest : half;
        const double step = 1 / sqrt((double)(column < 2 ? window : half));
        const double cosine = is_bridge ? sqrt((double)rest / (double)d) : step;
        const double sine = is_bridge ? sqrt((double)window / (double)d) : step;
        uint32_t words[WORDS];
        for (int64_t j = 0; j < count; j++) {
            if (j % WORDS == 0)
                doubles->random_words((rp_stream){seed, ROTATION_TURNS}, &column, 1,
                                      j / 4, WORDS, words);
            const double angle = (words[j % WORDS] + 0.5) * radians;
            double c = cos(angle), s = sin(angle);
            if (column < 2 || is_bridge) c = copysign(1, c), s = copysign(1, s);
            set_real(type, table, start + j, cosine * c);
            set_real(type, table, start + count + j, sine * s);
        }
        start += 2 * count;
    }
}

/* Writes rp_rotation_reals(d) elements of `type`. `doubles` are kernels for float64. */
static void rotation_table(const rp_kernels *doubles, uint64_t seed, int64_t d,
                           rp_type type, void *table) {
    if (d <= RP_DENSE_ROTATION)
        dense_rotation(doubles, seed, d, type, table);
    else
        rotation_turns(doubles, seed, d, type, table);
}
