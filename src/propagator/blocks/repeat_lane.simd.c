#include "propagator/blocks/tape.h"

void ISA_SYMBOL(repeat_lane)(size_t count, const double *entries, size_t stride, double *blocks) {
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++)
        for (size_t part = 0; part < PARTS; part++)
            ((Vector *)blocks)[i * PARTS + part] = entries[i * stride] - (Vector){0};
}
