/* The length of a segment, where the config gives none. */
#ifndef MSS_ATTRACTOR_SEGMENT_LENGTH_H
#define MSS_ATTRACTOR_SEGMENT_LENGTH_H

#include "attractor/attractor.h"

/* Sets `natural_segment` by a trial from the attractor's state, once `stiff` is settled. */
mss_status scout_segment(Attractor *attractor, Error *error);

/* A round length near the time in which a perturbation grows by e, at this rate. `crossing` is the
 * time in which a typical variable crosses its own spread. */
double natural_segment(const Propagator *p, double crossing, double rate);

#endif
