#include "estimate/shadowing/answer.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "base/linalg.h"

/* ---- What is judged. */

/* A statistic's sensitivity also follows the noise of its centres. So each share gains what its
 * segment does to them, which leaves the mean as it is. shares is (solved objectives, P, K). */
static void add_coupling(const Method *method, size_t row, double *shares) {
    const Selection *selection = method->request.selection;
    const Segments *segments = method->segments;
    const Averages *averages = selection->averages;
    size_t count = segments->count, parameters = selection->parameter_count, j = 0;
    size_t all = segments->propagator.dynamics.model->objective_count;
    Coupling coupling =
        averages->couplings[selection->objectives[row] - coupling_objective(averages, 0)];
    while (selection->objectives[j] != coupling.statistic) j++;
    size_t objective = centre_objective(averages, coupling.centre);
    double mean = objective_mean(segments, objective), duration = segments->propagator.duration;
    for (size_t p = 0; p < parameters; p++) {
        double slope = gsl_stats_mean(shares + (row * parameters + p) * count, 1, count);
        for (size_t i = 0; i < count; i++)
            shares[(j * parameters + p) * count + i] +=
                slope * (segments->integrals[i * all + objective] / duration - mean);
    }
}

mss_status add_up_shares(const Method *method, const double *solved, double *shares, double *totals,
                         Error *error) {
    const Selection *selection = method->request.selection;
    size_t count = method->segments->count, parameters = selection->parameter_count;
    size_t pairs = shown_objectives(selection) * parameters;
    copy_doubles(shares, solved, rung_size(method));
    for (size_t row = shown_objectives(selection); row < selection->objective_count; row++)
        add_coupling(method, row, shares);
    zero_doubles(totals, total_count(selection) * count);
    for (size_t pair = 0; pair < pairs; pair++) {
        size_t total =
            pair / parameters * selection->family_count + selection->families[pair % parameters];
        add_scaled(count, 1, shares + pair * count, totals + total * count);
    }
    if (all_finite(pairs * count, shares)) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "a sensitivity is not finite; check that the objectives and their derivatives are "
                "defined on the whole trajectory");
}

/* ---- The plateau. */

/* Whether the first of two neighbouring rungs is on the plateau. shares is (2, pairs, count).
 *
 * A bias that falls like gamma^(2/3) or faster is at most twice the change to the next rung. It
 * does not count if it is within the noise, or too small to matter, or if the change is itself
 * noise, as when a smaller gamma lets one spike through. */
static bool on_plateau(size_t pairs, size_t count, const double *shares) {
    double squares = 0;
    for (size_t k = 0; k < pairs; k++) {
        const double *own = shares + k * count, *next = own + pairs * count;
        double value = series_mean(count, 1, own), change = series_mean(count, 1, next) - value;
        double harmless = fmax(interior_error(count, own, NULL), NEGLIGIBLE_BIAS * fabs(value)) / 2;
        if (change != 0)
            squares += pow(
                change / fmax(harmless, SIGNIFICANT_CHANGE * interior_error(count, next, own)), 2);
    }
    return squares <= (double)pairs;
}

/* A response that takes hundreds of segments shows only far down, after what looked like a plateau.
 */
static bool moves_late(size_t pairs, size_t count, const double *shares) {
    for (size_t k = 0; k < pairs; k++) {
        const double *own = shares + k * count, *next = own + pairs * count;
        double value = series_mean(count, 1, own),
               change = fabs(series_mean(count, 1, next) - value);
        if (change > LATE_CHANGE * fabs(value) &&
            change > 2 * SIGNIFICANT_CHANGE * interior_error(count, next, own) &&
            change > interior_error(count, own, NULL))
            return true;
    }
    return false;
}

size_t choose_rung(size_t rungs, size_t pairs, size_t count, const double *shares) {
    size_t rung = rungs - 1, width = pairs * count;
    while (rung > 0 && !moves_late(pairs, count, shares + (rung - 1) * width)) rung--;
    while (rung + 1 < rungs && !on_plateau(pairs, count, shares + rung * width)) rung++;
    return rung;
}

/* ---- The way down. */

/* At the end of the ladder a plateau may lie anywhere; before, only where it is new. */
static mss_status find_plateau(const Method *method, bool *found, Error *error) {
    size_t solved = method->solved, count = method->segments->count;
    size_t rungs = solved == method->request.ladder.count ? solved : size_min(solved, 2);
    size_t totals = total_count(method->request.selection), size = rung_size(method);
    *found = false;
    if (rungs < 2) return MSS_OK;
    SCOPED double *shares = new_doubles(size, 1), *sums = new_doubles(rungs * totals, count);
    if (!shares || !sums) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < rungs; k++)
        TRY(add_up_shares(method, rung_shares(method, solved - rungs + k), shares,
                          sums + k * totals * count, error));
    *found = choose_rung(rungs, totals, count, sums) < rungs - 1;
    return MSS_OK;
}

mss_status descend_ladder(Method *method, bool *stalled, Error *error) {
    Ladder *ladder = &method->request.ladder;
    for (method->outcome = RUNG_SOLVED; method->outcome == RUNG_SOLVED;) {
        bool settled = method->solved == ladder->limit;
        if (!settled) TRY(find_plateau(method, &settled, error));
        if (settled) return MSS_OK;
        if (method->solved == ladder->count)
            ladder->count = size_min(ladder->count + FURTHER_RUNGS, ladder->limit);
        TRY(reserve_shares(method, error));
        TRY(method->type->advance(method, error));
    }
    /* A ladder ends at a rung that is out of reach, once it has two to compare. */
    if (method->solved >= 2) return MSS_OK;
    *stalled = method->outcome == RUNG_OUT_OF_ITERATIONS;
    return *stalled ? MSS_STOPPED : MSS_FAILED;
}
