/* A system with noise is compiled twice. Its own equations are the drift: what is left without the
 * noise. The kicks are the rest of a flow's equations, or the whole of a map's. They read a longer
 * state, in which the values of the noise follow the variables. */
#ifndef MSS_EQUATIONS_REWRITING_NOISE_H
#define MSS_EQUATIONS_REWRITING_NOISE_H

#include "base/error.h"

struct System;

/* Comes after add_variables. *multiplicative says whether a kick reads a variable that is kicked.
 */
mss_status separate_noise(struct System *system, bool *multiplicative, Error *error);

/* Makes the system that of the kicks. */
void take_kicks(struct System *system);

#endif
