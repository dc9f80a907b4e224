#include "propagator/adaptive/route.h"

#include "base/linalg.h"
#include "propagator/adaptive/collocation.h"

mss_status route_init(Route *route, const Propagator *p, Error *error) {
    *route = (Route){*p, .new_regime = true};
    radau_tableau(&route->radau);
    return read_tableau(gsl_odeiv2_step_rk8pd, &route->explicit_rule) ? MSS_OK
                                                                      : OUT_OF_MEMORY(error);
}

void route_free(Route *route) {
    for (Leg *leg = route->legs; leg && leg < route->legs + route->count; leg++) {
        free(leg->states);
        free(leg->own_regime);
        free(leg->saltation);
    }
    free(route->legs);
    route->legs = NULL, route->count = 0;
}

/* Each step guesses that the rest of the way is straight. */
static bool retrace_in(Leg *leg, const Solver *s, Collocation *c, Jacobian *jacobian) {
    enum { MISMATCH = 30 };
    size_t n = c->n;
    double *start = leg->states;
    for (size_t left = leg->steps; left; left--, start += c->size) {
        for (size_t stage = 0; stage < RADAU_STAGES; stage++) {
            double share = ((double)stage + 0.5) / (double)(RADAU_STAGES * left);
            for (size_t i = 0; i < n; i++)
                start[(stage + 1) * n + i] = start[i] + share * (s->u[i] - start[i]);
        }
        if (!find_stages(c, jacobian, start, leg->duration / (double)leg->steps, s->weights,
                         start + n))
            return false;
    }
    /* Across a kink errors fall slowly, and by then they are small. */
    for (size_t i = 0; leg->steps < 16 && i < n; i++)
        if (!(fabs(start[i] - s->u[i]) <= MISMATCH * s->weights[i])) return false;
    return true;
}

static mss_status retrace(Leg *leg, const Solver *s, Collocation *c, Jacobian *jacobian,
                          Error *error) {
    enum { MOST_STEPS = 256 };
    for (; leg->steps <= MOST_STEPS; leg->steps *= 2) {
        free(leg->states);
        leg->states = new_doubles(1 + leg->steps * RADAU_STAGES, c->n);
        if (!leg->states) return OUT_OF_MEMORY(error);
        copy_doubles(leg->states, s->before, c->n);
        if (retrace_in(leg, s, c, jacobian)) return MSS_OK;
    }
    return FAIL(error, MSS_FAILED,
                "a stiff step has no derivative; look for a jump or a root in f, and smooth it");
}

static mss_status fill_leg(const Route *route, Leg *leg, const Solver *s, Error *error) {
    if (!is_dense(leg->kind)) {
        leg->states = new_doubles(s->p.n, 1);
        if (!leg->states) return OUT_OF_MEMORY(error);
        copy_doubles(leg->states, s->before, s->p.n);
        return MSS_OK;
    }
    Collocation c;
    Jacobian jacobian = {0};
    mss_status status = collocation_init(&c, &route->radau, s->p.n, error);
    if (status == MSS_OK) status = jacobian_init(&jacobian, leg->regime->smooth, error);
    if (status == MSS_OK) status = retrace(leg, s, &c, &jacobian, error);
    jacobian_free(&jacobian);
    collocation_free(&c);
    return status;
}

/* Implicit-explicit steps of about one length share a leg, which has one Jacobian. */
static bool joins(const Leg *last, const Solver *s) {
    enum { MOST_STEPS = 8 };
    double ratio = s->taken * (double)last->steps / last->duration;
    return s->kind == IMEX_STEPS && last->kind == IMEX_STEPS && last->steps < MOST_STEPS &&
           ratio > 0.7 && ratio < 1.4;
}

static mss_status add_leg(Route *route, const Solver *s, Error *error) {
    Leg *last = route->new_regime ? NULL : &route->legs[route->count - 1];
    if (last && joins(last, s)) {
        last->steps++, last->duration += s->taken;
        return MSS_OK;
    }
    Leg leg = {s->kind, 1, s->taken, .regime = last ? last->regime : NULL};
    if (last && is_dense(s->kind) && is_dense(last->kind)) leg.steps = ceil_div(last->steps, 2);
    if (!route->legs || route->count == route->room) {
        Leg *larger = realloc(route->legs, (2 * route->room + 16) * sizeof *larger);
        if (!larger) return OUT_OF_MEMORY(error);
        route->legs = larger, route->room = 2 * route->room + 16;
    }
    if (!leg.regime) leg.regime = leg.own_regime = regime_copy(s->regime, s->regime->numbers);
    route->legs[route->count++] = leg;
    return leg.regime ? fill_leg(route, &route->legs[route->count - 1], s, error)
                      : OUT_OF_MEMORY(error);
}

mss_status route_extend(Route *route, Solver *s, Error *error) {
    TRY(add_leg(route, s, error));
    route->new_regime = s->at_event;
    return s->at_event ? solver_cross(s, &route->legs[route->count - 1].saltation, error) : MSS_OK;
}
