/* The estimator of the paper: one trajectory, and the perturbed one that shadows it. */
#ifndef MSS_ESTIMATE_SHADOWING_SHADOWING_H
#define MSS_ESTIMATE_SHADOWING_SHADOWING_H

#include "estimate/estimator.h"

extern const EstimatorType shadowing_estimator;

/* The paper's spectra are those of multiple shooting, so this refuses the other methods, and
 * keeps sizing from choosing one. It comes before any work is resumed. */
mss_status require_shooting(Estimator *shadowing, Error *error);

/* The system that multiple shooting solved for its answer, and the gamma of that. Whatever a file
 * left out of it is computed again. May pause. */
struct Shooting;
mss_status shadowing_system(Estimator *shadowing, const struct Shooting **system, double *gamma,
                            Error *error);

#endif
