/* The survey of a stepper, whose every call counts. */
#ifndef MSS_ATTRACTOR_BLACK_BOX_H
#define MSS_ATTRACTOR_BLACK_BOX_H

#include "attractor/attractor.h"

/* The calls that each of these makes at most, apart from a search for a very long time scale. */
enum { SCALE_LOOKS = 16, SCOUTING_CALLS = 160 };

/* As measure_scales, once the segment is known. */
mss_status measure_black_box(Attractor *attractor, Error *error);

/* Sets the natural segment, if none was given. */
mss_status scout_black_box(Attractor *attractor, Error *error);

#endif
