/* What becomes of perturbations beside the known neutral directions. */
#ifndef MSS_ATTRACTOR_NEUTRAL_WALK_H
#define MSS_ATTRACTOR_NEUTRAL_WALK_H

#include "attractor/neutral/neutrals.h"

typedef struct {
    bool grows;
    bool attracts;      /* all die away soon, but for those along a torus */
    size_t torus_count; /* those that last, stay bounded, and change no mean */
    size_t left_over;   /* those that last in another way */
} Stability;

/* From states (sampled_states, N), with the fixed steps of p. */
mss_status find_stability(const Neutrals *neutrals, const Propagator *p, const double *states,
                          Stability *stability, Error *error);

#endif
