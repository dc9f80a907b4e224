#include "propagator/adaptive/adaptive.h"

#include "base/linalg.h"
#include "propagator/adaptive/route.h"
#include "propagator/ode/ode.h"

/* ---- Trajectories. */

/* The route may be NULL. */
static mss_status follow(Solver *s, Stretch *stretch, Route *route, Error *error) {
    static const double MOST_STEPS = 2e6, MOST_RECORDED = 1e8; /* numbers */
    double most = route ? fmin(MOST_STEPS, MOST_RECORDED / (double)s->p.n) : MOST_STEPS;
    stretch->elapsed = 0;
    for (size_t steps = 0; stretch->elapsed < stretch->duration; steps++) {
        if (stretch->max_steps && steps == stretch->max_steps) break;
        if ((double)steps > most)
            return FAIL(error, MSS_FAILED,
                        "a time of %.3g takes over %.0g steps; if a switch chatters ever faster, "
                        "smooth it, as with tanh, or else use a shorter time.segment",
                        stretch->duration, most);
        double left = stretch->duration - stretch->elapsed;
        TRY(solver_step(s, left, error));
        if (route) TRY(route_extend(route, s, error));
        stretch->elapsed = s->taken < left ? stretch->elapsed + s->taken : stretch->duration;
    }
    stretch->step = s->next;
    return MSS_OK;
}

mss_status solver_advance(Solver *s, double duration, Error *error) {
    return follow(s, &(Stretch){.duration = duration}, NULL, error);
}

typedef struct {
    Integrator base;
    Solver solver;
} SolverIntegrator;

static void close_integrator(Integrator *base) {
    solver_free(&((SolverIntegrator *)base)->solver);
    free(base);
}

/* The solver chooses its own method. */
static mss_status open_integrator(const Propagator *p, const char *name, Integrator **base,
                                  Error *error) {
    (void)name;
    SolverIntegrator *integrator = new_array(1, sizeof *integrator);
    *base = NULL;
    if (!integrator) return OUT_OF_MEMORY(error);
    integrator->base.type = p->type;
    mss_status status = solver_init(&integrator->solver, p, p->tolerance, false, error);
    if (status == MSS_OK)
        *base = &integrator->base;
    else
        close_integrator(&integrator->base);
    return status;
}

static mss_status integrate(Integrator *base, Stretch *stretch, double *u, Error *error) {
    Solver *s = &((SolverIntegrator *)base)->solver;
    TRY(solver_start(s, u, stretch->step, error));
    TRY(follow(s, stretch, NULL, error));
    copy_doubles(u, s->u, s->p.n);
    return MSS_OK;
}

static void velocity(Integrator *base, const double *u, double *rate) {
    Solver *s = &((SolverIntegrator *)base)->solver;
    Error reason;
    if (solver_start(s, u, 1, &reason) != MSS_OK && is_out_of_memory(&reason))
        base->first_failure = MSS_FAILED, base->reason = reason;
    copy_doubles(rate, s->rate, s->p.n);
}

/* A segment from u, in place. integrals and route may be NULL, and flow (N + all objectives) gets f
 * and the objectives at its end. */
static mss_status take_segment(const Propagator *p, double *u, double *integrals, Route *route,
                               double *flow, Error *error) {
    size_t all = p->dynamics.model->objective_count;
    SCOPED_BY(solver_free) Solver s = {0};
    TRY(solver_init(&s, p, p->tolerance, integrals || route, error));
    TRY(solver_start(&s, u, 0, error));
    TRY(follow(&s, &(Stretch){.duration = p->duration}, route, error));
    copy_doubles(u, s.u, p->n);
    if (integrals) copy_doubles(integrals, s.integrals, all);
    if (flow) copy_doubles(flow, s.rate, p->n), copy_doubles(flow + p->n, s.objectives, all);
    return MSS_OK;
}

static mss_status advance(const Propagator *p, size_t count, const double *const *parameters,
                          double *states, double *integrals, Error *error) {
    size_t all = p->dynamics.model->objective_count;
    Propagator own = *p;
    for (size_t k = 0; k < count; k++) {
        double *u = states + k * p->n, *sums = integrals ? integrals + k * all : NULL;
        own.dynamics.parameters = parameters[k];
        mss_status status = take_segment(&own, u, sums, NULL, NULL, error);
        if (status != MSS_FAILED || is_out_of_memory(error)) {
            TRY(status);
            continue;
        }
        for (size_t i = 0; i < p->n; i++) u[i] = NAN;
        for (size_t j = 0; sums && j < all; j++) sums[j] = NAN;
    }
    return MSS_OK;
}

mss_status equivalent_steps(const Propagator *p, const double *state, size_t *steps, Error *error) {
    Solver s;
    mss_status status = solver_init(&s, p, p->tolerance, false, error);
    if (status == MSS_OK) status = solver_start(&s, state, 0, error);
    if (status == MSS_OK) status = solver_advance(&s, p->duration, error);
    /* Equal steps take a whole group at once. */
    *steps = (size_t)fmin(
        fmax(s.work * (double)p->group_size / (double)(p->n + CALL_OVERHEAD), MIN_STEPS),
        MAX_STEPS);
    solver_free(&s);
    return status;
}

/* ---- Perturbations. */

typedef struct {
    Linearised base;
    double *flows; /* (count, N + all objectives) at the ends */
    Route routes[];
} RouteGroup;

static void drop(Linearised *base) {
    RouteGroup *group = (RouteGroup *)base;
    for (size_t k = 0; k < base->count; k++) route_free(&group->routes[k]);
    free(base->ends);
    free(group);
}

static mss_status linearise(const Propagator *p, size_t count, const double *starts,
                            Interiors interiors, double *integrals, Linearised **result,
                            Error *error) {
    (void)interiors;
    size_t n = p->n, all = p->dynamics.model->objective_count;
    RouteGroup *group = new_array(1, sizeof *group + count * sizeof(Route));
    *result = NULL;
    if (!group) return OUT_OF_MEMORY(error);
    group->base = (Linearised){*p, count, new_doubles(count, 2 * n + all), 1};
    mss_status status = group->base.ends ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t k = 0; status == MSS_OK && k < count; k++) {
        group->flows = group->base.ends + count * n;
        copy_doubles(group->base.ends + k * n, starts + k * n, n);
        status = route_init(&group->routes[k], p, error);
        if (status == MSS_OK)
            status =
                take_segment(p, group->base.ends + k * n, integrals ? integrals + k * all : NULL,
                             &group->routes[k], group->flows + k * (n + all), error);
    }
    if (status == MSS_OK)
        *result = &group->base;
    else
        drop(&group->base);
    return status;
}

/* Multiplies vectors by the scales, or divides them. */
static void convert(const Propagator *p, bool divides, size_t count, double *vectors) {
    const Units *units = &p->dynamics.units;
    for (size_t k = 0; units->scaled && k < count * p->n; k++)
        vectors[k] =
            divides ? vectors[k] / units->scales[k % p->n] : vectors[k] * units->scales[k % p->n];
}

/* One segment's vectors, which go in batches. */
typedef struct {
    const Linearised *group;
    size_t segment, count, batch;
    bool backwards;
    double *vectors;
    const size_t *forced;
    double *sums; /* the integrals, or the parameter sums */
} RoutePass;

static mss_status carry_batch(void *context, size_t index, Error *error) {
    const RoutePass *pass = context;
    const Propagator *p = &pass->group->propagator;
    const Route *route = &((const RouteGroup *)pass->group)->routes[pass->segment];
    const mss_model *model = p->dynamics.model;
    size_t first = index * pass->batch, count = size_min(pass->batch, pass->count - first);
    double *vectors = pass->vectors + first * p->n;
    double *sums = pass->sums ? pass->sums + first * (pass->backwards ? model->parameter_count
                                                                      : model->objective_count)
                              : NULL;
    const size_t *forced = pass->forced ? pass->forced + first : NULL;
    convert(p, pass->backwards, count, vectors);
    TRY(pass->backwards
            ? route_adjoint(route, count, vectors, (AdjointSources){forced, sums}, error)
            : route_tangent(route, count, vectors, forced, sums, error));
    convert(p, !pass->backwards, count, vectors);
    return MSS_OK;
}

/* All vectors of a small system share each factor. */
static mss_status carry(RoutePass pass, Error *error) {
    enum { SMALL = 64 };
    const Propagator *p = &pass.group->propagator;
    pass.batch = p->n <= SMALL ? SMALL : SMALLEST_GROUP;
    return parallel_for(p->control, ceil_div(pass.count, pass.batch), carry_batch, &pass, error);
}

static mss_status tangent_in(Linearised *group, size_t segment, size_t count, double *vectors,
                             const size_t *parameters, double *integrals, Error *error) {
    return carry((RoutePass){group, segment, count, 0, false, vectors, parameters, integrals},
                 error);
}

static mss_status adjoint_in(Linearised *group, size_t segment, size_t count, double *vectors,
                             AdjointSources sources, Error *error) {
    return carry((RoutePass){group, segment, count, 0, true, vectors, sources.objectives,
                             sources.parameter_sums},
                 error);
}

static mss_status tangent(const Linearised *group, size_t count, double *vectors,
                          const size_t *parameters, Error *error) {
    for (size_t k = 0; k < group->count; k++)
        TRY(carry((RoutePass){group, k, count, 0, false, vectors + k * count * group->propagator.n,
                              parameters, NULL},
                  error));
    return MSS_OK;
}

static mss_status adjoint(const Linearised *group, size_t count, double *vectors,
                          AdjointSources sources, Error *error) {
    size_t width = count * group->propagator.dynamics.model->parameter_count;
    for (size_t k = 0; k < group->count; k++)
        TRY(carry((RoutePass){group, k, count, 0, true, vectors + k * count * group->propagator.n,
                              sources.objectives,
                              sources.parameter_sums ? sources.parameter_sums + k * width : NULL},
                  error));
    return MSS_OK;
}

static mss_status flow_directions(const Linearised *group, const FlowDirections *out,
                                  Error *error) {
    (void)error;
    const Propagator *p = &group->propagator;
    size_t n = p->n, all = p->dynamics.model->objective_count;
    for (size_t k = 0; k < group->count; k++) {
        const double *flow = ((const RouteGroup *)group)->flows + k * (n + all);
        double *direction = out->directions + k * n;
        copy_doubles(direction, flow, n);
        convert(p, true, 1, direction);
        out->speeds[k] = norm(n, direction);
        scale_by(n, out->speeds[k] > 0 ? 1 / out->speeds[k] : 0, direction);
        copy_doubles(out->objectives + k * all, flow + n, all);
    }
    return MSS_OK;
}

/* ---- What is the same as in equal steps. */

Propagator with_equal_steps(const Propagator *p) {
    Propagator plain = *p, fresh = ode_propagator(p->dynamics, p->duration, p->control);
    plain.type = fresh.type, plain.can = fresh.can, plain.tolerance = 0;
    return plain;
}

static mss_status prepare(Propagator *p, Error *error) {
    (void)p, (void)error;
    return MSS_OK;
}

/* Unless its steps count the work already, one segment at a time takes about this much longer. */
static Cost cost(const Propagator *p, Interiors interiors) {
    enum { SLOWER = 30 };
    Propagator plain = with_equal_steps(p);
    if (p->can.only_adaptive) plain.steps = ceil_div(plain.steps, SLOWER);
    Cost result = plain.type->cost(&plain, interiors);
    result.work *= SLOWER;
    return result;
}

static mss_status fastest_rate(const Propagator *p, size_t count, const double *states,
                               double *rate, Error *error) {
    Propagator plain = with_equal_steps(p);
    return plain.type->fastest_rate(&plain, count, states, rate, error);
}

static const PropagatorType adaptive_type = {.scheme = ode_scheme,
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

Propagator adaptive_propagator(const Propagator *p, double tolerance) {
    Propagator adaptive = *p;
    adaptive.type = &adaptive_type, adaptive.tolerance = fmin(tolerance, LOOSEST_LINEARISED);
    adaptive.can.implicit_steps = false;
    return adaptive;
}
