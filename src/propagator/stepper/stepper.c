#include "propagator/stepper/stepper.h"

#include "base/linalg.h"
#include "base/memory.h"
#include "propagator/stepper/calls.h"
#include "propagator/stepper/perturbations.h"

static const Scheme *scheme(const char *name) {
    static const Scheme OWN = {
        .name = "own", .order = 1, .stable_step = INFINITY, .accuracy = 2e-4, .cost = 1};
    (void)name;
    return &OWN;
}

static mss_status prepare(Propagator *p, Error *error) {
    (void)error;
    p->steps = tick_count(p, p->duration);
    return MSS_OK;
}

static void release(Propagator *p) {
    (void)p;
}

/* What a step costs is unknown, so each counts as 1. */
static Cost cost(const Propagator *p, Interiors interiors) {
    (void)interiors;
    double bytes = 8 * (double)p->group_size * (double)p->n;
    return (Cost){(double)(tick_count(p, p->duration) * p->group_size), 2 * bytes, bytes};
}

static mss_status fastest_rate(const Propagator *p, size_t count, const double *states,
                               double *rate, Error *error) {
    (void)count, (void)states, (void)error;
    *rate = 1 / p->tick;
    return MSS_OK;
}

/* rates (count, N), by a one-sided difference of third order, or as the move of one iteration.
 * first (count, all objectives) gets the objectives after one step, and may be NULL. */
static mss_status find_rates(const Propagator *p, size_t count, const double *states, double *rates,
                             double *first, Error *error) {
    static const double WEIGHTS[EXTRA_STEPS] = {3, -1.5, 1.0 / 3};
    size_t size = count * p->n;
    double *ahead = new_doubles(size, 1);
    if (!ahead) return OUT_OF_MEMORY(error);
    copy_doubles(ahead, states, size);
    zero_doubles(rates, size);
    mss_status status = MSS_OK;
    for (size_t k = 0; status == MSS_OK && k < (p->discrete ? 1 : EXTRA_STEPS); k++) {
        status = make_plain_calls(p, (Calls){count, 1, .states = ahead, .last = k ? NULL : first},
                                  error);
        double weight = p->discrete ? 1 : WEIGHTS[k] / p->tick;
        for (size_t i = 0; i < size; i++) rates[i] += weight * (ahead[i] - states[i]);
    }
    free(ahead);
    return status;
}

typedef struct {
    Integrator base;
    Propagator p;
} Caller;

static mss_status open_integrator(const Propagator *p, const char *name, Integrator **integrator,
                                  Error *error) {
    (void)name;
    Caller *caller = malloc(sizeof *caller);
    *integrator = caller ? &caller->base : NULL;
    if (!caller) return OUT_OF_MEMORY(error);
    *caller = (Caller){{.type = p->type}, *p};
    return MSS_OK;
}

static mss_status trace(Integrator *integrator, Stretch *stretch, double *u, Error *error) {
    const Propagator *p = &((Caller *)integrator)->p;
    size_t wanted = tick_count(p, stretch->duration),
           steps = stretch->max_steps ? size_min(wanted, stretch->max_steps) : wanted;
    stretch->step = p->tick;
    stretch->elapsed = 0;
    TRY(make_plain_calls(p, (Calls){1, steps, .states = u}, error));
    if (!is_bounded(p->n, u))
        return FAIL(error, MSS_FAILED,
                    "the stepper's state blows up or is not finite; check the parameters and the "
                    "step, or start nearer to the attractor");
    stretch->elapsed = steps == wanted ? stretch->duration : (double)steps * p->tick;
    return MSS_OK;
}

static void velocity(Integrator *integrator, const double *u, double *rate) {
    const Propagator *p = &((Caller *)integrator)->p;
    if (integrator->first_failure == MSS_OK)
        integrator->first_failure = find_rates(p, 1, u, rate, NULL, &integrator->reason);
    if (integrator->first_failure == MSS_OK) return;
    for (size_t i = 0; i < p->n; i++) rate[i] = NAN;
}

static void close_integrator(Integrator *integrator) {
    free(integrator);
}

static mss_status advance(const Propagator *p, size_t count, const double *const *parameters,
                          double *states, double *integrals, Error *error) {
    const mss_model *model = p->dynamics.model;
    double *rows = new_doubles(count, model->parameter_count);
    if (!rows) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < count; k++)
        copy_doubles(rows + k * model->parameter_count, parameters[k], model->parameter_count);
    mss_status status = make_calls(
        p, (Calls){count, tick_count(p, p->duration), rows, states, integrals, NULL}, error);
    if (status == MSS_OK && integrals) scale_by(count * model->objective_count, p->tick, integrals);
    free(rows);
    return status;
}

static void drop(Linearised *group) {
    free(group->ends);
    free(group);
}

static mss_status linearise(const Propagator *p, size_t count, const double *starts,
                            Interiors interiors, double *integrals, Linearised **result,
                            Error *error) {
    (void)interiors;
    size_t size = count * p->n, sums = count * p->dynamics.model->objective_count;
    SteppedGroup *group = malloc(sizeof *group);
    double *memory = new_doubles(2, size + sums);
    *result = NULL;
    if (!group || !memory) {
        free(group);
        free(memory);
        return OUT_OF_MEMORY(error);
    }
    *group = (SteppedGroup){
        {*p, count, memory, 1}, memory + size, memory + 2 * size, memory + 2 * size + sums};
    copy_doubles(group->starts, starts, size);
    copy_doubles(memory, starts, size);
    mss_status status = make_plain_calls(
        p, (Calls){count, tick_count(p, p->duration), NULL, memory, group->sums, group->last},
        error);
    for (size_t k = 0; status == MSS_OK && integrals && k < sums; k++)
        integrals[k] = p->tick * group->sums[k];
    if (status == MSS_OK)
        *result = &group->base;
    else
        drop(&group->base);
    return status;
}

/* A sum over the states after each step is an integral that ends half a step late, so the time
 * dilation needs the objectives there. */
static mss_status neutral(const Linearised *group, const FlowDirections *out, Error *error) {
    const Propagator *p = &group->propagator;
    TRY(find_rates(p, group->count, group->ends, out->directions, out->objectives, error));
    for (size_t k = 0; k < group->count * p->dynamics.model->objective_count; k++)
        out->objectives[k] = (out->objectives[k] + ((const SteppedGroup *)group)->last[k]) / 2;
    for (size_t i = 0; i < group->count; i++) {
        double *direction = out->directions + i * p->n;
        for (size_t k = 0; p->dynamics.units.scaled && k < p->n; k++)
            direction[k] /= p->dynamics.units.scales[k];
        out->speeds[i] = norm(p->n, direction);
        scale_by(p->n, out->speeds[i] > 0 ? 1 / out->speeds[i] : 0, direction);
    }
    return MSS_OK;
}

static const PropagatorType stepper_type = {.scheme = scheme,
                                            .prepare = prepare,
                                            .release = release,
                                            .cost = cost,
                                            .fastest_rate = fastest_rate,
                                            .open_integrator = open_integrator,
                                            .integrate = trace,
                                            .velocity = velocity,
                                            .close_integrator = close_integrator,
                                            .advance = advance,
                                            .linearise = linearise,
                                            .drop = drop,
                                            .tangent = stepper_tangent,
                                            .adjoint = stepper_adjoint,
                                            .tangent_in = stepper_tangent_in,
                                            .adjoint_in = stepper_adjoint_in,
                                            .flow_directions = neutral};

Propagator stepper_propagator(Dynamics dynamics, double duration, const Control *control) {
    enum { LARGE_STATE = 100000 }; /* beyond it, memory counts for more than calls side by side */
    const mss_model *model = dynamics.model;
    return (Propagator){.type = &stepper_type,
                        .dynamics = dynamics,
                        .control = control,
                        .n = model->state_size,
                        .group_size = model->state_size > LARGE_STATE ? 1 : SMALLEST_GROUP,
                        .tick = model->discrete ? 1 : model->step_size,
                        .discrete = model->discrete,
                        .costly_calls = true,
                        .can = {false, model->step_tangent,
                                model->step_tangent && model->step_adjoint, model->step_adjoint,
                                false},
                        .duration = duration};
}
