/* A steady state so unstable that no tangent can be followed over one segment. */
#ifndef MSS_ESTIMATE_SHADOWING_UNSTABLE_REST_H
#define MSS_ESTIMATE_SHADOWING_UNSTABLE_REST_H

#include "estimate/estimator.h"

/* If the attractor is one, this fills an empty row with its means and a warning. */
mss_status find_unstable_rest(const Question *question, Row row, bool *found, Error *error);

#endif
