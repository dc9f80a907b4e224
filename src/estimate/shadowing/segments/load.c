#include "estimate/shadowing/segments/load.h"

#include <stdio.h>

#define SECONDS_OF_CUBE 1e-9 /* of a factorisation or a partial SVD, by its size */

/* Adaptive steps of one state, beside the fixed ones of a tangent among eight. */
static double trajectory_sweeps(const Propagator *p) {
    return p->costly_calls || p->discrete ? 1 : 12;
}

static double adjoint_sweeps(const Propagator *p) {
    return p->costly_calls ? adjoint_calls(p) : 1;
}

/* The states, the forcings and the solutions. The ladder is the usual one, so that a change of
 * gamma changes no choice. */
static double shooting_vectors(const Selection *selection) {
    return 2 + (double)selection->objective_count +
           (double)right_side_count(selection) * (USUAL_RUNGS + 3);
}

static double forcing_sweeps(const Selection *selection, const Propagator *p) {
    return trajectory_sweeps(p) + (double)right_side_count(selection) +
           (double)selection->objective_count * adjoint_sweeps(p);
}

/* The shares of every rung, and the sums by each parameter. */
static double share_bytes(const Selection *selection) {
    return 8 * (double)selection->objective_count * (double)selection->parameter_count *
           (USUAL_RUNGS + 2);
}

/* Their algebra grows as the square of their number, and this keeps a round of a group to a few
 * seconds. The half is left for the rest of the solve. */
size_t most_iterated_modes(size_t n, size_t count, double memory) {
    static const double OPERATIONS = 3e8;
    double affordable =
        fmin(sqrt(OPERATIONS / (double)n), memory / 2 / (8.0 * (double)(n * count)));
    return size_min((size_t)fmax(affordable, USUAL_MODES), n);
}

/* The preconditioner keeps about half of a low rank. */
static double preconditioner_modes(const Settings *s, size_t n, size_t rank) {
    if (s->solver.preconditioner == PRECONDITIONER_NONE) return 0;
    return (double)(s->solver.modes ? size_min(s->solver.modes, n) : rank < n ? rank / 2 : n);
}

/* The direct solve has a square for each rung that it takes at once. */
Load stored_load(const MethodRequest *request, const Segments *segments, size_t rank) {
    const Propagator *p = &segments->propagator;
    bool dense = rank >= p->n;
    double n = (double)p->n, r = (double)rank, factors = dense ? n : 2 * r;
    double vectors = shooting_vectors(request->selection) +
                     preconditioner_modes(&request->config->settings, p->n, rank);
    bool kept =
        p->type->cost(p, RECOMPUTE_INTERIORS).work / n * request->effort >= CHEAP_OPERATOR_STEPS;
    double shares = share_bytes(request->selection);
    return (Load){forcing_sweeps(request->selection, p) + factors,
                  SECONDS_OF_CUBE * r * r * (dense ? r : r + n),
                  8 * ((factors + vectors) * n + fmin(USUAL_RUNGS * r * r, factors * n)) + shares,
                  8 * (vectors + (kept ? factors : 0)) * n + shares / USUAL_RUNGS};
}

Load matrix_free_load(const MethodRequest *request, const Segments *segments, size_t rank) {
    static const double ITERATIONS = 100, INTERIOR_STATES = 8;
    const Selection *selection = request->selection;
    const Settings *s = &request->config->settings;
    double modes = preconditioner_modes(s, segments->n, rank);
    if (!s->solver.modes && s->solver.regularize != REGULARIZE_AFTER)
        modes = fmin(modes, (double)most_iterated_modes(segments->n, segments->count,
                                                        request->resources.memory));
    double n = (double)segments->n, vectors = shooting_vectors(selection) + modes;
    double rungs = isnan(s->solver.gamma) ? USUAL_RUNGS : 1;
    double applications =
        (USUAL_ROUNDS + 1) * modes + ITERATIONS * rungs * (double)right_side_count(selection);
    return (Load){forcing_sweeps(selection, &segments->propagator) + 2 * applications,
                  SECONDS_OF_CUBE * n * modes * modes,
                  8 * (2 * vectors + INTERIOR_STATES) * n + share_bytes(selection),
                  8 * vectors * n + share_bytes(selection) / USUAL_RUNGS};
}

/* The request may be that of multiple shooting, which has the adjoint form for any model. */
Load nilss_load(const MethodRequest *request, const Segments *segments, size_t modes) {
    static const double SHARE_OF_CUBE = 0.4, COPIES = 4;
    const Selection *selection = request->selection;
    const Propagator *p = &segments->propagator;
    bool backwards = selection->adjoint_form && p->can.own_adjoint;
    double n = (double)p->n, m = (double)modes, objectives = (double)selection->objective_count,
           parameters = (double)selection->parameter_count;
    double vectors = m + (backwards ? objectives : parameters);
    double bytes = 8 * (n + vectors * (m + (backwards ? parameters : objectives + 1)));
    return (Load){trajectory_sweeps(p) + vectors,
                  SHARE_OF_CUBE * SECONDS_OF_CUBE * m * (vectors * n + m * m),
                  COPIES * bytes + share_bytes(selection), bytes};
}

Load lss_load(const MethodRequest *request, const Segments *segments, size_t intervals) {
    double n = (double)segments->n, numbers = (double)intervals * n * n;
    return (Load){forcing_sweeps(request->selection, &segments->propagator) + n,
                  SECONDS_OF_CUBE * numbers * n, 16 * numbers, 8 * numbers};
}

double tangent_seconds(const Propagator *p) {
    static const double SECONDS_OF_WORK = 12e-9;
    return SECONDS_OF_WORK * p->type->cost(p, RECOMPUTE_INTERIORS).work / (double)p->group_size;
}

double factoring_seconds(size_t n, size_t count) {
    static const double SHARE_OF_CUBE = 0.2, CALL = 0.5e-6;
    return CALL + SHARE_OF_CUBE * SECONDS_OF_CUBE * (double)n * (double)count * (double)count;
}

double sweep_seconds(const MethodRequest *request, const Segments *segments) {
    const Propagator *p = &segments->propagator;
    if (p->costly_calls) return segments->trajectory->pace;
    return tangent_seconds(p) * (isfinite(request->effort) ? request->effort : 1);
}

double load_seconds(const Method *method, Load load) {
    return load.sweeps * sweep_seconds(&method->request, method->segments) + load.algebra;
}

static double run_count(const Method *method) {
    return (double)size_max(method->request.audience.runs, 1);
}

bool is_notable(const Method *method, Load load, size_t count) {
    return load_seconds(method, load) * (double)count * run_count(method) > NOTABLE_SECONDS ||
           fmax(load.memory, load.file) * (double)count > NOTABLE_BYTES;
}

double two_digits(double value) {
    double power = pow(10, floor(log10(fmax(value, 10))) - 1);
    return ceil(value / power) * power;
}

void announce_load(Method *method, Load load, const char *bound) {
    const Settings *s = &method->request.config->settings;
    const Segments *segments = method->segments;
    if (method->announced || !is_notable(method, load, segments->count)) return;
    Audience audience = method->request.audience;
    double count = (double)segments->count;
    char space[96];
    if (audience.control)
        snprintf(space, sizeof space, " for %zu runs, and %.0f MB of memory in each", audience.runs,
                 two_digits(count * load.memory / 1e6));
    else
        snprintf(space, sizeof space, ", %.0f MB of memory and a file of %.0f MB",
                 two_digits(count * load.memory / 1e6), two_digits(count * load.file / 1e6));
    method->announced = true;
    control_report(audience.control ? audience.control : segments->propagator.control, MSS_NOTE,
                   "shadowing will take %s %.0f s of %s%s; %ssolver.method = differences%s is "
                   "cheaper",
                   bound, two_digits(run_count(method) * count * load_seconds(method, load)),
                   segments->propagator.costly_calls ? "calls" : "one core", space,
                   isnan(s->time.horizon) ? "" : "time.horizon = auto or ",
                   s->verify.quick == QUICK_NO ? ", with verify.quick = auto," : "");
}
