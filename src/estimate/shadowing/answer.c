#include "estimate/shadowing/answer.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "attractor/rest.h"
#include "base/linalg.h"
#include "estimate/shadowing/gamma.h"

static size_t pair_count(const Method *method) {
    return shown_objectives(method->request.selection) * method->request.selection->parameter_count;
}

static size_t solved_pair_count(const Method *method) {
    return method->request.selection->objective_count * method->request.selection->parameter_count;
}

static void shares_free(Shares *shares) {
    free(shares->shares);
    free(shares->totals);
}

/* shares_free is safe after a failure. */
static mss_status shares_allocate(Shares *shares, const Method *method, size_t gammas,
                                  Error *error) {
    size_t count = method->segments->count;
    *shares = (Shares){new_doubles(gammas * solved_pair_count(method), count),
                       new_zeros(gammas * total_count(method->request.selection), count)};
    return shares->shares && shares->totals ? MSS_OK : OUT_OF_MEMORY(error);
}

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

/* Leaves only the rows of the objectives that are shown. */
static void fold_couplings(double *shares, const Method *method, size_t gammas) {
    const Selection *selection = method->request.selection;
    size_t shown = pair_count(method) * method->segments->count,
           solved = solved_pair_count(method) * method->segments->count;
    for (size_t rung = 0; selection->coupling_count && rung < gammas; rung++) {
        for (size_t row = shown_objectives(selection); row < selection->objective_count; row++)
            add_coupling(method, row, shares + rung * solved);
        memmove(shares + rung * shown, shares + rung * solved, shown * sizeof *shares);
    }
}

static mss_status add_up_families(Shares *shares, const Method *method, size_t gammas,
                                  Error *error) {
    const Selection *selection = method->request.selection;
    size_t count = method->segments->count, parameters = selection->parameter_count;
    size_t rows = gammas * pair_count(method);
    fold_couplings(shares->shares, method, gammas);
    for (size_t row = 0; row < rows; row++) {
        size_t total =
            row / parameters * selection->family_count + selection->families[row % parameters];
        add_scaled(count, 1, shares->shares + row * count, shares->totals + total * count);
    }
    if (all_finite(rows * count, shares->shares)) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "a sensitivity is not finite; check that the objectives and their derivatives are "
                "defined on the whole trajectory");
}

static mss_status shares_of_rungs(Shares *shares, Method *method, size_t first, size_t count,
                                  Error *error) {
    TRY(shares_allocate(shares, method, count, error));
    TRY(method->type->shares(method, first, count, shares->shares, error));
    return add_up_families(shares, method, count, error);
}

mss_status ladder_settled(Method *method, size_t first, bool *settled, Error *error) {
    size_t rungs = method->rungs_solved - first;
    *settled = false;
    if (rungs < 2) return MSS_OK;
    Shares shares;
    mss_status status = shares_of_rungs(&shares, method, first, rungs, error);
    *settled = status == MSS_OK && choose_rung(rungs, total_count(method->request.selection),
                                               method->segments->count, shares.totals) < rungs - 1;
    shares_free(&shares);
    return status;
}

/* A failure of this aside only leaves nothing to compare with. */
static mss_status try_smaller_gamma(Answer *answer, Method *method, Error *error) {
    double gamma = fmin(answer->gammas[0] / 10, 0.01);
    TRY(ranks_meet(method->segments->split.ranks, error));
    mss_status status = shares_allocate(&answer->aside, method, 1, error);
    if (status == MSS_OK)
        status = method->type->shares_aside(method, gamma, answer->aside.shares, error);
    if (status == MSS_OK) status = add_up_families(&answer->aside, method, 1, error);
    status = ranks_settle(method->segments->split.ranks, IN_METHOD, status, error);
    if (status == MSS_OK) answer->other_gamma = gamma;
    answer->other_totals = answer->aside.totals;
    return status == MSS_STOPPED ? status : MSS_OK;
}

/* Two rungs further down, or as far as the ladder goes; one up from its last rung. */
static void compare_rungs(Answer *answer, const Method *method) {
    size_t last = answer->rungs - 1;
    size_t rung = answer->chosen < last ? size_min(answer->chosen + 2, last) : last - 1;
    answer->other_gamma = answer->gammas[rung];
    answer->other_totals = answer->ladder.totals +
                           rung * total_count(method->request.selection) * method->segments->count;
}

Estimate mean_estimate(const Segments *segments, const Selection *selection, size_t j) {
    size_t all = segments->propagator.dynamics.model->objective_count;
    size_t objective = selection->objectives[j],
           sampled = sampled_objective(selection->averages, objective);
    return (Estimate){objective_mean(segments, objective),
                      correlated_error(segments->count, all, segments->integrals + sampled) /
                          segments->propagator.duration};
}

/* At rest all segments are alike, but for a layer at each end. So the middle share is the answer,
 * and its distance from its neighbours an eighth away is the error. */
static Estimate middle_share(size_t count, double *shares) {
    size_t middle = count / 2, away = count / 8;
    double value = shares[middle];
    double error =
        away ? fmax(fabs(shares[middle - away] - value), fabs(shares[middle + away] - value)) : NAN;
    for (size_t i = 0; i < count; i++) shares[i] = value;
    return (Estimate){value, error};
}

/* The steady state itself is only so accurate, which shows where a slope is zero. */
static double slope_resolution(const Method *method, const double *floors, size_t pair) {
    const Selection *selection = method->request.selection;
    size_t objective = selection->objectives[pair / selection->parameter_count];
    double mean = objective_mean(method->segments, objective);
    double value = method->segments->propagator.dynamics
                       .parameters[selection->parameters[pair % selection->parameter_count]];
    return fmax(STEADY_RESOLUTION * fabs(mean), floors[objective]) / (value != 0 ? fabs(value) : 1);
}

static mss_status estimate_at_rest(Answer *answer, const Method *method, Error *error) {
    const Segments *segments = method->segments;
    size_t count = segments->count;
    double *floors = new_doubles(segments->propagator.dynamics.model->objective_count, 1);
    mss_status status = floors ? objective_floors(segments->trajectory->attractor,
                                                  &segments->propagator, floors, error)
                               : OUT_OF_MEMORY(error);
    for (size_t k = 0; status == MSS_OK && k < answer->pairs; k++) {
        double *shares = answer->ladder.shares + k * count,
               resolution = slope_resolution(method, floors, k);
        double size = max_abs(count, shares) + resolution / NOTICEABLE_END_EFFECT;
        Estimate middle = middle_share(count, shares);
        if (size > 0)
            answer->end_effect =
                fmax(answer->end_effect, isnan(middle.error) ? 1 : middle.error / size);
        answer->curve[k] = (Estimate){middle.value, hypot(middle.error, resolution)};
    }
    free(floors);
    return status;
}

mss_status answer_compute(Answer *answer, Method *method, Error *error) {
    static const double NOTICEABLE_SLACK = 0.1;
    const Selection *selection = method->request.selection;
    size_t pairs = pair_count(method), rungs = method->rungs_solved,
           count = method->segments->count;
    size_t right_sides = right_side_count(selection);
    *answer = (Answer){.pairs = pairs,
                       .rungs = rungs,
                       .gammas = method->request.ladder.gammas,
                       .curve = new_array(rungs * pairs, sizeof(Estimate)),
                       .solution = {.lengths = new_zeros(right_sides, count + 1),
                                    .residuals = new_zeros(right_sides, 1)}};
    if (!answer->curve || !answer->solution.lengths || !answer->solution.residuals)
        return OUT_OF_MEMORY(error);
    TRY(shares_of_rungs(&answer->ladder, method, 0, rungs, error));
    for (size_t k = 0; k < rungs * pairs; k++)
        answer->curve[k] = correlated_mean(count, answer->ladder.shares + k * count);
    answer->chosen = choose_rung(rungs, total_count(selection), count, answer->ladder.totals);
    TRY(method->type->solution(method, answer->chosen, &answer->solution, error));
    if (answer->chosen + 1 >= USUAL_RUNGS)
        answer->end_effect =
            end_effect(total_count(selection), count,
                       answer->ladder.totals + answer->chosen * total_count(selection) * count);
    if (method->segments->motion.kind == MOTION_STEADY)
        TRY(estimate_at_rest(answer, method, error));
    if (rungs > 1) compare_rungs(answer, method);
    if (rungs > 1 || answer->solution.slack < NOTICEABLE_SLACK) return MSS_OK;
    return try_smaller_gamma(answer, method, error);
}

void answer_free(Answer *answer) {
    shares_free(&answer->ladder);
    shares_free(&answer->aside);
    free(answer->curve);
    free(answer->solution.directions);
    free(answer->solution.lengths);
    free(answer->solution.residuals);
    *answer = (Answer){0};
}
