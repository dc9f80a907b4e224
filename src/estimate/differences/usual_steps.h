/* How far each parameter is usually moved, by how much f feels it. */
#ifndef MSS_ESTIMATE_DIFFERENCES_USUAL_STEPS_H
#define MSS_ESTIMATE_DIFFERENCES_USUAL_STEPS_H

#include "attractor/replicas.h"
#include "estimate/selection.h"

/* steps (P). `relative` is the user's share of each value, or NaN for the check's own choice. */
mss_status find_usual_steps(const Replicas *replicas, const Selection *selection, double relative,
                            double *steps, Error *error);

/* speeds (BATCH_SIZE): |f| in the dynamics' units, at states (BATCH_SIZE, N). */
mss_status batch_speeds(const Propagator *p, const double *states, double *speeds, Error *error);

#endif
