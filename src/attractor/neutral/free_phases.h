/* Constant directions along which f does not change, such as an angle that no equation uses. */
#ifndef MSS_ATTRACTOR_NEUTRAL_FREE_PHASES_H
#define MSS_ATTRACTOR_NEUTRAL_FREE_PHASES_H

#include "attractor/neutral/neutrals.h"

/* Sets the phases, and counts them. They leave the conserved quantities as they are. states is
 * (SAMPLE_COUNT, N). */
mss_status find_free_phases(Neutrals *neutrals, const double *states, size_t *count, Error *error);

#endif
