#include "propagator/blocks/repeat_lane.h"

#include "base/lanes.h"

void ISA_SYMBOL(repeat_lane)(size_t entries, const double *blocks, size_t lane, double *out) {
    for (size_t i = 0; i < entries; i++)
        for (size_t part = 0; part < PARTS; part++)
            ((Vector *)out)[i * PARTS + part] = blocks[i * LANES + lane] - (Vector){0};
}
