/* Forwards to neutrals.h. */
#ifndef MSS_ATTRACTOR_NEUTRAL_FRAMES_H
#define MSS_ATTRACTOR_NEUTRAL_FRAMES_H

#include "attractor/neutrals.h"

#endif
