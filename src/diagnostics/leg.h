/* A leg is the piece of trajectory from one factorisation of its tangents to the next. */
#ifndef MSS_DIAGNOSTICS_LEG_H
#define MSS_DIAGNOSTICS_LEG_H

#include "propagator/propagator.h"

typedef struct {
    size_t count, tangent_count; /* at most BATCH_SIZE states, and the tangents of each */
    double *states, *ends;       /* (count, N); the second is scratch */
    double *tangents;            /* (count, tangent_count, N) */
    double *twins;               /* more of the same, which take twice the steps; or NULL */
} TangentBatch;

/* Carries the batch across, in finer steps than the leg's own where it must. steps gets those of
 * the tangents, and may be NULL. A leg with a tick has no twins. */
mss_status cross_leg(const Propagator *leg, TangentBatch batch, size_t *steps, Error *error);

/* A stepper, a map and adaptive steps leave nothing to refine. */
static inline bool has_step_choice(const Propagator *p) {
    return p->tick == 0 && p->tolerance == 0;
}

#endif
