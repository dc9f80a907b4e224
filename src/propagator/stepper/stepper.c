#include "propagator/stepper/stepper.h"

#include "base/linalg.h"
#include "base/memory.h"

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
    SCOPED double *ahead = new_doubles(size, 1);
    if (!ahead) return OUT_OF_MEMORY(error);
    copy_doubles(ahead, states, size);
    zero_doubles(rates, size);
    for (size_t k = 0; k < (p->discrete ? 1 : EXTRA_STEPS); k++) {
        TRY(make_plain_calls(p, (StepperCalls){count, 1, .states = ahead, .last = k ? NULL : first},
                             error));
        double weight = p->discrete ? 1 : WEIGHTS[k] / p->tick;
        for (size_t i = 0; i < size; i++) rates[i] += weight * (ahead[i] - states[i]);
    }
    return MSS_OK;
}

typedef struct {
    Integrator base;
    Propagator p;
    size_t steps;      /* of the last call */
    double readings[]; /* (2, all objectives) of that */
} StepperIntegrator;

static mss_status open_integrator(const Propagator *p, const char *name, Integrator **integrator,
                                  Error *error) {
    (void)name;
    StepperIntegrator *own =
        malloc(sizeof *own + 2 * p->dynamics.model->objective_count * sizeof(double));
    *integrator = own ? &own->base : NULL;
    if (!own) return OUT_OF_MEMORY(error);
    *own = (StepperIntegrator){{.type = p->type}, *p, 0};
    return MSS_OK;
}

static mss_status integrate(Integrator *integrator, Stretch *stretch, double *u, Error *error) {
    StepperIntegrator *own = (StepperIntegrator *)integrator;
    const Propagator *p = &own->p;
    size_t wanted = tick_count(p, stretch->duration),
           steps = stretch->max_steps ? size_min(wanted, stretch->max_steps) : wanted;
    stretch->step = p->tick;
    stretch->elapsed = 0;
    double *last = own->readings + p->dynamics.model->objective_count;
    TRY(make_plain_calls(p, (StepperCalls){1, steps, NULL, u, own->readings, last}, error));
    own->steps = steps;
    if (!is_bounded(p->n, u))
        return FAIL(error, MSS_FAILED,
                    "the stepper's state blows up or is not finite; check the parameters and the "
                    "step, or start nearer to the attractor");
    stretch->elapsed = steps == wanted ? stretch->duration : (double)steps * p->tick;
    return MSS_OK;
}

void stepper_readings(const Integrator *integrator, double *readings) {
    const StepperIntegrator *own = (const StepperIntegrator *)integrator;
    bool whole = own->steps == tick_count(&own->p, own->p.duration);
    for (size_t k = 0; k < 2 * own->p.dynamics.model->objective_count; k++)
        readings[k] = whole ? own->readings[k] : NAN;
}

static void velocity(Integrator *integrator, const double *u, double *rate) {
    const Propagator *p = &((StepperIntegrator *)integrator)->p;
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
    SCOPED double *rows = new_doubles(count, model->parameter_count);
    if (!rows) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < count; k++)
        copy_doubles(rows + k * model->parameter_count, parameters[k], model->parameter_count);
    TRY(make_calls(p,
                   (StepperCalls){count, tick_count(p, p->duration), rows, states, integrals, NULL},
                   error));
    if (integrals) scale_by(count * model->objective_count, p->tick, integrals);
    return MSS_OK;
}

typedef struct {
    Linearised base;
    double *starts;      /* (count, N) */
    double *sums, *last; /* (count, all objectives) over the steps, and after the last */
} SteppedGroup;

static void drop(Linearised *group) {
    free(group->ends);
    free(group);
}

/* NULL if memory is short. */
static SteppedGroup *new_group(const Propagator *p, size_t count, const double *starts,
                               const double *ends) {
    size_t size = count * p->n, sums = count * p->dynamics.model->objective_count;
    SteppedGroup *group = malloc(sizeof *group);
    double *memory = new_doubles(2, size + sums);
    if (!group || !memory) {
        free(group);
        free(memory);
        return NULL;
    }
    *group = (SteppedGroup){
        {*p, count, memory, 1}, memory + size, memory + 2 * size, memory + 2 * size + sums};
    copy_doubles(group->starts, starts, size);
    copy_doubles(memory, ends, size);
    return group;
}

static void find_integrals(const SteppedGroup *group, double *integrals) {
    const Propagator *p = &group->base.propagator;
    for (size_t k = 0; integrals && k < group->base.count * p->dynamics.model->objective_count; k++)
        integrals[k] = p->tick * group->sums[k];
}

static mss_status linearise(const Propagator *p, size_t count, const double *starts,
                            Interiors interiors, double *integrals, Linearised **result,
                            Error *error) {
    (void)interiors;
    SteppedGroup *group = new_group(p, count, starts, starts);
    *result = NULL;
    if (!group) return OUT_OF_MEMORY(error);
    mss_status status = make_plain_calls(p,
                                         (StepperCalls){count, tick_count(p, p->duration), NULL,
                                                        group->base.ends, group->sums, group->last},
                                         error);
    if (status != MSS_OK) {
        drop(&group->base);
        return status;
    }
    find_integrals(group, integrals);
    *result = &group->base;
    return MSS_OK;
}

mss_status stepper_linearised(const Propagator *p, size_t count, const double *states,
                              const double *readings, double *integrals, Linearised **result,
                              Error *error) {
    size_t all = p->dynamics.model->objective_count;
    if (!all_finite(count * 2 * all, readings))
        return linearise(p, count, states, RECOMPUTE_INTERIORS, integrals, result, error);
    SteppedGroup *group = new_group(p, count, states, states + p->n);
    *result = group ? &group->base : NULL;
    if (!group) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < count; i++) {
        copy_doubles(group->sums + i * all, readings + 2 * i * all, all);
        copy_doubles(group->last + i * all, readings + (2 * i + 1) * all, all);
    }
    find_integrals(group, integrals);
    return MSS_OK;
}

/* A sum over the states after each step is an integral that ends half a step late, so the time
 * dilation needs the objectives there. */
static mss_status flow_directions(const Linearised *group, const FlowDirections *out,
                                  Error *error) {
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

/* ---- Tangents and adjoints: the user's own, or else differences of calls. */

/* `count` vectors on each of `width` segments from `first` on. */
typedef struct {
    const SteppedGroup *group;
    size_t first, width, count;
    double *vectors;
    const size_t *forced; /* (count) the parameter or the objective of each, or NULL */
    double *sums; /* of each vector: a tangent's integrals, an adjoint's parameter sums, or NULL */
} StepperPass;

static size_t forced_at(const StepperPass *pass, size_t k) {
    return pass->forced ? pass->forced[k % pass->count] : UNFORCED;
}

static size_t segment_at(const StepperPass *pass, size_t k) {
    return pass->first + k / pass->count;
}

static void rescale(const Propagator *p, bool divide, double *vector) {
    Units units = p->dynamics.units;
    for (size_t i = 0; units.scaled && i < p->n; i++)
        vector[i] = divide ? vector[i] / units.scales[i] : vector[i] * units.scales[i];
}

/* An entry that has never moved is part of the problem, and no perturbation may change it. */
static void hold_fixed_entries(const StepperPass *pass) {
    const SteppedGroup *group = pass->group;
    const StepperLog *log = group->base.propagator.dynamics.log;
    size_t n = group->base.propagator.n;
    for (size_t k = 0; log->fixed_count && k < pass->width * pass->count; k++) {
        size_t first = segment_at(pass, k) * n;
        for (size_t i = 0; i < n; i++)
            if (group->starts[first + i] == log->fixed[i] &&
                group->base.ends[first + i] == log->fixed[i])
                pass->vectors[k * n + i] = 0;
    }
}

/* Each vector becomes a moved state, and then the difference of its end from the segment's own. */
static mss_status run_differences(const StepperPass *pass, Error *error) {
    const SteppedGroup *group = pass->group;
    const Propagator *p = &group->base.propagator;
    size_t n = p->n, total = pass->width * pass->count, width = p->dynamics.model->parameter_count,
           all = p->dynamics.model->objective_count;
    SCOPED double *memory = new_doubles(total, width + 1 + all);
    if (!memory) return OUT_OF_MEMORY(error);
    double *steps = memory + total * width, *sums = steps + total;
    for (size_t k = 0; k < total; k++) {
        const double *start = group->starts + segment_at(pass, k) * n;
        double *v = pass->vectors + k * n;
        double step = steps[k] =
            tangent_step(p->dynamics, p->dynamics.log->difference, start, v, forced_at(pass, k));
        rescale(p, false, v);
        for (size_t i = 0; i < n; i++) v[i] = start[i] + step * v[i];
        copy_doubles(memory + k * width, p->dynamics.parameters, width);
        if (forced_at(pass, k) != UNFORCED)
            move_parameter(p->dynamics.ties, forced_at(pass, k), step, memory + k * width);
    }
    TRY(make_calls(
        p, (StepperCalls){total, tick_count(p, p->duration), memory, pass->vectors, sums, NULL},
        error));
    for (size_t k = 0; k < total; k++) {
        const double *end = group->base.ends + segment_at(pass, k) * n,
                     *own = group->sums + segment_at(pass, k) * all;
        double *v = pass->vectors + k * n, inverse = 1 / steps[k];
        for (size_t i = 0; i < n; i++) v[i] = (v[i] - end[i]) * inverse;
        rescale(p, true, v);
        for (size_t j = 0; pass->sums && j < all; j++)
            pass->sums[k * all + j] = (sums[k * all + j] - own[j]) * inverse * p->tick;
    }
    return MSS_OK;
}

/* The user's own callback on vector k, forwards or backwards. */
static mss_status call_own(const StepperPass *pass, size_t k, bool backwards, Error *error) {
    const Propagator *p = &pass->group->base.propagator;
    const mss_model *model = p->dynamics.model;
    size_t width = model->parameter_count, all = model->objective_count,
           steps = tick_count(p, p->duration), forced = forced_at(pass, k);
    SCOPED double *by_parameter = new_zeros(width + all, 1),
                  *work = new_doubles(model->work_size, 1);
    if (!by_parameter || !work) return OUT_OF_MEMORY(error);
    double *v = pass->vectors + k * p->n;
    const double *start = pass->group->starts + segment_at(pass, k) * p->n;
    mss_call call = {model, p->dynamics.parameters, work};
    TRY(begin_call(p, error));
    double *by_objective = by_parameter + width;
    if (forced != UNFORCED && backwards) by_objective[forced] = p->tick;
    if (forced != UNFORCED && !backwards) move_parameter(p->dynamics.ties, forced, 1, by_parameter);
    rescale(p, backwards, v);
    const char *reason =
        backwards ? model->step_adjoint(&call, steps, start, by_objective, v, by_parameter)
                  : model->step_tangent(&call, steps, start, by_parameter, v, by_objective);
    TRY(finish_call(p, 1, steps, reason, error));
    rescale(p, !backwards, v);
    if (pass->sums && backwards)
        add_total_derivatives(p->dynamics.ties, width, by_parameter, pass->sums + k * width);
    for (size_t j = 0; pass->sums && !backwards && j < all; j++)
        pass->sums[k * all + j] = p->tick * by_objective[j];
    return MSS_OK;
}

static mss_status own_tangent(void *context, size_t k, Error *error) {
    return call_own(context, k, false, error);
}

static mss_status own_adjoint(void *context, size_t k, Error *error) {
    return call_own(context, k, true, error);
}

static mss_status carry_forwards(StepperPass pass, Error *error) {
    const Propagator *p = &pass.group->base.propagator;
    const mss_model *model = p->dynamics.model;
    size_t total = pass.width * pass.count;
    hold_fixed_entries(&pass);
    if (model->step_tangent) return parallel_for(p->control, total, own_tangent, &pass, error);
    return run_differences(&pass, error);
}

/* From the tangents of each unit vector and parameter. columns is (N + P, N + objectives). */
static mss_status transpose_tangents(const StepperPass *pass, size_t segment, size_t *forced,
                                     double *columns, Error *error) {
    const Propagator *p = &pass->group->base.propagator;
    size_t n = p->n, width = p->dynamics.model->parameter_count,
           all = p->dynamics.model->objective_count;
    size_t count = n + (pass->sums ? width : 0);
    double *integrals = columns + count * n, *products = integrals + count * all;
    zero_doubles(columns, count * n);
    for (size_t c = 0; c < count; c++) forced[c] = c < n ? UNFORCED : c - n;
    for (size_t c = 0; c < n; c++) columns[c * n + c] = 1;
    TRY(carry_forwards(
        (StepperPass){pass->group, pass->first + segment, 1, count, columns, forced, integrals},
        error));
    for (size_t k = segment * pass->count; k < (segment + 1) * pass->count; k++) {
        multiply(A_BT, 1, count, n, 1, pass->vectors + k * n, columns, 0, products);
        for (size_t c = 0; forced_at(pass, k) != UNFORCED && c < count; c++)
            products[c] += integrals[c * all + forced_at(pass, k)];
        copy_doubles(pass->vectors + k * n, products, n);
        if (pass->sums) add_scaled(width, 1, products + n, pass->sums + k * width);
    }
    return MSS_OK;
}

static mss_status carry_backwards(StepperPass pass, Error *error) {
    const Propagator *p = &pass.group->base.propagator;
    const mss_model *model = p->dynamics.model;
    if (model->step_adjoint) {
        TRY(parallel_for(p->control, pass.width * pass.count, own_adjoint, &pass, error));
        hold_fixed_entries(&pass);
        return MSS_OK;
    }
    size_t count = p->n + model->parameter_count;
    SCOPED size_t *forced = new_array(count, sizeof *forced);
    SCOPED double *columns = new_doubles(count, p->n + model->objective_count + 1);
    if (!forced || !columns) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < pass.width; i++)
        TRY(transpose_tangents(&pass, i, forced, columns, error));
    return MSS_OK;
}

static mss_status tangent(const Linearised *group, size_t count, double *vectors,
                          const size_t *parameters, Error *error) {
    return carry_forwards((StepperPass){(const SteppedGroup *)group, 0, group->count, count,
                                        vectors, parameters, NULL},
                          error);
}

static mss_status adjoint(const Linearised *group, size_t count, double *vectors,
                          AdjointSources sources, Error *error) {
    return carry_backwards((StepperPass){(const SteppedGroup *)group, 0, group->count, count,
                                         vectors, sources.objectives, sources.parameter_sums},
                           error);
}

static mss_status tangent_in(Linearised *group, size_t segment, size_t count, double *vectors,
                             const size_t *parameters, double *integrals, Error *error) {
    return carry_forwards(
        (StepperPass){(SteppedGroup *)group, segment, 1, count, vectors, parameters, integrals},
        error);
}

static mss_status adjoint_in(Linearised *group, size_t segment, size_t count, double *vectors,
                             AdjointSources sources, Error *error) {
    return carry_backwards((StepperPass){(SteppedGroup *)group, segment, 1, count, vectors,
                                         sources.objectives, sources.parameter_sums},
                           error);
}

static const PropagatorType stepper_type = {.scheme = scheme,
                                            .prepare = prepare,
                                            .cost = cost,
                                            .fastest_rate = fastest_rate,
                                            .open_integrator = open_integrator,
                                            .integrate = integrate,
                                            .velocity = velocity,
                                            .close_integrator = close_integrator,
                                            .advance = advance,
                                            .linearise = linearise,
                                            .drop = drop,
                                            .tangent = tangent,
                                            .adjoint = adjoint,
                                            .tangent_in = tangent_in,
                                            .adjoint_in = adjoint_in,
                                            .flow_directions = flow_directions};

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
                        .can = {.exact_tangent = model->step_tangent,
                                .fast_adjoint = model->step_tangent && model->step_adjoint,
                                .own_adjoint = model->step_adjoint},
                        .duration = duration};
}
