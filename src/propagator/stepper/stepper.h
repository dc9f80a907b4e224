/* The Propagator of a user's own solver, which can only advance a state by some steps. */
#ifndef MSS_PROPAGATOR_STEPPER_STEPPER_H
#define MSS_PROPAGATOR_STEPPER_STEPPER_H

#include <stdint.h>

#include "propagator/propagator.h"

/* It has no fixed steps yet, and owns nothing. An objective's integral is the step times its sum
 * over the states after each step. */
Propagator stepper_propagator(Dynamics dynamics, double duration, const Control *control);

/* So that no segment is crossed twice. The readings (2, all objectives) of one are the sums over
 * its steps, and the objectives after the last. The first gives those of the integrator's last
 * call, or NaN unless that crossed a whole segment. The second is `linearise` without a call, from
 * states (count + 1, N). */
void stepper_readings(const Integrator *integrator, double *readings);
mss_status stepper_linearised(const Propagator *p, size_t count, const double *states,
                              const double *readings, double *integrals, Linearised **group,
                              Error *error);

/* Single steps beyond a state, from which the direction of a flow is found. */
enum { EXTRA_STEPS = 3 };

/* Tests at u whether the stepper repeats itself, and that it keeps nothing outside the state, and
 * that its noise allows differences, whose step it then sets. The user's own derivatives are held
 * against those. What the stepper does is hashed into *signature, to tell it from another one. */
mss_status stepper_admit(const Propagator *p, const double *u, uint64_t *signature, Error *error);

/* ---- calls.c, for this folder alone: every call of the stepper goes through here, and is counted.
 */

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
