/* A round moves all the replicas of a check on, from one chance to pause to the next. */
#ifndef MSS_ESTIMATE_DIFFERENCES_ROUND_H
#define MSS_ESTIMATE_DIFFERENCES_ROUND_H

#include "estimate/differences/probes.h"

/* Advances every trial by a round. A stop leaves all as they were. */
mss_status advance_round(Probes *probes, Error *error);

#endif
