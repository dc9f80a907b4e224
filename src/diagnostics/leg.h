/* Carries states and their tangents from one factorisation to the next. */
#ifndef MSS_DIAGNOSTICS_LEG_H
#define MSS_DIAGNOSTICS_LEG_H

#include "attractor/replicas.h"

typedef struct {
    size_t count, tangent_count; /* at most BATCH_SIZE states, and the tangents of each */
    double *states, *ends;       /* (count, N); the second is scratch */
    double *tangents;            /* (count, tangent_count, N) */
} TangentBatch;

/* Takes finer steps than the leg's own where it must. steps gets those of the tangents, and may be
 * NULL. */
mss_status cross_leg(const Propagator *leg, TangentBatch batch, size_t *steps, Error *error);

#endif
