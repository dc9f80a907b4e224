/* The estimators, in the order in which they work. This is the only list of them. */
#ifndef MSS_STUDY_ESTIMATORS_H
#define MSS_STUDY_ESTIMATORS_H

#include "estimate/differences/differences.h"
#include "estimate/orbit/exact.h"
#include "estimate/shadowing/shadowing.h"

/* An exact answer takes the place of the others, unless they are asked for. Otherwise each member
 * runs the first after it, whose row is the member's own, and the others may follow its slopes. */
static const EstimatorType *const ESTIMATORS[] = {&orbit_estimator, &shadowing_estimator,
                                                  &quick_estimator, &patient_estimator};

enum {
    EXACT_ESTIMATOR,
    FIRST_ESTIMATOR,
    ESTIMATOR_COUNT = sizeof ESTIMATORS / sizeof(EstimatorType *)
};

#endif
