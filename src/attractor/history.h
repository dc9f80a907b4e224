/* Whether the histories that stand for delays have enough pieces. */
#ifndef MSS_ATTRACTOR_HISTORY_H
#define MSS_ATTRACTOR_HISTORY_H

#include "attractor/attractor.h"

/* losses (histories): the share of each signal's variance that its history damps away, over some
 * states. The scheme loses exactly the squares of its jumps between pieces. */
mss_status history_losses(Dynamics dynamics, size_t count, const double *states, double *losses,
                          Error *error);

/* The same on the attractor's orbit. */
mss_status orbit_losses(const Attractor *attractor, double *losses, Error *error);

/* Adds a warning if one of them matters. */
void describe_history_loss(Additions additions, const double *losses, TextList *warnings);

/* The losses as multiples of what is allowed, from an attractor that has an orbit or is settled. */
mss_status excess_losses(const Attractor *attractor, double *excesses, Error *error);

#endif
