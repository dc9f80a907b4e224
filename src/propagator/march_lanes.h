/* Explicit steps on blocks that stay in their lanes for a whole march. */
#ifndef MSS_PROPAGATOR_MARCH_LANES_H
#define MSS_PROPAGATOR_MARCH_LANES_H

#include "base/isa.h"
#include "propagator/propagator.h"

/* As `march`, for a map or for RK4, with the states of so many blocks. */
typedef mss_status LaneMarch(const Propagator *p, bool single, size_t blocks, size_t segments,
                             double *states, double *integrals, Error *error);

ISA_DECLARE(LaneMarch, march_lanes);

#endif
