/* Random binary columns, by "positions" of docs/reference/randomness.md. */
#include <math.h>
#include <string.h>

#include "bits.h"

/* A number below 1 is four digits of 32 bits, the lowest first. */
static void square(uint32_t x[4]) {
    uint32_t product[8] = {0};
    for (int i = 0; i < 4; i++) {
        uint64_t carry = 0;
        for (int j = 0; j < 4; j++, carry >>= 32) {
            carry += (uint64_t)x[i] * x[j] + product[i + j];
            product[i + j] = (uint32_t)carry;
        }
        product[i + 4] = (uint32_t)carry;
    }
    memcpy(x, product + 4, 4 * sizeof *x);
}

/* powers[i] = the top digit of (1 - density)^(2^i). */
static void miss_powers(double density, int count, uint32_t *powers) {
    uint32_t x[4];
    for (int i = 3; i >= 0; i--) {
        density = ldexp(density, 32);
        x[i] = ~(uint32_t)density;
        density -= floor(density);
    }
    const int is_zero = (x[0] & x[1] & x[2] & x[3]) == UINT32_MAX;
    for (int i = 0; !is_zero && !++x[i];) i++;
    for (int i = 0; i < count; i++, square(x)) powers[i] = x[3];
}

void rp_random_columns(const rp_kernels *kernels, rp_stream stream, int64_t n_bits,
                       double density, int64_t first, int64_t cols, uint64_t *columns) {
    enum { WORDS = 16 };
    const int64_t width = (n_bits + 63) / 64;
    uint32_t powers[64], words[WORDS];
    int count = 0;
    while (n_bits >> count) count++;
    miss_powers(density, count, powers);
    for (int64_t j = 0; j < cols; j++) {
        const int64_t column = first + j;
        uint8_t *code = memset(columns + j * width, 0, (size_t)width * sizeof *columns);
        for (int64_t used = 0, position = 0; position < n_bits; used++, position++) {
            if (used % WORDS == 0)
                kernels->random_words(stream, &column, 1, used / 4, WORDS, words);
            uint64_t level = (uint64_t)1 << 32;
            for (int i = count - 1; i >= 0; i--) {
                const uint64_t lower = level * powers[i] >> 32;
                if (words[used % WORDS] < lower)
                    level = lower, position += (int64_t)1 << i;
            }
            if (position < n_bits) code[position / 8] |= (uint8_t)(1 << position % 8);
        }
    }
}
