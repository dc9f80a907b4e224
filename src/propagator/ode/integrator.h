/* One trajectory of an ODE, by GSL's odeiv2. */
#ifndef MSS_PROPAGATOR_ODE_INTEGRATOR_H
#define MSS_PROPAGATOR_ODE_INTEGRATOR_H

#include "propagator/ode/schemes.h"

/* Must not move after ode_integrator_init. */
typedef struct {
    Integrator base;
    Dynamics dynamics;
    const Control *control;
    struct {
        gsl_odeiv2_system system; /* whose params point to the integrator */
        gsl_odeiv2_step *step;
        gsl_odeiv2_control *control; /* of the present stretch */
        gsl_odeiv2_evolve *evolve;
    } ode;
    double absolute, relative; /* the tolerances of that control */
    double *before;            /* (N) the state before a step */

    /* To notice that the state creeps along a jump of f. */
    size_t steps_since_mark;
    double *mark, *probe; /* (N) the state some steps ago, and room for a trial step */

    /* Implicit steps alone need more of these than the evaluator. */
    Stepping stepping; /* its step is the one that `factor` is for */
    const SchemeCode *imex;
    StiffPart stiff_part;
    StiffFactor factor;
    bool estimate_error; /* if not, a step saves a solve */
} OdeIntegrator;

/* The implicit-explicit scheme as a step type, for the system of an OdeIntegrator. */
extern const gsl_odeiv2_step_type imex_step_type;

/* For a state of n variables. NULL for a name that is no word of time.stepper. */
const gsl_odeiv2_step_type *step_type_for(const char *name, size_t n);

/* ode_integrator_free is safe after a failure. */
mss_status ode_integrator_init(OdeIntegrator *integrator, Dynamics dynamics,
                               const gsl_odeiv2_step_type *type, const Control *control,
                               Error *error);
void ode_integrator_free(OdeIntegrator *integrator);

/* For the imex step type: takes the Jacobian at this state as the implicit part. */
mss_status set_stiff_part(OdeIntegrator *integrator, const double *state, Error *error);

/* An adaptive step, rounded down to one of few lengths if each needs a costly factor. */
double round_step(const OdeIntegrator *integrator, double step);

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
