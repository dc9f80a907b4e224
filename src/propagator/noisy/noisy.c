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

static mss_status prepare(Propagator *p, Error *error) {
    if (p->discrete) p->scheme = &iteration_scheme.traits;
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

/* The name is that of a scheme, or else stands for the explicit one. */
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
    own->p.scheme = ode_scheme(ode_scheme(name) ? name : "rk4");
    return MSS_OK;
}

/* Far from the attractor, as at a start, the usual steps may be unstable. */
static mss_status cross(Propagator *p, const double *start, double *u, Error *error) {
    enum { MOST_DOUBLINGS = 16 };
    for (size_t doublings = 0;; doublings++, p->steps *= 2) {
        copy_doubles(u, start, p->n);
        TRY(blocks_advance(p, 1, &p->dynamics.parameters, u, NULL, error));
        if (is_bounded(p->n, u)) return MSS_OK;
        if (p->discrete || doublings == MOST_DOUBLINGS || p->steps > MAX_STEPS / 2 / p->n)
            return blow_up(p->n, start, error);
    }
}

static mss_status integrate(Integrator *integrator, Stretch *stretch, double *u, Error *error) {
    NoisyIntegrator *own = (NoisyIntegrator *)integrator;
    Propagator plain = own->p, fixed;
    size_t wanted = tick_count(&plain, stretch->duration),
           steps = stretch->max_steps ? size_min(wanted, stretch->max_steps) : wanted;
    plain.duration = steps == wanted ? stretch->duration : (double)steps * plain.tick;
    stretch->step = plain.tick, stretch->elapsed = 0;
    copy_doubles(own->start, u, plain.n);
    TRY(discretise(&plain, plain.scheme, steps, u, &fixed, error));
    mss_status status = cross(&fixed, own->start, u, error);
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

static const PropagatorType noisy_type = {.scheme = ode_scheme,
                                          .prepare = prepare,
                                          .release = release,
                                          .cost = tape_cost,
                                          .fastest_rate = fastest_rate,
                                          .open_integrator = open_integrator,
                                          .integrate = integrate,
                                          .velocity = velocity,
                                          .close_integrator = close_integrator,
                                          .advance = blocks_advance,
                                          .linearise = blocks_linearise,
                                          .drop = blocks_drop,
                                          .tangent = blocks_tangent,
                                          .adjoint = blocks_adjoint,
                                          .tangent_in = blocks_tangent_in,
                                          .adjoint_in = blocks_adjoint_in,
                                          .flow_directions = blocks_flow_directions};

Propagator noisy_propagator(Dynamics dynamics, double duration, const Control *control) {
    Propagator p = ode_propagator(dynamics, duration, control);
    p.type = &noisy_type;
    p.discrete = dynamics.model->discrete;
    p.tick = p.discrete;
    p.can.implicit_steps &= !p.discrete;
    return p;
}
