#include "propagator/ode/integrator.h"

#include <gsl/gsl_errno.h>
#include <math.h>

#include "base/linalg.h"

/* With scaled variables an offset loosens the tolerance only once it is this many scales. */
static const double TOLERATED_OFFSET = 1e6, ROUNDING = 1e-15;

static int ode_rhs(double t, const double u[], double rate[], void *params) {
    (void)t;
    const mss_call *call = &((OdeSystem *)params)->stepping.evaluator.call;
    call->model->rhs(call, u, rate);
    return GSL_SUCCESS;
}

mss_status ode_integrator_init(OdeIntegrator *integrator, Dynamics dynamics,
                               const gsl_odeiv2_step_type *type, const Control *control,
                               Error *error) {
    size_t n = dynamics.model->state_size;
    *integrator = (OdeIntegrator){
        .ode.system = {ode_rhs, NULL, n, &integrator->ode},
        .step = gsl_odeiv2_step_alloc(type, n),
        .tolerances = {.units = dynamics.units, .rule = new_step_rule(dynamics.units)},
        .error_control = {ISA_SELECT(vector_control, isa_best()), &integrator->tolerances},
        .evolve = gsl_odeiv2_evolve_alloc(n),
        .control = control,
        .before = new_doubles(3, n)};
    if (!integrator->step || !integrator->tolerances.rule || !integrator->evolve ||
        !integrator->before)
        return OUT_OF_MEMORY(error);
    integrator->mark = integrator->before + n;
    integrator->probe = integrator->mark + n;
    return evaluator_init(&integrator->ode.stepping.evaluator, dynamics, 1, error);
}

void ode_integrator_free(OdeIntegrator *integrator) {
    if (integrator->step) gsl_odeiv2_step_free(integrator->step);
    if (integrator->tolerances.rule) gsl_odeiv2_control_free(integrator->tolerances.rule);
    if (integrator->evolve) gsl_odeiv2_evolve_free(integrator->evolve);
    ode_system_free(&integrator->ode);
    free(integrator->before);
    *integrator = (OdeIntegrator){0};
}

static mss_status blown_up(const OdeIntegrator *integrator, Error *error) {
    if (integrator->ode.first_failure == MSS_OK)
        return blow_up(integrator->ode.system.dimension, integrator->before, error);
    *error = integrator->ode.reason;
    return integrator->ode.first_failure;
}

/* A hundredth of the time in which f changes the state by its own size. */
static double first_step(OdeIntegrator *integrator, const double *u, double duration) {
    size_t n = integrator->ode.system.dimension;
    ode_rhs(0, u, integrator->before, &integrator->ode);
    double step = 0.01 * fmax(norm(n, u), 1e-3) / norm(n, integrator->before);
    return step > 0 && step < duration ? step : fmin(duration, 1);
}

static mss_status start_stretch(OdeIntegrator *integrator, Stretch *stretch, const double *u,
                                Error *error) {
    double size = max_abs(integrator->ode.system.dimension, u);
    double absolute = stretch->tolerance * (size > 1e-100 ? fmin(size, 1) : 1);
    double relative = stretch->tolerance;
    if (integrator->ode.stepping.evaluator.units.scaled)
        absolute = stretch->tolerance,
        relative = fmax(stretch->tolerance / TOLERATED_OFFSET, ROUNDING);
    stretch->elapsed = 0;
    if (stretch->step == 0) stretch->step = first_step(integrator, u, stretch->duration);
    integrator->ode.estimate_error = true;
    if (integrator->step->type == &imex_step_type)
        TRY(ode_system_set_stiff_part(&integrator->ode, u, error));
    integrator->tolerances.absolute = absolute, integrator->tolerances.relative = relative;
    if (gsl_odeiv2_evolve_reset(integrator->evolve) == GSL_SUCCESS) return MSS_OK;
    return FAIL(error, MSS_FAILED, "GSL cannot start a stretch of steps");
}

/* The largest entry of x - y, or of x alone, in units of the error that is tolerated at u. */
static double in_tolerances(OdeIntegrator *integrator, const double *u, const double *x,
                            const double *y) {
    const Tolerances *t = &integrator->tolerances;
    double largest = 0;
    for (size_t i = 0; i < integrator->ode.system.dimension; i++) {
        double tolerated = tolerated_error(t, u[i], unit_of(t->units, i));
        if (tolerated <= 0 || isnan(x[i])) return INFINITY;
        largest = fmax(largest, fabs(x[i] - (y ? y[i] : 0)) / tolerated);
    }
    return largest;
}

static int plain_step(OdeIntegrator *integrator, double step, double *u) {
    return gsl_odeiv2_step_apply(integrator->step, 0, step, u, integrator->evolve->yerr, NULL, NULL,
                                 &integrator->ode.system);
}

/* Where f jumps and points at the jump from both sides, as in dry friction, the state slides along
 * it, and adaptive steps shrink to the tolerance. The sign is an error that grows only as fast as
 * the step. Short equal steps then follow the slide, to an error of SLIDING_ERROR. */
static mss_status slide_if_creeping(OdeIntegrator *integrator, Stretch *stretch, double *u,
                                    Error *error) {
    enum { WATCHED = 32, SLIDING_STEPS = 1024 };
    static const double CREEP = 1e3, SLIDING_ERROR = 1e-4, FIRST_ORDER = 100, LEAST_GAIN = 100;
    size_t n = integrator->ode.system.dimension;
    if (integrator->steps_since_mark++ == 0) copy_doubles(integrator->mark, u, n);
    if (integrator->steps_since_mark <= WATCHED) return MSS_OK;
    integrator->steps_since_mark = 0;
    double gain = SLIDING_ERROR / stretch->tolerance, step = gain * stretch->step;
    if (gain < LEAST_GAIN || in_tolerances(integrator, u, u, integrator->mark) > WATCHED * CREEP)
        return MSS_OK;
    copy_doubles(integrator->probe, u, n);
    if (plain_step(integrator, step, integrator->probe))
        return integrator->ode.first_failure == MSS_OK ? MSS_OK : blown_up(integrator, error);
    double miss = in_tolerances(integrator, u, integrator->evolve->yerr, NULL);
    if (!(miss > gain / FIRST_ORDER && miss < gain * FIRST_ORDER)) return MSS_OK;
    for (size_t done = 0; done < SLIDING_STEPS && stretch->elapsed < stretch->duration; done++) {
        double left = stretch->duration - stretch->elapsed;
        if (plain_step(integrator, fmin(step, left), u) || !is_bounded(n, u))
            return blown_up(integrator, error);
        stretch->elapsed = step < left ? stretch->elapsed + step : stretch->duration;
    }
    return gsl_odeiv2_evolve_reset(integrator->evolve) ? blown_up(integrator, error) : MSS_OK;
}

mss_status integrate_adaptive(OdeIntegrator *integrator, Stretch *stretch, double *u,
                              Error *error) {
    size_t n = integrator->ode.system.dimension;
    TRY(start_stretch(integrator, stretch, u, error));
    for (size_t steps = 0; stretch->elapsed < stretch->duration; steps++) {
        if (stretch->max_steps && steps == stretch->max_steps) return MSS_OK;
        if (control_stopped(integrator->control)) return PAUSED(error);
        stretch->step = ode_system_round_step(&integrator->ode, stretch->step);
        double time = stretch->elapsed, step = fmin(stretch->step, stretch->duration - time);
        copy_doubles(integrator->before, u, n);
        int failed = gsl_odeiv2_evolve_apply(
            integrator->evolve, &integrator->error_control, integrator->step,
            &integrator->ode.system, &stretch->elapsed, stretch->duration, &stretch->step, u);
        if (failed || !(stretch->elapsed > time)) return blown_up(integrator, error);
        if (is_bounded(n, u)) {
            TRY(slide_if_creeping(integrator, stretch, u, error));
            continue;
        }
        /* GSL's error control accepts a step whose error is NaN, so take it back here. */
        copy_doubles(u, integrator->before, n);
        stretch->elapsed = time;
        stretch->step = step / 4;
        if (stretch->step < 1e-30 || gsl_odeiv2_evolve_reset(integrator->evolve))
            return blown_up(integrator, error);
    }
    integrator->steps_since_mark = 0;
    return MSS_OK;
}

static mss_status take_equal_steps(OdeIntegrator *integrator, const Stretch *stretch, double *u,
                                   Error *error) {
    size_t n = integrator->ode.system.dimension;
    double step = stretch->duration / (double)stretch->equal_steps;
    integrator->ode.estimate_error = false;
    copy_doubles(integrator->before, u, n);
    int failed = 0;
    for (size_t done = 0; done < stretch->equal_steps && !failed; done++) {
        if (control_stopped(integrator->control)) return PAUSED(error);
        failed = plain_step(integrator, step, u);
    }
    return !failed && is_bounded(n, u) ? MSS_OK : blown_up(integrator, error);
}

mss_status ode_integrate(Integrator *base, Stretch *stretch, double *u, Error *error) {
    OdeIntegrator *integrator = (OdeIntegrator *)base;
    return stretch->equal_steps ? take_equal_steps(integrator, stretch, u, error)
                                : integrate_adaptive(integrator, stretch, u, error);
}

void ode_velocity(Integrator *base, const double *u, double *rate) {
    ode_rhs(0, u, rate, &((OdeIntegrator *)base)->ode);
}

void ode_integrator_close(Integrator *base) {
    ode_integrator_free((OdeIntegrator *)base);
    free(base);
}

mss_status ode_integrator_open(const Propagator *p, const char *name, Integrator **base,
                               Error *error) {
    *base = NULL;
    const gsl_odeiv2_step_type *type = step_type_for(name, p->n);
    if (!type) return FAIL(error, MSS_INVALID, "an ODE has no integrator %s", name);
    OdeIntegrator *integrator = malloc(sizeof *integrator);
    if (!integrator) return OUT_OF_MEMORY(error);
    mss_status status = ode_integrator_init(integrator, p->dynamics, type, p->control, error);
    integrator->base = (Integrator){.type = p->type};
    if (status == MSS_OK && p->steps && p->scheme->implicit)
        status = ode_system_set_stiff_part(&integrator->ode, p->reference, error);
    if (status == MSS_OK)
        *base = &integrator->base;
    else
        ode_integrator_close(&integrator->base);
    return status;
}
