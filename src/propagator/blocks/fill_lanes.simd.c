/* The ways in which a pass along a tape fills its lanes. */
#include "propagator/blocks/blocks.h"

void ISA_SYMBOL(repeat_lane)(size_t count, const double *entries, size_t stride, double *blocks) {
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++)
        for (size_t part = 0; part < PARTS; part++)
            ((Vector *)blocks)[i * PARTS + part] = entries[i * stride] - (Vector){0};
}

void ISA_SYMBOL(pair_lanes)(size_t count, const double *first, const double *second, float *pairs) {
    typedef float Rounded __attribute__((vector_size(sizeof(Vector) / 2)));
    Rounded *out = (Rounded *)pairs;
    for (size_t i = 0; i < count; i++)
        for (size_t part = 0; part < PARTS; part++) {
            size_t k = i * PARTS + part;
            out[2 * i * PARTS + part] =
                __builtin_convertvector(((const Vector *)first)[k], Rounded);
            out[(2 * i + 1) * PARTS + part] =
                __builtin_convertvector(((const Vector *)second)[k], Rounded);
        }
}
