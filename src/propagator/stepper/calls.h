/* Every call of a user's stepper goes through here, and is counted. */
#ifndef MSS_PROPAGATOR_STEPPER_CALLS_H
#define MSS_PROPAGATOR_STEPPER_CALLS_H

#include "propagator/propagator.h"

typedef struct {
    size_t count, steps;
    const double *parameters; /* (count, P) */
    double *states;           /* (count, N), advanced in place */
    double *sums, *last; /* (count, all objectives) over the steps, and after the last; or NULL */
} StepperCalls;

/* Side by side, as far as the stepper allows. */
mss_status make_calls(const Propagator *p, StepperCalls calls, Error *error);

/* The same, with the propagator's own parameters for all. */
mss_status make_plain_calls(const Propagator *p, StepperCalls calls, Error *error);

/* These surround each call, also of the user's own tangents and adjoints. None begins after a stop
 * or the wall time. One that runs alone has the host's threads. `reason` is what it returned. */
mss_status begin_call(const Propagator *p, Error *error);
mss_status finish_call(const Propagator *p, size_t count, size_t steps, const char *reason,
                       Error *error);

#endif
