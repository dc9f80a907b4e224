/* One trajectory, stepped by GSL's odeiv2. */
#ifndef MSS_PROPAGATOR_ODE_INTEGRATOR_H
#define MSS_PROPAGATOR_ODE_INTEGRATOR_H

#include <gsl/gsl_odeiv2.h>

#include "base/control.h"
#include "propagator/ode/error_control.h"
#include "propagator/ode/imex_step.h"
#include "propagator/ode/step_types.h"

/* Must not move after ode_integrator_init. */
typedef struct {
    Integrator base;
    OdeSystem ode;
    gsl_odeiv2_step *step;
    Tolerances tolerances;
    gsl_odeiv2_control error_control;
    gsl_odeiv2_evolve *evolve;
    const Control *control;
    double *before; /* (N) the state before a step */

    /* To notice a creep along a jump of f. It outlasts only a stretch that ends early. */
    size_t steps_since_mark;
    double *mark, *probe; /* (N) the state then, and room for a trial step */
} OdeIntegrator;

/* ode_integrator_free is safe after a failure. */
mss_status ode_integrator_init(OdeIntegrator *integrator, Dynamics dynamics,
                               const gsl_odeiv2_step_type *type, const Control *control,
                               Error *error);
void ode_integrator_free(OdeIntegrator *integrator);

/* The result depends on nothing but u and the stretch, so a restart repeats it. An implicit
 * step type takes the Jacobian at u as its stiff part. */
mss_status integrate_adaptive(OdeIntegrator *integrator, Stretch *stretch, double *u, Error *error);

/* The functions of a PropagatorType. Equal steps need the imex step type. */
mss_status ode_integrator_open(const Propagator *p, const char *name, Integrator **base,
                               Error *error);
mss_status ode_integrate(Integrator *base, Stretch *stretch, double *u, Error *error);
void ode_velocity(Integrator *base, const double *u, double *rate);
void ode_integrator_close(Integrator *base);

#endif
