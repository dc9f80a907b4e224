/* The step types of GSL's odeiv2, and those that this library adds. */
#ifndef MSS_PROPAGATOR_ODE_STEP_TYPES_H
#define MSS_PROPAGATOR_ODE_STEP_TYPES_H

#include <gsl/gsl_errno.h>
#include <gsl/gsl_odeiv2.h>

#include "base/isa.h"
#include "propagator/propagator.h"

/* Its system must be that of an OdeSystem. */
extern const gsl_odeiv2_step_type imex_step_type;

/* GSL's rkck and rk8pd with vectorised sums, for autonomous systems. */
ISA_DECLARE(const gsl_odeiv2_step_type, vector_rkck);
ISA_DECLARE(const gsl_odeiv2_step_type, vector_rk8pd);

/* For a state of n variables. NULL for a name that is no word of time.stepper. */
const gsl_odeiv2_step_type *step_type_for(const char *name, size_t n);

static inline int step_needs_no_driver(void *state, const gsl_odeiv2_driver *driver) {
    (void)state, (void)driver;
    return GSL_SUCCESS;
}

static inline int step_has_no_memory(void *state, size_t n) {
    (void)state, (void)n;
    return GSL_SUCCESS;
}

#endif
