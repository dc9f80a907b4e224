/* Takes the time averages out of the objectives. */
#ifndef MSS_EQUATIONS_MEANING_AVERAGES_H
#define MSS_EQUATIONS_MEANING_AVERAGES_H

#include "equations/meaning/system.h"

/* Leaves no OP_AVERAGE in the objectives. `lines` has one for each of them, or none at all. It may
 * add hidden objectives and parameters, and so move system->parameter_values. */
mss_status separate_averages(System *system, const SourceSection *lines, Error *error);

#endif
