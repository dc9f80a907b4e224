#include "propagator/map/map.h"

#include "base/linalg.h"
#include "propagator/blocks/blocks.h"
#include "propagator/map/iteration.h"

static const Scheme *scheme(const char *name) {
    (void)name;
    return &iteration_scheme.traits;
}

static mss_status prepare(Propagator *p, Error *error) {
    (void)error;
    p->steps = (size_t)p->duration;
    return MSS_OK;
}

static void release(Propagator *p) {
    (void)p;
}

/* Nothing happens faster than an iteration. */
static mss_status fastest_rate(const Propagator *p, size_t count, const double *states,
                               double *rate, Error *error) {
    (void)p, (void)count, (void)states, (void)error;
    *rate = 1;
    return MSS_OK;
}

typedef struct {
    Integrator base;
    mss_call call;
    const Control *control;
    double *next; /* (N) */
} Iterator;

static void close_integrator(Integrator *integrator) {
    Iterator *iterator = (Iterator *)integrator;
    free(iterator->call.work);
    free(iterator->next);
    free(iterator);
}

static mss_status open_integrator(const Propagator *p, const char *name, Integrator **integrator,
                                  Error *error) {
    (void)name;
    const mss_model *model = p->dynamics.model;
    Iterator *iterator = malloc(sizeof *iterator);
    *integrator = NULL;
    if (!iterator) return OUT_OF_MEMORY(error);
    *iterator = (Iterator){{.type = p->type},
                           {model, p->dynamics.parameters, new_doubles(model->work_size, 1)},
                           p->control,
                           new_doubles(p->n, 1)};
    if (iterator->call.work && iterator->next) {
        *integrator = &iterator->base;
        return MSS_OK;
    }
    close_integrator(&iterator->base);
    return OUT_OF_MEMORY(error);
}

static mss_status trace(Integrator *integrator, Stretch *stretch, double *u, Error *error) {
    Iterator *iterator = (Iterator *)integrator;
    const mss_model *model = iterator->call.model;
    size_t n = model->state_size;
    stretch->step = 1;
    stretch->elapsed = 0;
    for (size_t done = 0; stretch->elapsed < stretch->duration; stretch->elapsed = (double)++done) {
        if (stretch->max_steps && done == stretch->max_steps) break;
        if (control_stopped(iterator->control)) return PAUSED(error);
        model->rhs(&iterator->call, u, iterator->next);
        if (!is_bounded(n, iterator->next)) return blow_up(n, u, error);
        copy_doubles(u, iterator->next, n);
    }
    return MSS_OK;
}

static void velocity(Integrator *integrator, const double *u, double *rate) {
    const mss_call *call = &((Iterator *)integrator)->call;
    call->model->rhs(call, u, rate);
    add_scaled(call->model->state_size, -1, u, rate);
}

static const PropagatorType map_type = {.scheme = scheme,
                                        .prepare = prepare,
                                        .release = release,
                                        .cost = blocks_cost,
                                        .fastest_rate = fastest_rate,
                                        .open_integrator = open_integrator,
                                        .integrate = trace,
                                        .velocity = velocity,
                                        .close_integrator = close_integrator,
                                        .advance = blocks_advance,
                                        .linearise = blocks_linearise,
                                        .drop = blocks_drop,
                                        .tangent = blocks_tangent,
                                        .adjoint = blocks_adjoint,
                                        .tangent_in = blocks_tangent_in,
                                        .adjoint_in = blocks_adjoint_in};

Propagator map_propagator(Dynamics dynamics, double duration, const Control *control) {
    const mss_model *model = dynamics.model;
    return (Propagator){.type = &map_type,
                        .dynamics = dynamics,
                        .control = control,
                        .n = model->state_size,
                        .group_size = LANES,
                        .tick = 1,
                        .discrete = true,
                        .can = {true, has_tangent(model), has_tangent(model) && has_adjoint(model),
                                has_tangent(model) && has_adjoint(model), false},
                        .duration = duration};
}
