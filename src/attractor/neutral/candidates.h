/* The neutral directions that the equations show by themselves: all but those of a torus. */
#ifndef MSS_ATTRACTOR_NEUTRAL_CANDIDATES_H
#define MSS_ATTRACTOR_NEUTRAL_CANDIDATES_H

#include "attractor/neutral/neutrals.h"

typedef enum {
    FREE_CLOCKS, /* only the time itself is held, so that a frequency may change */
    HOLD_CLOCKS
} ClockRule;

/* p has fixed steps, and states (SAMPLE_COUNT, N) are on the attractor. A declaration that the
 * equations do not bear out is refused. Release the result with free(phases), also after a failure.
 * *loose_clocks counts those that are neither held nor follow from the symmetries. */
mss_status find_neutrals(const Attractor *attractor, const Propagator *p, const double *states,
                         ClockRule rule, Neutrals *neutrals, size_t *loose_clocks, Error *error);

#endif
