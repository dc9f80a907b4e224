#include "propagator/adaptive/route.h"

#include "base/linalg.h"
#include "propagator/adaptive/collocation.h"
#include "propagator/ode/ode.h"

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

/* Dense steps are retraced in as many steps of collocation as it takes to end where they did. */
static mss_status fill_leg(const Route *route, Leg *leg, const Solver *s, Error *error) {
    enum { MOST_STEPS = 256 };
    bool dense = is_dense(leg->kind);
    SCOPED_BY(collocation_free) Collocation c = {0};
    SCOPED_BY(jacobian_free) Jacobian jacobian = {0};
    if (dense) TRY(collocation_init(&c, &route->radau, s->p.n, error));
    if (dense) TRY(jacobian_init(&jacobian, leg->regime->smooth, error));
    for (; leg->steps <= MOST_STEPS; leg->steps *= 2) {
        free(leg->states);
        leg->states = new_doubles(1 + dense * leg->steps * RADAU_STAGES, s->p.n);
        if (!leg->states) return OUT_OF_MEMORY(error);
        copy_doubles(leg->states, s->before, s->p.n);
        if (!dense || retrace_in(leg, s, &c, &jacobian)) return MSS_OK;
    }
    return FAIL(error, MSS_FAILED,
                "a stiff step has no derivative; look for a jump or a root in f, and smooth it");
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
    Leg *legs = grow_array(route->legs, route->count + 1, &route->room, sizeof *legs);
    if (!legs) return OUT_OF_MEMORY(error);
    route->legs = legs;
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

/* ---- Tangents and adjoints along a route. */

typedef struct {
    const Route *route;
    bool backwards;
    size_t n, count;
    double *vectors;      /* (count, N) */
    const size_t *forced; /* (count) the parameter or the objective of each, or NULL */

    /* Of the smooth system, which has more parameters and objectives than the user's. */
    size_t width, all;
    double *integrals; /* (count, all) of a tangent, or NULL */
    double *partials;  /* (count, width) of an adjoint, with the ties cut */
    double *totals;    /* (count, width) and with them */

    const Regime *regime;
    Jacobian jacobian;
    Collocation collocation;
    double *stages; /* (2 MOST_RK_STAGES, N) the states of an explicit step, and their rates */
    double *slopes, *sum; /* (MOST_RK_STAGES, count, N) and (count, N) */
} RouteSweep;

static size_t forcing_of(const RouteSweep *w, size_t k) {
    return w->forced ? w->forced[k] : UNFORCED;
}

static double *slopes_at(const RouteSweep *w, size_t stage) {
    return w->slopes + stage * w->count * w->n;
}

/* ---- What each stage adds, with the Jacobian at that stage. */

static void add_forcing(RouteSweep *w, double *vectors) {
    for (size_t k = 0; k < w->count; k++)
        if (forcing_of(w, k) != UNFORCED)
            add_parameter_column(&w->jacobian, w->forced[k], 1, vectors + k * w->n);
}

static void add_to_integrals(RouteSweep *w, double weight, const double *vectors) {
    if (w->integrals && weight != 0)
        add_objective_slopes(&w->jacobian, w->count, vectors, w->forced, weight, w->integrals);
}

static void add_sources(RouteSweep *w, double weight, double *vectors) {
    for (size_t k = 0; weight != 0 && k < w->count; k++)
        if (forcing_of(w, k) != UNFORCED)
            add_gradient(&w->jacobian, w->forced[k], weight, vectors + k * w->n,
                         w->partials + k * w->width);
}

static void add_to_partials(RouteSweep *w, const double *adjoint_rates) {
    if (w->totals) add_parameter_rows(&w->jacobian, w->count, adjoint_rates, w->partials);
}

/* ---- An explicit step. */

/* sum += scale * weights (count) times terms (count, size), in one pass over the memory. */
static void combine_rows(size_t count, size_t size, double scale, const double *weights,
                         const double *terms, double *restrict sum) {
    enum { RUN = 256 };
    for (size_t first = 0; first < size; first += RUN)
        for (size_t j = 0, end = size_min(first + RUN, size); j < count; j++) {
            double weight = scale * weights[j];
            if (weight == 0) continue;
#pragma omp simd
            for (size_t k = first; k < end; k++) sum[k] += weight * terms[j * size + k];
        }
}

static void find_explicit_stages(const RouteSweep *w, const Leg *leg) {
    const Tableau *t = &w->route->explicit_rule;
    const mss_call *call = &w->jacobian.evaluator.call;
    double *rates = w->stages + MOST_RK_STAGES * w->n;
    for (size_t i = 0; i < t->stages; i++) {
        copy_doubles(w->stages + i * w->n, leg->states, w->n);
        combine_rows(i, w->n, leg->duration, t->rows[i], rates, w->stages + i * w->n);
        call->model->rhs(call, w->stages + i * w->n, rates + i * w->n);
    }
}

static void explicit_tangent(RouteSweep *w, double step) {
    const Tableau *t = &w->route->explicit_rule;
    size_t size = w->count * w->n;
    for (size_t i = 0; i < t->stages; i++) {
        copy_doubles(w->sum, w->vectors, size);
        combine_rows(i, size, step, t->rows[i], w->slopes, w->sum);
        jacobian_move(&w->jacobian, w->stages + i * w->n);
        jacobian_apply(&w->jacobian, false, w->count, w->sum, slopes_at(w, i));
        add_forcing(w, slopes_at(w, i));
        add_to_integrals(w, step * t->rows[TABLEAU_WEIGHTS][i], w->sum);
    }
    combine_rows(t->stages, size, step, t->rows[TABLEAU_WEIGHTS], w->slopes, w->vectors);
}

/* sum = the adjoint of the rate of stage i, from those of the states of the stages from `first` on.
 */
static void gather_column(const RouteSweep *w, const Tableau *t, size_t i, size_t first,
                          double step) {
    size_t size = w->count * w->n;
    zero_doubles(w->sum, size);
    double column[MOST_RK_STAGES];
    for (size_t j = 0; j < t->stages; j++) column[j] = j >= first ? t->rows[j][i] : 0;
    combine_rows(t->stages, size, step, column, w->slopes, w->sum);
}

static void explicit_adjoint(RouteSweep *w, double step) {
    const Tableau *t = &w->route->explicit_rule;
    size_t size = w->count * w->n;
    for (size_t i = t->stages; i-- > 0;) {
        double weight = step * t->rows[TABLEAU_WEIGHTS][i];
        gather_column(w, t, i, i + 1, step);
        add_scaled(size, weight, w->vectors, w->sum);
        jacobian_move(&w->jacobian, w->stages + i * w->n);
        jacobian_apply(&w->jacobian, true, w->count, w->sum, slopes_at(w, i));
        add_sources(w, weight, slopes_at(w, i));
        add_to_partials(w, w->sum);
    }
    for (size_t i = 0; i < t->stages; i++) add_scaled(size, 1, slopes_at(w, i), w->vectors);
}

/* ---- A step of collocation. */

/* Solves for the stages of each vector, in place in the slopes. */
static void solve_stages(const RouteSweep *w) {
    double *own = w->collocation.change;
    for (size_t k = 0; k < w->count; k++) {
        for (size_t i = 0; i < RADAU_STAGES; i++)
            copy_doubles(own + i * w->n, slopes_at(w, i) + k * w->n, w->n);
        collocation_solve(&w->collocation, w->backwards, own);
        for (size_t i = 0; i < RADAU_STAGES; i++)
            copy_doubles(slopes_at(w, i) + k * w->n, own + i * w->n, w->n);
    }
}

static void implicit_tangent(RouteSweep *w, double step, const double *stages) {
    const Tableau *t = w->collocation.tableau;
    size_t size = w->count * w->n;
    for (size_t i = 0; i < RADAU_STAGES; i++) copy_doubles(slopes_at(w, i), w->vectors, size);
    for (size_t j = 0; w->forced && j < RADAU_STAGES; j++) {
        zero_doubles(w->sum, size);
        jacobian_move(&w->jacobian, stages + j * w->n);
        add_forcing(w, w->sum);
        for (size_t i = 0; i < RADAU_STAGES; i++)
            add_scaled(size, step * t->rows[i][j], w->sum, slopes_at(w, i));
    }
    solve_stages(w);
    for (size_t i = 0; w->integrals && i < RADAU_STAGES; i++) {
        jacobian_move(&w->jacobian, stages + i * w->n);
        add_to_integrals(w, step * t->rows[TABLEAU_WEIGHTS][i], slopes_at(w, i));
    }
    copy_doubles(w->vectors, slopes_at(w, RADAU_STAGES - 1), size);
}

static void implicit_adjoint(RouteSweep *w, double step, const double *stages) {
    const Tableau *t = w->collocation.tableau;
    size_t size = w->count * w->n;
    zero_doubles(w->slopes, RADAU_STAGES * size);
    copy_doubles(slopes_at(w, RADAU_STAGES - 1), w->vectors, size);
    for (size_t i = 0; w->forced && i < RADAU_STAGES; i++) {
        jacobian_move(&w->jacobian, stages + i * w->n);
        add_sources(w, step * t->rows[TABLEAU_WEIGHTS][i], slopes_at(w, i));
    }
    solve_stages(w);
    zero_doubles(w->vectors, size);
    for (size_t i = 0; i < RADAU_STAGES; i++) {
        add_scaled(size, 1, slopes_at(w, i), w->vectors);
        gather_column(w, t, i, 0, step);
        jacobian_move(&w->jacobian, stages + i * w->n);
        add_to_partials(w, w->sum);
    }
}

static mss_status sweep_dense(RouteSweep *w, const Leg *leg, Error *error) {
    Collocation *c = &w->collocation;
    double step = leg->duration / (double)leg->steps;
    if (!c->matrix) TRY(collocation_init(c, &w->route->radau, w->n, error));
    for (size_t k = 0; k < leg->steps; k++) {
        const double *stages =
            leg->states + w->n + (w->backwards ? leg->steps - 1 - k : k) * c->size;
        collocation_factor(c, &w->jacobian, step, stages);
        (w->backwards ? implicit_adjoint : implicit_tangent)(w, step, stages);
    }
    return MSS_OK;
}

/* ---- Implicit-explicit steps, each of which was two half steps. */

static mss_status sweep_group(RouteSweep *w, Linearised *group, Error *error) {
    const PropagatorType *type = group->propagator.type;
    if (w->backwards)
        return type->adjoint_in(group, 0, w->count, w->vectors,
                                (AdjointSources){w->forced, w->totals}, error);
    double *gains = w->integrals ? w->partials : NULL;
    TRY(type->tangent_in(group, 0, w->count, w->vectors, w->forced, gains, error));
    if (gains) add_scaled(w->count * w->all, 1, gains, w->integrals);
    return MSS_OK;
}

static mss_status sweep_imex(RouteSweep *w, const Leg *leg, Error *error) {
    Dynamics dynamics = leg->regime->smooth;
    dynamics.units.scaled = false;
    Propagator plain = ode_propagator(dynamics, leg->duration, w->route->p.control), fixed;
    TRY(discretise(&plain, plain.type->scheme("imex"), size_max(2 * leg->steps, MIN_STEPS),
                   leg->states, &fixed, error));
    Linearised *group;
    mss_status status =
        fixed.type->linearise(&fixed, 1, leg->states, KEEP_INTERIORS, NULL, &group, error);
    if (status == MSS_OK) status = sweep_group(w, group, error);
    linearised_drop(group);
    propagator_free(&fixed);
    return status;
}

/* ---- Events. */

static void saltate(const RouteSweep *w, const Saltation *s) {
    const mss_model *model = w->route->p.dynamics.model;
    for (size_t k = 0; s && k < w->count; k++) {
        double *v = w->vectors + k * w->n;
        size_t forced = forcing_of(w, k);
        if (w->backwards) {
            double gain =
                dot(w->n, s->changes, v) + (forced != UNFORCED ? s->changes[w->n + forced] : 0);
            add_scaled(w->n, gain, s->by_state, v);
            if (w->totals)
                add_scaled(model->parameter_count, gain, s->by_parameter, w->totals + k * w->width);
            continue;
        }
        double earlier =
            dot(w->n, s->by_state, v) + (forced != UNFORCED ? s->by_parameter[forced] : 0);
        add_scaled(w->n, earlier, s->changes, v);
        if (w->integrals)
            add_scaled(model->objective_count, earlier, s->changes + w->n,
                       w->integrals + k * w->all);
    }
}

/* ---- A whole route. */

static mss_status sweep_leg(RouteSweep *w, const Leg *leg, Error *error) {
    if (leg->kind == IMEX_STEPS) return sweep_imex(w, leg, error);
    if (!w->jacobian.evaluator.call.model || leg->regime != w->regime) {
        jacobian_free(&w->jacobian);
        TRY(jacobian_init(&w->jacobian, leg->regime->smooth, error));
        w->regime = leg->regime;
    }
    if (is_dense(leg->kind)) return sweep_dense(w, leg, error);
    find_explicit_stages(w, leg);
    (w->backwards ? explicit_adjoint : explicit_tangent)(w, leg->duration);
    return MSS_OK;
}

static mss_status sweep_legs(RouteSweep *w, Error *error) {
    const Route *route = w->route;
    for (size_t k = 0; k < route->count; k++) {
        const Leg *leg = &route->legs[w->backwards ? route->count - 1 - k : k];
        if (control_stopped(route->p.control)) return PAUSED(error);
        if (w->backwards) saltate(w, leg->saltation);
        TRY(sweep_leg(w, leg, error));
        if (!w->backwards) saltate(w, leg->saltation);
    }
    return MSS_OK;
}

/* sums are the integrals of a tangent, or the parameter sums of an adjoint. */
static mss_status sweep(RouteSweep w, double *sums, Error *error) {
    const Dynamics *dynamics = &w.route->p.dynamics;
    size_t width = dynamics->model->parameter_count, all = dynamics->model->objective_count;
    w.n = w.route->p.n, w.width = width + dynamics->switches.count,
    w.all = all + dynamics->switches.count;
    size_t size = w.count * w.n, longest = w.count * size_max(w.width, w.all);
    w.stages = new_zeros(MOST_RK_STAGES * (2 * w.n + size) + size + 2 * longest, 1);
    if (!w.stages) return OUT_OF_MEMORY(error);
    w.slopes = w.stages + MOST_RK_STAGES * (2 * w.n), w.sum = w.slopes + MOST_RK_STAGES * size;
    w.partials = w.sum + size;
    if (sums) *(w.backwards ? &w.totals : &w.integrals) = w.partials + longest;
    mss_status status = sweep_legs(&w, error);
    for (size_t k = 0; sums && !w.backwards && k < w.count; k++)
        copy_doubles(sums + k * all, w.integrals + k * w.all, all);
    for (size_t k = 0; sums && w.backwards && k < w.count; k++) {
        add_total_derivatives(dynamics->ties, width, w.partials + k * w.width, sums + k * width);
        add_scaled(width, 1, w.totals + k * w.width, sums + k * width);
    }
    jacobian_free(&w.jacobian);
    collocation_free(&w.collocation);
    free(w.stages);
    return status;
}

mss_status route_tangent(const Route *route, size_t count, double *vectors,
                         const size_t *parameters, double *integrals, Error *error) {
    return sweep(
        (RouteSweep){route, false, .count = count, .vectors = vectors, .forced = parameters},
        integrals, error);
}

mss_status route_adjoint(const Route *route, size_t count, double *vectors, AdjointSources sources,
                         Error *error) {
    return sweep(
        (RouteSweep){route, true, .count = count, .vectors = vectors, .forced = sources.objectives},
        sources.parameter_sums, error);
}
