/* One lane of some blocks, put into all their lanes. */
#ifndef MSS_PROPAGATOR_BLOCKS_REPEAT_LANE_H
#define MSS_PROPAGATOR_BLOCKS_REPEAT_LANE_H

#include <stddef.h>

#include "base/isa.h"

typedef void RepeatLane(size_t entries, const double *blocks, size_t lane, double *out);
ISA_DECLARE(RepeatLane, repeat_lane);

#endif
