#include "propagator/ode/integrator.h"

#include <math.h>

#include "base/linalg.h"

/* With scaled variables an offset loosens the tolerance only once it is this many scales. */
static const double TOLERATED_OFFSET = 1e6, ROUNDING = 1e-15;

/* ---- Implicit steps. */

mss_status set_stiff_part(OdeIntegrator *integrator, const double *state, Error *error) {
    stiff_factor_free(&integrator->factor);
    integrator->stepping.step = 0;
    integrator->base.first_failure = MSS_OK;
    /* The old part lives until the new one is made, which can then share its FFTW plans. */
    StiffPart old = integrator->stiff_part;
    mss_status status =
        stiff_part_init(&integrator->stiff_part, integrator->dynamics, state, error);
    stiff_part_free(&old);
    return status;
}

double round_step(const OdeIntegrator *integrator, double step) {
    const StiffPart *part = &integrator->stiff_part;
    return part->count && stiff_matrix_for(part, step)->type->costly_factor ? exp2(logb(step))
                                                                            : step;
}

static mss_status factor_for(OdeIntegrator *integrator, double step, Error *error) {
    Stepping *s = &integrator->stepping;
    s->step = 0;
    TRY(stiff_part_allow(&integrator->stiff_part, step, error));
    const StiffMatrix *matrix = stiff_matrix_for(&integrator->stiff_part, step);
    if (matrix != integrator->factor.matrix) {
        stiff_factor_free(&integrator->factor);
        free(s->solve_work);
        s->solve_work = new_doubles(matrix->work_size, 1);
        if (!s->solve_work) return OUT_OF_MEMORY(error);
    }
    TRY(stiff_factor_compute(&integrator->factor, matrix, integrator->imex->implicit_weight * step,
                             error));
    s->step = step;
    return MSS_OK;
}

static void *imex_alloc(size_t n) {
    return new_blocks(PLAIN_STEP_VECTORS, ceil_div(n, LANES));
}

static int imex_apply(void *work, size_t n, double t, double step, double u[], double estimate[],
                      const double rate_in[], double rate_out[], const gsl_odeiv2_system *system) {
    (void)n, (void)t, (void)rate_in, (void)rate_out;
    OdeIntegrator *integrator = system->params;
    if (!integrator->stiff_part.count) return GSL_EFAULT;
    /* Beyond this the stages are rounding noise, which the error estimate does not see. */
    if (step * stiff_matrix_for(&integrator->stiff_part, step)->stiffest > 1e12) return GSL_FAILURE;
    if (step != integrator->stepping.step)
        integrator->base.first_failure = factor_for(integrator, step, &integrator->base.reason);
    if (integrator->base.first_failure != MSS_OK) return GSL_EFAULT;
    integrator->stepping.work = work;
    integrator->imex->advance_one(&integrator->stepping, u,
                                  integrator->estimate_error ? estimate : NULL);
    return GSL_SUCCESS;
}

static unsigned imex_order(void *work) {
    (void)work;
    return 4;
}

const gsl_odeiv2_step_type imex_step_type = {
    .name = "imex", .alloc = imex_alloc, .apply = imex_apply, .order = imex_order, .free = free};

/* ---- The integrator. */

static int ode_rhs(double t, const double u[], double rate[], void *params) {
    (void)t;
    const mss_call *call = &((OdeIntegrator *)params)->stepping.evaluator.call;
    call->model->rhs(call, u, rate);
    return GSL_SUCCESS;
}

mss_status ode_integrator_init(OdeIntegrator *integrator, Dynamics dynamics,
                               const gsl_odeiv2_step_type *type, const Control *control,
                               Error *error) {
    size_t n = dynamics.model->state_size;
    Isa isa = isa_best();
    *integrator = (OdeIntegrator){.dynamics = dynamics,
                                  .control = control,
                                  .ode = {.system = {ode_rhs, NULL, n, integrator},
                                          .step = gsl_odeiv2_step_alloc(type, n),
                                          .evolve = gsl_odeiv2_evolve_alloc(n)},
                                  .before = new_doubles(3, n),
                                  .stepping.factor = &integrator->factor,
                                  .imex = ISA_SELECT(imex_scheme, isa),
                                  .factor.use = FOR_ONE_VECTOR};
    if (!integrator->ode.step || !integrator->ode.evolve || !integrator->before)
        return OUT_OF_MEMORY(error);
    /* Our step types never set it, and GSL's control multiplies it by zero. */
    zero_doubles(integrator->ode.evolve->dydt_out, n);
    integrator->mark = integrator->before + n;
    integrator->probe = integrator->mark + n;
    return evaluator_init(&integrator->stepping.evaluator, dynamics, 1, error);
}

void ode_integrator_free(OdeIntegrator *integrator) {
    if (integrator->ode.step) gsl_odeiv2_step_free(integrator->ode.step);
    if (integrator->ode.control) gsl_odeiv2_control_free(integrator->ode.control);
    if (integrator->ode.evolve) gsl_odeiv2_evolve_free(integrator->ode.evolve);
    evaluator_free(&integrator->stepping.evaluator);
    stiff_factor_free(&integrator->factor);
    stiff_part_free(&integrator->stiff_part);
    free(integrator->stepping.solve_work);
    free(integrator->before);
    *integrator = (OdeIntegrator){0};
}

static mss_status blown_up(const OdeIntegrator *integrator, Error *error) {
    TRY(velocity_status(&integrator->base, error));
    return blow_up(integrator->ode.system.dimension, integrator->before, error);
}

/* A hundredth of the time in which f changes the state by its own size. */
static double first_step(OdeIntegrator *integrator, const double *u, double duration) {
    size_t n = integrator->ode.system.dimension;
    ode_rhs(0, u, integrator->before, integrator);
    double step = 0.01 * fmax(norm(n, u), 1e-3) / norm(n, integrator->before);
    return step > 0 && step < duration ? step : fmin(duration, 1);
}

static mss_status start_stretch(OdeIntegrator *integrator, Stretch *stretch, const double *u,
                                Error *error) {
    size_t n = integrator->ode.system.dimension;
    Units units = integrator->dynamics.units;
    double size = max_abs(n, u), tolerance = stretch->tolerance;
    double absolute = units.scaled || size <= 1e-100 ? tolerance : tolerance * fmin(size, 1);
    double relative = units.scaled ? fmax(tolerance / TOLERATED_OFFSET, ROUNDING) : tolerance;
    integrator->absolute = absolute, integrator->relative = relative;
    if (integrator->ode.control) gsl_odeiv2_control_free(integrator->ode.control);
    integrator->ode.control =
        units.scaled ? gsl_odeiv2_control_scaled_new(absolute, relative, 1, 0, units.scales, n)
                     : gsl_odeiv2_control_y_new(absolute, relative);
    if (!integrator->ode.control) return OUT_OF_MEMORY(error);
    stretch->elapsed = 0;
    if (stretch->step == 0) stretch->step = first_step(integrator, u, stretch->duration);
    integrator->estimate_error = true;
    if (integrator->ode.step->type == &imex_step_type) TRY(set_stiff_part(integrator, u, error));
    if (gsl_odeiv2_evolve_reset(integrator->ode.evolve) == GSL_SUCCESS) return MSS_OK;
    return FAIL(error, MSS_FAILED, "GSL cannot start a stretch of steps");
}

/* The largest entry of x - y, or of x alone, in units of the error that is tolerated at u. */
static double in_tolerances(OdeIntegrator *integrator, const double *u, const double *x,
                            const double *y) {
    double largest = 0;
    for (size_t i = 0; i < integrator->ode.system.dimension; i++) {
        double tolerated = integrator->relative * fabs(u[i]) +
                           integrator->absolute * unit_of(integrator->dynamics.units, i);
        if (tolerated <= 0 || isnan(x[i])) return INFINITY;
        largest = fmax(largest, fabs(x[i] - (y ? y[i] : 0)) / tolerated);
    }
    return largest;
}

static int plain_step(OdeIntegrator *integrator, double step, double *u) {
    return gsl_odeiv2_step_apply(integrator->ode.step, 0, step, u, integrator->ode.evolve->yerr,
                                 NULL, NULL, &integrator->ode.system);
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
        return velocity_status(&integrator->base, error);
    double miss = in_tolerances(integrator, u, integrator->ode.evolve->yerr, NULL);
    if (!(miss > gain / FIRST_ORDER && miss < gain * FIRST_ORDER)) return MSS_OK;
    for (size_t done = 0; done < SLIDING_STEPS && stretch->elapsed < stretch->duration; done++) {
        double left = stretch->duration - stretch->elapsed;
        if (plain_step(integrator, fmin(step, left), u) || !is_bounded(n, u))
            return blown_up(integrator, error);
        stretch->elapsed = step < left ? stretch->elapsed + step : stretch->duration;
    }
    return gsl_odeiv2_evolve_reset(integrator->ode.evolve) ? blown_up(integrator, error) : MSS_OK;
}

mss_status integrate_adaptive(OdeIntegrator *integrator, Stretch *stretch, double *u,
                              Error *error) {
    size_t n = integrator->ode.system.dimension;
    TRY(start_stretch(integrator, stretch, u, error));
    for (size_t steps = 0; stretch->elapsed < stretch->duration; steps++) {
        if (stretch->max_steps && steps == stretch->max_steps) return MSS_OK;
        if (control_stopped(integrator->control)) return PAUSED(error);
        stretch->step = round_step(integrator, stretch->step);
        double time = stretch->elapsed, step = fmin(stretch->step, stretch->duration - time);
        copy_doubles(integrator->before, u, n);
        int failed = gsl_odeiv2_evolve_apply(
            integrator->ode.evolve, integrator->ode.control, integrator->ode.step,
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
        if (stretch->step < 1e-30 || gsl_odeiv2_evolve_reset(integrator->ode.evolve))
            return blown_up(integrator, error);
    }
    integrator->steps_since_mark = 0;
    return MSS_OK;
}

static mss_status take_equal_steps(OdeIntegrator *integrator, const Stretch *stretch, double *u,
                                   Error *error) {
    size_t n = integrator->ode.system.dimension;
    double step = stretch->duration / (double)stretch->equal_steps;
    integrator->estimate_error = false;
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
    ode_rhs(0, u, rate, base);
}

void ode_integrator_close(Integrator *base) {
    ode_integrator_free((OdeIntegrator *)base);
    free(base);
}

const gsl_odeiv2_step_type *step_type_for(const char *name, size_t n) {
    enum { SHORTEST_VECTOR = 16 }; /* below it, GSL's own scalar loops are as fast */
    Isa isa = isa_best();
    const struct {
        const gsl_odeiv2_step_type *plain, *vectorised;
    } types[] = {{gsl_odeiv2_step_rk4, gsl_odeiv2_step_rk4},
                 {gsl_odeiv2_step_rkf45, gsl_odeiv2_step_rkf45},
                 {gsl_odeiv2_step_rkck, ISA_SELECT(vector_rkck, isa)},
                 {gsl_odeiv2_step_rk8pd, ISA_SELECT(vector_rk8pd, isa)},
                 {&imex_step_type, &imex_step_type}};
    for (size_t i = 0; i < sizeof types / sizeof types[0]; i++)
        if (strcmp(name, types[i].plain->name) == 0)
            return n >= SHORTEST_VECTOR ? types[i].vectorised : types[i].plain;
    return NULL;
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
        status = set_stiff_part(integrator, p->reference, error);
    if (status == MSS_OK)
        *base = &integrator->base;
    else
        ode_integrator_close(&integrator->base);
    return status;
}
