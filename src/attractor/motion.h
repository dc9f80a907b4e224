/* The kind of motion, and its neutral directions. It is found again at a restart, and not stored.
 */
#ifndef MSS_ATTRACTOR_MOTION_H
#define MSS_ATTRACTOR_MOTION_H

#include "attractor/neutral/neutrals.h"
#include "base/outputs.h"

typedef struct {
    MotionKind kind;
    bool attracts;     /* firmly, so that shadowing is exact */
    bool unstable;     /* a steady state from which perturbations grow */
    size_t left_over;  /* neutral directions of a motion that is not chaotic */
    bool keeps_volume; /* a large chaotic flow, of which no energy is known */
    Neutrals neutrals;
} Motion;

/* p has fixed steps, and 1 to SAMPLE_COUNT states are on the attractor. motion_free is safe after a
 * failure, and on a zeroed motion. */
mss_status find_motion(const Attractor *attractor, const Propagator *p, size_t count,
                       const double *states, Motion *motion, Error *error);
void motion_free(Motion *motion);

/* Refuses a parameter, of these `chosen_count`, by which the means have no derivative that
 * shadowing can find. The other arguments are as above. */
mss_status require_derivatives(const Motion *motion, const Propagator *p, size_t count,
                               const double *states, const size_t *chosen, size_t chosen_count,
                               Error *error);

/* Gamma damps near-tangencies, and these motions have none. A plain cycle keeps the ladder of
 * gamma that release 1.0 gave it. */
bool needs_no_gamma(const Motion *motion);

#endif
