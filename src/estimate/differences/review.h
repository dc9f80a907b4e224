/* Between two rounds: whether the steps serve, and whether the check has done enough. */
#ifndef MSS_ESTIMATE_DIFFERENCES_REVIEW_H
#define MSS_ESTIMATE_DIFFERENCES_REVIEW_H

#include "estimate/differences/probes.h"

/* Starts again, with another step in the parameter or in time, each trial that needs it. */
void review_trials(Probes *probes);

/* From 0 to 1, which it reaches at the end of the budget or at the accuracy asked for. */
double share_done(const Probes *probes);

#endif
