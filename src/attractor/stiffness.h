/* Whether the spin-up should take implicit steps. */
#ifndef MSS_ATTRACTOR_STIFFNESS_H
#define MSS_ATTRACTOR_STIFFNESS_H

#include "attractor/attractor.h"

/* Sets `stiff` by short trials from the attractor's state, once its scales are measured. */
mss_status scout_stiffness(Attractor *attractor, Error *error);

#endif
