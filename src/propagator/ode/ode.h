/* The Propagator of du/dt = f(u, s): GSL's integrators for one trajectory, and fixed steps on
 * blocks of eight for everything else. */
#ifndef MSS_PROPAGATOR_ODE_ODE_H
#define MSS_PROPAGATOR_ODE_ODE_H

#include "propagator/propagator.h"

/* It has no fixed steps yet, and owns nothing. */
Propagator ode_propagator(Dynamics dynamics, double duration, const Control *control);

/* The scheme of this name, which must be a word of time.scheme. */
const Scheme *ode_scheme(const char *name);

extern const PropagatorType ode_type;

#endif
