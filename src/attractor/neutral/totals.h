/* What a stepper can be asked in a few calls: whether it keeps the sum of a field, or of its whole
 * state if it has described no grid. */
#ifndef MSS_ATTRACTOR_NEUTRAL_TOTALS_H
#define MSS_ATTRACTOR_NEUTRAL_TOTALS_H

#include "attractor/neutral/conserved.h"

/* conserved_free is safe after a failure. */
mss_status find_conserved_totals(const Propagator *p, const double *start, Conserved *found,
                                 Error *error);

#endif
