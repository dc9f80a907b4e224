/* The implicit-explicit scheme as a step type of GSL's odeiv2. */
#ifndef MSS_PROPAGATOR_ODE_IMEX_STEP_H
#define MSS_PROPAGATOR_ODE_IMEX_STEP_H

#include <gsl/gsl_odeiv2.h>

#include "propagator/blocks/scheme.h"

/* A gsl_odeiv2_system whose params points back here, which is how the step finds its stiff part. */
typedef struct {
    gsl_odeiv2_system system;
    Stepping stepping; /* its step is the one that `factor` is for */
    StiffPart stiff_part;
    StiffFactor factor;
    bool estimate_error;      /* if not, a step reports an error of zero and saves a solve */
    mss_status first_failure; /* of a step that could not make its factor */
    Error reason;
} OdeSystem;

/* Takes the Jacobian at this state as the implicit part. Needed before the first imex step. */
mss_status ode_system_set_stiff_part(OdeSystem *ode, const double *state, Error *error);

/* An adaptive step, rounded down to one of few lengths if each needs a costly factor. */
double ode_system_round_step(const OdeSystem *ode, double step);

void ode_system_free(OdeSystem *ode);

#endif
