#include "propagator/ode/imex_step.h"

#include <math.h>

#include "propagator/ode/imex_tableau.h"
#include "propagator/ode/schemes.h"
#include "propagator/ode/step_types.h"

static void forget_stiff_part(OdeSystem *ode) {
    stiff_factor_free(&ode->factor);
    stiff_part_free(&ode->stiff_part);
    free(ode->stepping.solve_work);
    ode->stepping.solve_work = NULL;
    ode->stepping.step = 0;
    ode->first_failure = MSS_OK;
}

mss_status ode_system_set_stiff_part(OdeSystem *ode, const double *state, Error *error) {
    const mss_call *call = &ode->stepping.evaluator.call;
    /* The old part lives until the new one is made, which can then share its FFTW plans. */
    StiffPart old = ode->stiff_part;
    ode->stiff_part = (StiffPart){0};
    forget_stiff_part(ode);
    ode->factor.use = FOR_ONE_VECTOR;
    ode->stepping.factor = &ode->factor;
    Dynamics dynamics = {.model = call->model,
                         .parameters = call->parameters,
                         .units = ode->stepping.evaluator.units};
    mss_status status = stiff_part_init(&ode->stiff_part, dynamics, state, error);
    stiff_part_free(&old);
    return status;
}

double ode_system_round_step(const OdeSystem *ode, double step) {
    bool dear =
        ode->stiff_part.count && stiff_matrix_for(&ode->stiff_part, step)->type->dear_factor;
    return dear ? exp2(logb(step)) : step;
}

void ode_system_free(OdeSystem *ode) {
    evaluator_free(&ode->stepping.evaluator);
    forget_stiff_part(ode);
}

static mss_status factor_for(OdeSystem *ode, double step, double implicit_weight, Error *error) {
    ode->stepping.step = 0;
    TRY(stiff_part_allow(&ode->stiff_part, step, error));
    const StiffMatrix *matrix = stiff_matrix_for(&ode->stiff_part, step);
    if (matrix != ode->factor.matrix) {
        stiff_factor_free(&ode->factor);
        free(ode->stepping.solve_work);
        ode->stepping.solve_work = new_doubles(matrix->work_size, 1);
        if (!ode->stepping.solve_work) return OUT_OF_MEMORY(error);
    }
    TRY(stiff_factor_compute(&ode->factor, matrix, implicit_weight * step, error));
    ode->stepping.step = step;
    return MSS_OK;
}

typedef struct {
    const SchemeCode *scheme;
    double *work;
} StepState;

static void *step_alloc(size_t n) {
    StepState *state = malloc(sizeof *state);
    if (!state) return NULL;
    state->scheme = scheme_named("imex");
    state->work = new_blocks(PLAIN_STEP_VECTORS, ceil_div(n, LANES));
    if (state->work) return state;
    free(state);
    return NULL;
}

static int step_apply(void *step_state, size_t n, double t, double step, double u[],
                      double estimate[], const double rate_in[], double rate_out[],
                      const gsl_odeiv2_system *system) {
    (void)t, (void)rate_in;
    const StepState *state = step_state;
    OdeSystem *ode = system->params;
    if (!ode->stiff_part.count) return GSL_EFAULT;
    /* Beyond this the stages are rounding noise, which the error estimate does not see. */
    if (step * stiff_matrix_for(&ode->stiff_part, step)->stiffest > 1e12) return GSL_FAILURE;
    if (step != ode->stepping.step)
        ode->first_failure = factor_for(ode, step, state->scheme->implicit_weight, &ode->reason);
    if (ode->first_failure != MSS_OK) return GSL_EFAULT;
    ode->stepping.work = state->work;
    state->scheme->advance_one(&ode->stepping, u, ode->estimate_error ? estimate : NULL);
    if (!ode->estimate_error) zero_doubles(estimate, n);
    if (rate_out) zero_doubles(rate_out, n); /* the error control gives it no weight */
    return GSL_SUCCESS;
}

static unsigned step_order(void *state) {
    (void)state;
    return 4;
}

static void step_free(void *state) {
    free(((StepState *)state)->work);
    free(state);
}

const gsl_odeiv2_step_type imex_step_type = {.name = "imex",
                                             .can_use_dydt_in = 0,
                                             .gives_exact_dydt_out = 0,
                                             .alloc = step_alloc,
                                             .apply = step_apply,
                                             .set_driver = step_needs_no_driver,
                                             .reset = step_has_no_memory,
                                             .order = step_order,
                                             .free = step_free};
