/* A map such as 2x mod 1 is computed without rounding, and drops a bit of x in each iteration. In
 * floating point it so ends on 0, which almost no real number does. Such bits are drawn anew. */
#ifndef MSS_PROPAGATOR_LOST_BITS_H
#define MSS_PROPAGATOR_LOST_BITS_H

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

static inline uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

/* From the first 1 to the last. */
static inline int significant_bits(double x) {
    return DBL_MANT_DIG - __builtin_ctzll(bits_of(x) | (uint64_t)1 << (DBL_MANT_DIG - 1));
}

/* Such a number is meant as it is. */
static inline bool is_simple(double x) {
    enum { SIMPLE_BITS = 4 };
    return significant_bits(x) <= SIMPLE_BITS || !isnormal(x) || x == floor(x);
}

/* Moves x at random by under its last 1, either way, which keeps an even density even. Its lowest
 * bits are all drawn anew, since other variables may be using them up faster. */
static inline double refill_bits(double x) {
    enum { LOWEST_BITS = 18 };
    if (is_simple(x)) return x;
    int count = significant_bits(x), lost = DBL_MANT_DIG - count;
    uint64_t hash = bits_of(x) >> lost;
    for (int round = 0; round < 3; round++)
        hash = (hash ^ hash >> 31) * UINT64_C(0x9E3779B97F4A7C15);
    uint64_t bits = bits_of(x) - ((uint64_t)1 << lost) + (hash >> (63 - lost));
    bits ^= (hash >> 8) % (1 << LOWEST_BITS);
    bits |= 1;
    memcpy(&x, &bits, sizeof x);
    return x;
}

#endif
