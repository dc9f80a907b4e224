/* Takes the time averages out of the objectives. */
#ifndef MSS_EQUATIONS_STATISTICS_SEPARATE_H
#define MSS_EQUATIONS_STATISTICS_SEPARATE_H

#include "equations/meaning/system.h"

/* Leaves no OP_AVERAGE in the objectives. `lines` has one for each of them, or none at all. */
mss_status separate_averages(System *system, const SourceSection *lines, Error *error);

#endif
