/* Whether the fixed steps in time, which were chosen at the run's parameters, serve at others.
 * Unstable steps need not blow up: a nonlinear term can hold them on a motion of their own. */
#ifndef MSS_ESTIMATE_DIFFERENCES_TIME_STEPS_H
#define MSS_ESTIMATE_DIFFERENCES_TIME_STEPS_H

#include "attractor/replicas.h"

/* Beforehand: the fastest rate at the replicas' samples, with these parameters. */
mss_status rate_at(const Replicas *replicas, const double *parameters, double *rate, Error *error);

/* The steps in a segment where that rate has become `rate`; those of p if they still serve. */
size_t steps_for_rate(const Propagator *p, double usual_rate, double rate);

/* Afterwards: fails if the steps, and not f, decide how the states (BATCH_SIZE, N) move. */
mss_status require_true_motion(const Replicas *replicas, const double *parameters,
                               const double *states, Error *error);

#endif
