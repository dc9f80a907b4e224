/* The one meaning of "at rest", and of "escaping". Clocks count for neither. */
#ifndef MSS_ATTRACTOR_REST_H
#define MSS_ATTRACTOR_REST_H

#include "attractor/attractor.h"

/* Whether a move (N), which ended at u, is only the noise of steps with this tolerance. */
bool is_no_move(const Attractor *attractor, const double *move, const double *u, double tolerance);

/* The same for the move that the speed at u would make in `duration`. scratch is (N). */
bool is_at_rest(const Attractor *attractor, Integrator *integrator, const double *u,
                double duration, double *scratch);

/* Looks whether `count` consecutive states end at rest, or die down towards it. If they do, the
 * attractor becomes steady, and its state the steady one. */
mss_status look_for_rest(Attractor *attractor, size_t count, const double *states, Error *error);

/* Fails if the spread of `count` consecutive states keeps growing, or if a steady state is left. */
mss_status require_attractor(const Attractor *attractor, size_t count, const double *states,
                             Error *error);

/* floors (all objectives): how little of each is as good as 0 at a steady state, which may itself
 * be 0. It is a share of their sizes at the start. Zeros for other motions. p has fixed steps. */
mss_status objective_floors(const Attractor *attractor, const Propagator *p, double *floors,
                            Error *error);

/* The attractor's state is a fixed point. */
void declare_rest(Attractor *attractor);

#endif
