/* What work costs, in seconds of one core. They are counted from the steps and the operations, so
 * they may decide what is done without making the bits follow a clock. */
#ifndef MSS_ESTIMATE_BUDGET_H
#define MSS_ESTIMATE_BUDGET_H

#include "model/model.h"
#include "propagator/march.h"

/* Of one segment of the states that march together. p has fixed steps. */
double march_seconds(const Propagator *p, Precision precision, const Model *model);

#endif
