/* Least squares shadowing (Wang, Hu and Blonigan), from top to bottom.
 *
 * It minimises the integral of |v|^2 + alpha^2 eta^2, subject to
 *
 *     dv/dt = (df/du) v + df/ds + eta f.
 *
 * The tangent carries f into itself. So over an interval of the grid that equation is, exactly,
 *
 *     v_{m+1} = Phi_m v_m + b_m + xi_m f_{m+1},
 *
 * where xi_m is the integral of eta. Only the integral that is minimised feels the grid. */
#include "base/linalg.h"
#include "base/outputs.h"
#include "estimate/shadowing/lss/lss.h"
#include "propagator/stepper/stepper.h"

typedef struct {
    Method base;
    Intervals grid;
} Lss;

/* The intervals count twice, since their Cholesky factors take nearly as much. */
static double needed_bytes(const MethodRequest *request, size_t segment_count) {
    enum { WORK_VECTORS = 2, JUNCTION_VECTORS = 8, VECTORS_PER_THREAD = 64 };
    const Selection *selection = request->selection;
    const Propagator *p = request->propagator;
    double n = (double)p->n, sides = (double)right_side_count(selection),
           objectives = (double)selection->objective_count,
           parameters = (double)selection->parameter_count;
    double interval = 2 * (double)interval_width(p->n, selection) +
                      (4 * sides + objectives + WORK_VECTORS) * (n + 1);
    double segment = (double)intervals_in_segment(p) * interval +
                     (4 * sides + JUNCTION_VECTORS) * n +
                     4 * (double)request->ladder.limit * objectives * parameters;
    double busy = fmin(request->resources.threads * (double)p->group_size, (double)segment_count);
    return 8 * ((double)segment_count * segment + busy * (n + parameters + VECTORS_PER_THREAD) * n);
}

static mss_status require_memory(const MethodRequest *request, size_t segment_count, Error *error) {
    const Resources *resources = &request->resources;
    double needed = needed_bytes(request, segment_count);
    if (needed <= resources->memory) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "solver.method = lss keeps up to %d matrices of %zu by %zu for each segment, which "
                "needs about %.0f MB of memory, and %s leaves %.0f MB; use solver.method = auto, a "
                "shorter time.horizon%s or more memory",
                2 * MOST_INTERVALS, request->propagator->n, request->propagator->n,
                ceil(needed / 1e6), resources->memory_from, resources->memory / 1e6,
                request->propagator->dynamics.model->grid_fields ? ", a smaller model.n" : "");
}

/* A user's stepper is called for each interval, and once more for its states and its flow. */
static mss_status plan_lss(const MethodRequest *request, size_t segment_count, MethodPlan *plan,
                           Error *error) {
    const Propagator *p = request->propagator;
    const Selection *selection = request->selection;
    double count = (double)segment_count, intervals = count * (double)intervals_in_segment(p);
    double each = 1 + (double)(p->n + selection->parameter_count) +
                  (double)selection->objective_count * adjoint_calls(p);
    *plan = (MethodPlan){
        {.cost = {intervals * (each + (p->discrete ? 0 : EXTRA_STEPS)), count * each}}, "lss"};
    if (p->type->adjoint) return require_memory(request, segment_count, error);
    return BLAME(request->config, "solver.method", error,
                 "lss needs an adjoint for the objectives, and this model has none; use nilss");
}

static mss_status open_lss(Method *method, Error *error) {
    return intervals_init(&((Lss *)method)->grid, method->segments, method->request.selection,
                          error);
}

static void close_lss(Method *method) {
    intervals_free(&((Lss *)method)->grid);
}

/* ---- 1. Linearise each interval (intervals.c). */

static mss_status linearise(Lss *lss, Error *error) {
    announce_stage(&lss->base, LINEARISATION_PROGRESS, METHOD_BEGINS, SOLVE_BEGINS);
    TRY(intervals_linearise(&lss->grid, error));
    lss->base.linearised = true;
    return MSS_OK;
}

/* ---- 2. Factorise the Schur complement at each gamma, and read off the shares (solve.c).
 *
 * Only the shares are kept, so the solution at the chosen gamma takes one more factorisation. */

static mss_status solve_rung(Lss *lss, Error *error) {
    Method *method = &lss->base;
    const Intervals *grid = &lss->grid;
    const Control *control = method->segments->propagator.control;
    size_t rung = method->solved;
    announce_stage(method, SOLVE_PROGRESS, SOLVE_BEGINS, METHOD_ENDS);
    if (!rung && !all_finite(grid->count * grid->width, grid->numbers))
        return FAIL(error, MSS_FAILED, DERIVATIVE_NOT_FINITE);
    method->solving = true;
    Meter meter = meter_part(meter_of(control, SOLVE_PROGRESS), (double)rung, (double)(rung + 1),
                             (double)method->request.ladder.count);
    bool singular;
    mss_status status = lss_shares(grid, method->request.ladder.gammas[rung], meter,
                                   rung_shares(method, rung), &singular, error);
    if (singular) method->outcome = RUNG_SINGULAR;
    if (status != MSS_OK) return singular ? MSS_OK : status;
    method->solved++;
    return control_paused(control) ? PAUSED(error) : MSS_OK;
}

static mss_status advance(Method *method, Error *error) {
    return (method->linearised ? solve_rung : linearise)((Lss *)method, error);
}

static mss_status shares_at(Method *method, double gamma, double *shares, Error *error) {
    return lss_shares(&((const Lss *)method)->grid, gamma, silent_meter(), shares, &(bool){false},
                      error);
}

/* No matrix spans a whole segment, so the growth stays unknown. */
static mss_status find_solution(Method *method, size_t rung, Solution *solution, Error *error) {
    const Intervals *grid = &((const Lss *)method)->grid;
    TRY(lss_solution(grid, method->request.ladder.gammas[rung], solution, error));
    return examine_intervals(grid, &solution->warnings, error);
}

/* The intervals hold the selected parameters and objectives alone. */
static mss_status declare(Method *method, const Work *outer) {
    Intervals *grid = &((Lss *)method)->grid;
    const Selection *selection = method->request.selection;
    Work work = work_group(outer, "lss/");
    if (work_outdated(outer, AFFECTS_SELECTION) || !work_has(outer, "forcing/lss/done", true))
        return MSS_OK;
    if (!work.resumed) record_integer(work.record, fact_path(FACT_INTERVALS), grid->per_segment);
    TRY(intervals_declare(grid, outer));
    if (!has_solve(method, outer, "lss/shares")) return MSS_OK;
    TRY(declare_ladder(method, "lss", outer));
    if (!work.resumed) record_real(work.record, fact_path(FACT_ALPHA), dilation_weight(grid));
    size_t rungs = declared_rows(&work, "shares", method->solved);
    if (rungs > method->request.ladder.count) return work_damaged(&work, "shares");
    method->solved = rungs;
    work_array(&work, "shares",
               SHAPE(rungs, selection->objective_count, selection->parameter_count,
                     method->segments->count),
               method->shares.values);
    return work.status;
}

static const char *const KEYS[] = {"solver.gamma", NULL};

const MethodType lss_method = {.size = sizeof(Lss),
                               .keys = KEYS,
                               .plan = plan_lss,
                               .open = open_lss,
                               .close = close_lss,
                               .advance = advance,
                               .estimate = find_solution,
                               .shares_at = shares_at,
                               .declare = declare};
