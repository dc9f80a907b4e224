/* One segment's states, put into all the lanes of blocks. */
#ifndef MSS_PROPAGATOR_BLOCKS_REPEAT_LANE_H
#define MSS_PROPAGATOR_BLOCKS_REPEAT_LANE_H

#include <stddef.h>

#include "base/isa.h"

/* Repeats each of `count` entries, which lie `stride` apart. */
typedef void RepeatLane(size_t count, const double *entries, size_t stride, double *blocks);
ISA_DECLARE(RepeatLane, repeat_lane);

#endif
