/* The estimators of brute force: central differences of long averages, without any derivative. */
#ifndef MSS_ESTIMATE_DIFFERENCES_DIFFERENCES_H
#define MSS_ESTIMATE_DIFFERENCES_DIFFERENCES_H

#include "estimate/estimator.h"

/* The check that comes with every answer. */
extern const EstimatorType quick_estimator;

/* That of `mss verify`. It keeps its replicas, so that a longer one goes on from a shorter one. */
extern const EstimatorType patient_estimator;

#endif
