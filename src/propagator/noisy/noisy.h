/* The Propagator of typed equations with noise: a flow or a map. */
#ifndef MSS_PROPAGATOR_NOISY_NOISY_H
#define MSS_PROPAGATOR_NOISY_NOISY_H

#include "propagator/propagator.h"

/* Since a state has the clock of its noise, this is a forced system like any other. All its steps
 * are equal. A flow can take none until its `tick` is set to their usual length. */
Propagator noisy_propagator(Dynamics dynamics, double duration, const Control *control);

#endif
