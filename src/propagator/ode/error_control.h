/* GSL's control of the step, with the search for the worst variable vectorised. */
#ifndef MSS_PROPAGATOR_ODE_ERROR_CONTROL_H
#define MSS_PROPAGATOR_ODE_ERROR_CONTROL_H

#include <gsl/gsl_odeiv2.h>
#include <math.h>

#include "base/isa.h"
#include "model/dynamics.h"

/* The state of a gsl_odeiv2_control of the type below, which can only adjust a step. */
typedef struct {
    double absolute, relative;
    Units units;
    gsl_odeiv2_control *rule; /* GSL's own, for one variable with a tolerated error of 1 */
} Tolerances;

ISA_DECLARE(const gsl_odeiv2_control_type, vector_control);

/* NULL if memory is short. */
static inline gsl_odeiv2_control *new_step_rule(Units units) {
    return units.scaled ? gsl_odeiv2_control_scaled_new(1, 0, 1, 0, &(double){1}, 1)
                        : gsl_odeiv2_control_y_new(1, 0);
}

/* A product inside fabs cannot be fused with the sum, so this rounds as GSL does. */
static inline double tolerated_error(const Tolerances *t, double value, double unit) {
    return fabs(t->relative * value) + fabs(t->absolute * unit);
}

#endif
