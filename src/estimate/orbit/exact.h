/* The estimator for a steady state or a cycle, whose means and slopes are exact to a tolerance. It
 * finds nothing on any other attractor, and needs no spin-up. */
#ifndef MSS_ESTIMATE_ORBIT_EXACT_H
#define MSS_ESTIMATE_ORBIT_EXACT_H

#include "estimate/estimator.h"

extern const EstimatorType orbit_estimator;

#endif
