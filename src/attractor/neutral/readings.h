/* Forwards to neutrals.h. */
#ifndef MSS_ATTRACTOR_NEUTRAL_READINGS_H
#define MSS_ATTRACTOR_NEUTRAL_READINGS_H

#include "attractor/neutrals.h"

#endif
