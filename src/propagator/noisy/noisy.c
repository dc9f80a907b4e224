/* The tape puts a kick before each step of a flow's scheme. A map's scheme is the kick alone. */
#include "propagator/noisy/noisy.h"

#include "base/linalg.h"
#include "propagator/blocks/blocks.h"
#include "propagator/ode/ode.h"

static void iterate(Stepping *s, double *stages) {
    s->kicker.code->kick(&s->kicker, stages, stages + s->evaluator.n * LANES);
}

static void tangent(Stepping *s, const double *stages, size_t parameter, double *v) {
    (void)stages;
    kick_tangent(&s->kicker, parameter, v);
}

static void adjoint(Stepping *s, const double *stages, AdjointTerms terms, double *w) {
    kick_adjoint(&s->kicker, terms.parameter_sums, w);
    if (terms.objective != UNFORCED)
        add_objective_gradient(&s->evaluator, stages, terms.objective, 1, w, 1,
                               terms.parameter_sums);
}

static const double WEIGHTS[] = {1};
static const SchemeCode iteration_scheme = {
    .traits = {.name = "map", .order = 1, .stable_step = INFINITY, .accuracy = 2e-4, .cost = 1},
    .stage_count = 1,
    .weights = WEIGHTS,
    .advance = iterate,
    .tangent = tangent,
    .adjoint = adjoint};

static const Scheme *map_scheme(const char *name) {
    (void)name;
    return &iteration_scheme.traits;
}

/* The name of an adaptive integrator stands for the explicit scheme. */
static const Scheme *flow_scheme(const char *name) {
    return ode_scheme(ode_scheme(name) ? name : "rk4");
}

static mss_status prepare(Propagator *p, Error *error) {
    p->steps = tick_count(p, p->duration);
    return ode_type.prepare(p, error);
}

static void release(Propagator *p) {
    ode_type.release(p);
}

static mss_status fastest_rate(const Propagator *p, size_t count, const double *states,
                               double *rate, Error *error) {
    *rate = 1;
    return p->discrete ? MSS_OK : ode_type.fastest_rate(p, count, states, rate, error);
}

/* ---- One trajectory. */

typedef struct {
    Integrator base;
    Propagator p; /* with its scheme */
    mss_call call;
    double *start; /* (N) */
} NoisyIntegrator;

static void close_integrator(Integrator *integrator) {
    free(((NoisyIntegrator *)integrator)->call.work);
    free(integrator);
}

static mss_status open_integrator(const Propagator *p, const char *name, Integrator **integrator,
                                  Error *error) {
    const mss_model *model = p->dynamics.model;
    NoisyIntegrator *own = malloc(sizeof *own);
    double *work = own ? new_doubles(model->work_size + p->n, 1) : NULL;
    *integrator = work ? &own->base : NULL;
    if (!work) {
        free(own);
        return OUT_OF_MEMORY(error);
    }
    *own = (NoisyIntegrator){
        {.type = p->type}, *p, {model, p->dynamics.parameters, work}, work + model->work_size};
    own->p.scheme = p->type->scheme(name);
    return MSS_OK;
}

/* Far from the attractor, as at a start, the usual steps may be unstable. Each half of the time is
 * then tried by itself, so that the steps are short only where they must be. */
static mss_status cross(Propagator p, size_t depth, double *start, double *u, Error *error) {
    enum { DEEPEST = 64 };
    copy_doubles(start, u, p.n);
    TRY(blocks_advance(&p, 1, &p.dynamics.parameters, u, NULL, error));
    if (is_bounded(p.n, u)) return MSS_OK;
    if (p.discrete || depth == DEEPEST) return blow_up(p.n, start, error);
    copy_doubles(u, start, p.n);
    p.duration /= 2, p.steps = size_max(ceil_div(p.steps, 2), 2 * (size_t)MIN_STEPS);
    TRY(cross(p, depth + 1, start, u, error));
    return cross(p, depth + 1, start, u, error);
}

static mss_status integrate(Integrator *integrator, Stretch *stretch, double *u, Error *error) {
    NoisyIntegrator *own = (NoisyIntegrator *)integrator;
    Propagator plain = own->p, fixed;
    size_t wanted = tick_count(&plain, stretch->duration),
           steps = stretch->max_steps ? size_min(wanted, stretch->max_steps) : wanted;
    plain.duration = steps == wanted ? stretch->duration : (double)steps * plain.tick;
    stretch->step = plain.tick, stretch->elapsed = 0;

    TRY(discretise(&plain, plain.scheme, steps, u, &fixed, error));
    mss_status status = cross(fixed, 0, own->start, u, error);
    propagator_free(&fixed);
    if (status == MSS_OK) stretch->elapsed = plain.duration;
    return status;
}

/* Without the noise. */
static void velocity(Integrator *integrator, const double *u, double *rate) {
    const NoisyIntegrator *own = (NoisyIntegrator *)integrator;
    own->call.model->rhs(&own->call, u, rate);
    if (own->p.discrete) add_scaled(own->p.n, -1, u, rate);
}

#define NOISY                                                                                      \
    .prepare = prepare, .release = release, .fastest_rate = fastest_rate,                          \
    .open_integrator = open_integrator, .integrate = integrate, .velocity = velocity,              \
    .close_integrator = close_integrator, IN_BLOCKS, .flow_directions = blocks_flow_directions

static const PropagatorType flow_type = {.scheme = flow_scheme, NOISY},
                            map_type = {.scheme = map_scheme, NOISY};

Propagator noisy_propagator(Dynamics dynamics, double duration, const Control *control) {
    Propagator p = ode_propagator(dynamics, duration, control);
    p.discrete = dynamics.model->discrete;
    p.type = p.discrete ? &map_type : &flow_type;
    p.tick = p.discrete;
    p.can.implicit_steps &= !p.discrete;
    return p;
}
