/* The propagator of a flow in the solver's adaptive steps, for motions that equal steps cannot
 * follow: those with switches, and those whose stiffness comes and goes. Its tangents and adjoints
 * cross a jump correctly. */
#ifndef MSS_PROPAGATOR_ADAPTIVE_ADAPTIVE_H
#define MSS_PROPAGATOR_ADAPTIVE_ADAPTIVE_H

#include "propagator/adaptive/solver.h"

/* The same flow as p, to this tolerance. Its count of steps matters only for marching. */
Propagator adaptive_propagator(const Propagator *p, double tolerance);

/* The same flow in equal steps. */
Propagator with_equal_steps(const Propagator *p);

/* As many equal steps as would cost what a segment from this state does. */
mss_status equivalent_steps(const Propagator *p, const double *state, size_t *steps, Error *error);

/* Moves a solver on by a time. It fails if that takes absurdly many steps. */
mss_status solver_advance(Solver *s, double duration, Error *error);

#endif
