/* What work costs, in seconds of one core. They are counted from the steps and the operations, so
 * they may decide what is done without making the bits follow a clock. */
#ifndef MSS_ESTIMATE_BUDGET_H
#define MSS_ESTIMATE_BUDGET_H

#include "propagator/march.h"

/* Brute force takes this many segments of a batch of replicas by default, which leaves most slopes
 * within 2%, and at least these seconds. Shadowing is sized by the same. */
#define USUAL_SEGMENTS 12000
#define LEAST_SECONDS 0.1

/* The parameters that it moves all at once. With more, settling a batch for each row of signs takes
 * too long for any model. */
enum { MOST_ALL_AT_ONCE = 512 };

#endif
