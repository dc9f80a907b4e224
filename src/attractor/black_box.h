/* Forwards to thresholds.h. */
#ifndef MSS_ATTRACTOR_BLACK_BOX_H
#define MSS_ATTRACTOR_BLACK_BOX_H

#include "attractor/attractor.h"

enum { SCALE_LOOKS = STEPPER_SAMPLES, SCOUTING_CALLS = SURVEY_CALLS };

#endif
