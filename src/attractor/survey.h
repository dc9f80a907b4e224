/* The short trials from the initial state that come before the spin-up, and make the automatic
 * choices. */
#ifndef MSS_ATTRACTOR_SURVEY_H
#define MSS_ATTRACTOR_SURVEY_H

#include "attractor/attractor.h"

/* After the search for an orbit. Sets the scales, `stiff`, `step_need` and, if no segment was
 * given, `natural_segment`. */
mss_status make_survey(Attractor *attractor, Error *error);

/* The same with noise, which also sets `natural_step`. The second sets the scales afterwards. */
mss_status survey_with_noise(Attractor *attractor, Error *error);
mss_status measure_with_noise(Attractor *attractor, Error *error);

/* The largest Lyapunov exponent, roughly; NaN if a tangent vanishes or blows up. It moves the
 * states (TrialSizes.states, N). The tangents are scratch of that size. */
mss_status growth_rate(const Propagator *p, double *states, double *tangents, double *rate,
                       Error *error);

/* The nearest of 1, 2 and 5 times a power of ten. */
double round_length(double length);

/* Of an attractor whose search has just ended. */
OrbitStatus status_of_search(const Attractor *attractor);

/* Gives the attractor the propagator for this need. */
void take_step_need(Attractor *attractor, StepNeed need);

/* Puts the state on the attractor's orbit, unless the user's spin-up is to lead there. */
void stand_on_orbit(Attractor *attractor);

/* A trial has no time scale yet, so its stretches get this duration, and a limit on their steps. */
#define ENDLESS 1e60

static inline const char *survey_integrator(bool stiff) {
    return stiff ? STIFF_INTEGRATOR : FINE_INTEGRATOR;
}

static inline double survey_tolerance(bool stiff) {
    return stiff ? ROUGH_TOLERANCE : SURVEY_TOLERANCE;
}

/* Sets the scales of a stepper, which has no f, from states about a segment apart. While the
 * segment is unknown, pass the other two: *crossing gets the time in which a typical variable
 * crosses its own spread, and end (N) the last state. */
mss_status measure_stepper(Attractor *attractor, double *crossing, double *end, Error *error);

#endif
