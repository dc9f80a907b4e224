/* How many fixed steps a segment takes: the first choice, and more where that does not serve. */
#ifndef MSS_ATTRACTOR_STEPS_H
#define MSS_ATTRACTOR_STEPS_H

#include "propagator/propagator.h"

/* Makes *result, for propagator_free, from count <= SAMPLE_COUNT states on the attractor. step is
 * the largest allowed, or NaN to find a stable and accurate one. */
mss_status choose_steps(const Propagator *p, const Scheme *scheme, double step, size_t count,
                        const double *samples, Propagator *result, Error *error);

/* At least so many, within the bounds of a segment. */
size_t whole_steps(double steps);

/* Does some work with the steps of p, and says whether they served. */
typedef mss_status StepAttempt(void *context, const Propagator *p, bool *served, Error *error);

/* Attempts with the steps of p, and doubles them until they serve or no more are allowed. */
mss_status double_steps_until_served(const Propagator *p, StepAttempt *attempt, void *context,
                                     bool *served, Error *error);

/* The root mean square distance of `count` states from others, relative to their size or scales. */
double mismatch(const Propagator *p, size_t count, const double *a, const double *b);

/* Whether steps that leave this mismatch serve, given that of half as many, or infinity. */
bool steps_suffice(const Propagator *p, double miss, double coarser_miss);

/* What one of the fixed steps of p costs, in explicit ones. */
double step_cost(const Propagator *p);

/* rates (count, N): f at each of these states, or the move of a map in one iteration. */
mss_status rates_at(const Propagator *p, size_t count, const double *states, double *rates,
                    Error *error);

/* For SCOPED_BY. */
static inline void integrator_release(Integrator **integrator) {
    integrator_close(*integrator);
}

static inline void linearised_release(Linearised **group) {
    linearised_drop(*group);
}

#endif
