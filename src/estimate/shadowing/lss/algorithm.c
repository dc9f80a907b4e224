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
#include "estimate/shadowing/lss/solve.h"
#include "estimate/shadowing/lss/state.h"

static void close_lss(Method *method) {
    Lss *lss = (Lss *)method;
    intervals_free(&lss->grid);
    free(lss->shares);
    free(lss->multipliers);
    free(lss->histories);
    free(lss);
}

static mss_status open_lss(const Request *request, Segments *segments, Method **method,
                           Error *error) {
    /* An automatic segment is known only now, and with it the intervals of a map. */
    Request known = *request;
    known.propagator = &segments->propagator;
    TRY(lss_require_room(&known, segments->count, error));
    size_t sides = right_side_count(request->selection);
    Lss *lss = new_array(1, sizeof *lss);
    if (!lss) return OUT_OF_MEMORY(error);
    lss->base = (Method){&lss_method, *request, segments, 0};
    lss->shares = new_doubles(request->ladder.limit, shares_in_rung(&lss->base));
    lss->multipliers = new_doubles(sides, size_product(segments->count, segments->n));
    lss->histories = new_array(sides, sizeof(Matrix));
    mss_status status = lss->shares && lss->multipliers && lss->histories
                            ? intervals_init(&lss->grid, segments, request->selection, error)
                            : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        *method = &lss->base;
    else
        close_lss(&lss->base);
    return status;
}

/* ---- 1. Linearise each interval (intervals.c). */

static mss_status linearise(Method *method, Error *error) {
    return intervals_linearise(&((Lss *)method)->grid, error);
}

/* ---- 2. Factorise the Schur complement at each gamma (schur.c), and read off the shares
 * (solve.c).
 *
 * Only the shares are kept, so the solution at the chosen gamma takes one more factorisation. */

static mss_status begin_solve(Method *method, Error *error) {
    const Intervals *grid = &((const Lss *)method)->grid;
    method->rungs_solved = 0;
    if (all_finite(grid->count * grid->width, grid->numbers)) return MSS_OK;
    return FAIL(error, MSS_FAILED, DERIVATIVE_NOT_FINITE);
}

static mss_status solve_rung(Method *method, RungOutcome *outcome, Error *error) {
    const Lss *lss = (const Lss *)method;
    const Control *control = method->segments->propagator.control;
    size_t rung = method->rungs_solved;
    Meter meter = meter_part(meter_of(control, SOLVE_PROGRESS), (double)rung, (double)(rung + 1),
                             (double)method->request.ladder.count);
    TRY(lss_shares(&lss->grid, method->request.ladder.gammas[rung], meter,
                   lss->shares + rung * shares_in_rung(method), outcome, error));
    if (*outcome != RUNG_SOLVED) return MSS_OK;
    method->rungs_solved++;
    return control_paused(control) ? PAUSED(error) : MSS_OK;
}

static mss_status find_shares(Method *method, size_t first, size_t count, double *shares,
                              Error *error) {
    (void)error;
    size_t size = shares_in_rung(method);
    copy_doubles(shares, ((const Lss *)method)->shares + first * size, count * size);
    return MSS_OK;
}

static mss_status find_shares_aside(Method *method, double gamma, double *shares, Error *error) {
    RungOutcome outcome;
    TRY(lss_shares(&((const Lss *)method)->grid, gamma, silent_meter(), shares, &outcome, error));
    return outcome == RUNG_SOLVED ? MSS_OK : MSS_FAILED;
}

static mss_status find_solution(Method *method, size_t rung, Solution *solution, Error *error) {
    const Lss *lss = (const Lss *)method;
    return lss_solution(&lss->grid, method->request.ladder.gammas[rung], lss->multipliers, solution,
                        error);
}

static const Matrix *histories(const Method *method, size_t rung) {
    (void)rung;
    return ((const Lss *)method)->histories;
}

/* No matrix spans a whole segment. */
static double growth(const Method *method) {
    (void)method;
    return NAN;
}

/* The matrices are always dense and the solve direct, so it needs no pilot or preconditioner. */
const MethodType lss_method = {.check_keys = lss_check_keys,
                               .require_room = lss_require_room,
                               .open = open_lss,
                               .close = close_lss,
                               .pilot = skip_stage,
                               .linearise = linearise,
                               .precondition = skip_stage,
                               .begin_solve = begin_solve,
                               .solve_rung = solve_rung,
                               .save = lss_save,
                               .load = lss_load,
                               .shares = find_shares,
                               .shares_aside = find_shares_aside,
                               .solution = find_solution,
                               .histories = histories,
                               .growth = growth,
                               .doubts = lss_doubts};
