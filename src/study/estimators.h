/* The estimators, in the order in which they work. This is the only list of them. */
#ifndef MSS_STUDY_ESTIMATORS_H
#define MSS_STUDY_ESTIMATORS_H

#include "estimate/differences/differences.h"
#include "estimate/shadowing/shadowing.h"

/* The first is the one that each member runs, and the others may follow its slopes. */
static const EstimatorType *const ESTIMATORS[] = {&shadowing_estimator, &quick_estimator,
                                                  &patient_estimator};

enum { FIRST_ESTIMATOR = 0, ESTIMATOR_COUNT = sizeof ESTIMATORS / sizeof(EstimatorType *) };

#endif
