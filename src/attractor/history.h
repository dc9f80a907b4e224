/* The start and the resolution of the histories that stand for delays. */
#ifndef MSS_ATTRACTOR_HISTORY_H
#define MSS_ATTRACTOR_HISTORY_H

#include "attractor/attractor.h"

/* Fills the histories of u, which are zeros, with a past in which nothing changed. */
mss_status set_steady_past(Dynamics dynamics, double *u, Error *error);

/* losses (histories): the share of each signal's variance that its history damps away, over some
 * states. The scheme loses exactly the squares of its jumps between pieces. */
mss_status history_losses(Dynamics dynamics, size_t count, const double *states, double *losses,
                          Error *error);

/* The same, as multiples of what is allowed, from a survey that is spun up. */
mss_status excess_losses(const Attractor *attractor, double *excesses, Error *error);

#endif
