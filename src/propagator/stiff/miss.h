/* What an approximate L leaves to the explicit part, and the Jacobian itself would not. */
#ifndef MSS_PROPAGATOR_STIFF_MISS_H
#define MSS_PROPAGATOR_STIFF_MISS_H

#include "propagator/stiff/matrix.h"

/* Of the step times that miss. It is below the explicit part's limit of stability, or adaptive
 * steps would stay at that limit and never ask for a better matrix. */
#define LARGEST_MISS 2.5

/* The norm of df/du - L, in the units of the dynamics; or 0 if it moves on with the state, so that
 * no constant matrix would catch it. A solve with `product` multiplies the fields by L. */
mss_status measure_miss(Dynamics dynamics, const double *state, const StiffFactor *product,
                        double *miss, Error *error);

#endif
