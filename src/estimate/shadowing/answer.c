#include "estimate/shadowing/answer.h"

#include <math.h>

#include "attractor/rest.h"
#include "base/linalg.h"
#include "base/outputs.h"
#include <gsl/gsl_statistics_double.h>

/* ---- What is judged. */

/* A statistic's sensitivity also follows the noise of its centres. So each share gains what its
 * segment does to them, which leaves the mean as it is. shares is (solved objectives, P, K). */
static void add_coupling(const Method *method, size_t row, double *shares) {
    const Selection *selection = method->request.selection;
    const Segments *segments = method->segments;
    const Averages *averages = selection->averages;
    size_t count = segments->count, parameters = selection->parameter_count, j = 0;
    size_t all = segments->model->objective_count;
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

/* The nodes of a parameter field are each too noisy to show a bias that they share, so an answer is
 * judged by the total over each family.
 *
 * This takes a method's shares at one gamma, and gives those (J, P, K) of the objectives that are
 * shown, in room for all of them, and their totals (J, families, K). */
static mss_status add_up_shares(const Method *method, const double *solved, double *shares,
                                double *totals, Error *error) {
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

/* ---- The answer. */

/* The largest share by which the ends of the trajectory clearly move an answer away from that of
 * the middle half. shares is (pairs, count). */
static double end_effect(size_t pairs, size_t count, const double *shares) {
    double largest = 0;
    for (const double *own = shares; own < shares + pairs * count; own += count) {
        double middle = series_mean(count - count / 4 * 2, 1, own + count / 4);
        double gap = fabs(series_mean(count, 1, own) - middle);
        if (gap > fabs(middle) * largest &&
            gap > correlated_mean(count - count / 4 * 2, own + count / 4).error)
            largest = gap / fabs(middle);
    }
    return largest;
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

static mss_status estimate_at_rest(Answer *answer, const Method *method, Error *error) {
    const Segments *segments = method->segments;
    const Selection *selection = method->request.selection;
    size_t count = segments->count;
    SCOPED double *floors = new_doubles(segments->model->objective_count, 1);
    if (!floors) return OUT_OF_MEMORY(error);
    TRY(objective_floors(segments->trajectory->attractor, &segments->propagator, floors, error));
    for (size_t k = 0; k < answer->pairs; k++) {
        /* The steady state itself is only so accurate, which shows where a slope is zero. */
        size_t j = k / selection->parameter_count, objective = selection->objectives[j];
        double value = segments->propagator.dynamics
                           .parameters[selection->parameters[k % selection->parameter_count]];
        answer->mean_doubts[j] =
            fmax(STEADY_RESOLUTION * fabs(objective_mean(segments, objective)), floors[objective]);
        double resolution = answer->mean_doubts[j] / (value != 0 ? fabs(value) : 1);
        double *shares = answer->shares + k * count;
        double size = max_abs(count, shares) + resolution / NOTICEABLE_END_EFFECT;
        Estimate middle = middle_share(count, shares);
        if (size > 0)
            answer->end_effect =
                fmax(answer->end_effect, isnan(middle.error) ? 1 : middle.error / size);
        answer->curve[k] = (Estimate){middle.value, hypot(middle.error, resolution)};
    }
    return MSS_OK;
}

/* On a cycle, a few segments may nearly make up whole periods. Then all junctions lie at the same
 * few phases, and the shares' scatter does not show what the part of a period left over adds. This
 * is that part, as a share of the time, or 0 if the junctions move on by over two radians in all.
 */
static double slip_share(const Segments *segments, double speed) {
    enum { MOST_LAGS = 8, RADIANS = 2 };
    const Propagator *p = &segments->propagator;
    const double *last = segments->trajectory->states + segments->count * p->n;
    double radius = 0, slip = INFINITY;
    for (size_t i = 0; i < p->n; i++)
        radius = hypot(radius,
                       segments->trajectory->attractor->spreads[i] / unit_of(p->dynamics.units, i));
    for (size_t lag = 1; lag <= size_min(MOST_LAGS, segments->count); lag++) {
        double squares = 0;
        for (size_t i = 0; i < p->n; i++)
            squares += pow((last[i] - (last - lag * p->n)[i]) / unit_of(p->dynamics.units, i), 2);
        slip = fmin(slip, sqrt(squares) / (double)lag);
    }
    bool stays = slip * (double)segments->count < RADIANS * radius && speed > 0;
    return stays ? slip / (speed * p->duration) : 0;
}

/* That share of the time has the objective's value at the junctions in place of its mean. Its slope
 * there is unknown, and is taken to differ from the mean's by as much as either suggests. */
static mss_status count_part_period(Answer *answer, const Method *method, Error *error) {
    const Selection *selection = method->request.selection;
    Segments *segments = method->segments;
    Dynamics dynamics = segments->propagator.dynamics;
    size_t group = segments->group_count - 1, end = group_width(segments, group) - 1;
    bool held = is_held(segments, group);
    TRY(group_hold(segments, group, error));
    const FlowDirections *flow = &segments->groups[group].frames.flow;
    double share = slip_share(segments, flow->speeds[end]);
    for (size_t k = 0; k < answer->pairs; k++) {
        size_t j = k / selection->parameter_count, objective = selection->objectives[j];
        double gap = flow->objectives[end * dynamics.model->objective_count + objective] -
                     objective_mean(segments, objective);
        double value = dynamics.parameters[selection->parameters[k % selection->parameter_count]];
        Estimate *slope = &answer->curve[answer->chosen * answer->pairs + k];
        slope->error =
            hypot(slope->error, share * hypot(slope->value, value != 0 ? gap / value : gap));
        answer->mean_doubts[j] = share * gap;
    }
    if (!held) group_drop(segments, group);
    return MSS_OK;
}

static double *totals_at(const Answer *answer, const Method *method, size_t rung) {
    return answer->totals + rung * total_count(method->request.selection) * method->segments->count;
}

/* A failure of this aside only leaves nothing to compare with. */
static mss_status try_smaller_gamma(Answer *answer, Method *method, Error *error) {
    Ranks ranks = method->segments->split.ranks;
    double gamma = fmin(answer->gammas[0] / 10, 0.01), *totals = totals_at(answer, method, 1);
    TRY(ranks_meet(ranks, error));
    SCOPED double *shares = new_doubles(2, rung_size(method));
    mss_status status =
        shares ? method->type->shares_at(method, gamma, shares, error) : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        status = add_up_shares(method, shares, shares + rung_size(method), totals, error);
    status = ranks_settle(ranks, IN_METHOD, status, error);
    if (status == MSS_OK) answer->other_gamma = gamma;
    answer->other_totals = totals;
    return status == MSS_STOPPED ? status : MSS_OK;
}

/* Two rungs further down, or as far as the ladder goes; one up from its last rung. */
static void compare_rungs(Answer *answer, const Method *method) {
    size_t last = answer->rungs - 1;
    size_t rung = answer->chosen < last ? size_min(answer->chosen + 2, last) : last - 1;
    answer->other_gamma = answer->gammas[rung];
    answer->other_totals = totals_at(answer, method, rung);
}

static mss_status take_rung(Answer *answer, const Method *method, size_t rung, Error *error) {
    return add_up_shares(method, rung_shares(method, rung), answer->shares,
                         totals_at(answer, method, rung), error);
}

mss_status answer_compute(Answer *answer, Method *method, Error *error) {
    static const double NOTICEABLE_SLACK = 0.1;
    const Selection *selection = method->request.selection;
    size_t pairs = shown_objectives(selection) * selection->parameter_count, rungs = method->solved;
    size_t count = method->segments->count, sides = right_side_count(selection);
    *answer = (Answer){.pairs = pairs,
                       .rungs = rungs,
                       .gammas = method->request.ladder.gammas,
                       .curve = new_array(rungs * pairs, sizeof(Estimate)),
                       .totals = new_doubles((rungs + 1) * total_count(selection), count),
                       .shares = new_doubles(rung_size(method), 1),
                       .mean_doubts = new_zeros(shown_objectives(selection), 1),
                       .solution = {.lengths = new_zeros(sides, count + 1),
                                    .residuals = new_zeros(sides, 1),
                                    .growth = NAN}};
    if (!answer->curve || !answer->totals || !answer->shares || !answer->solution.lengths ||
        !answer->solution.residuals || !answer->mean_doubts)
        return OUT_OF_MEMORY(error);
    for (size_t rung = 0; rung < rungs; rung++) {
        TRY(take_rung(answer, method, rung, error));
        for (size_t k = 0; k < pairs; k++)
            answer->curve[rung * pairs + k] = correlated_mean(count, answer->shares + k * count);
    }
    answer->chosen = choose_rung(rungs, total_count(selection), count, answer->totals);
    TRY(take_rung(answer, method, answer->chosen, error));
    TRY(method->type->estimate(method, answer->chosen, &answer->solution, error));
    if (answer->chosen + 1 >= USUAL_RUNGS)
        answer->end_effect =
            end_effect(total_count(selection), count, totals_at(answer, method, answer->chosen));
    if (method->segments->motion.kind == MOTION_STEADY)
        TRY(estimate_at_rest(answer, method, error));
    else if (method->segments->motion.attracts &&
             has_flow_direction(&method->segments->motion.neutrals))
        TRY(count_part_period(answer, method, error));
    if (rungs > 1) compare_rungs(answer, method);
    if (rungs > 1 || answer->solution.slack < NOTICEABLE_SLACK) return MSS_OK;
    return try_smaller_gamma(answer, method, error);
}

void answer_free(Answer *answer) {
    free(answer->curve);
    free(answer->totals);
    free(answer->shares);
    free(answer->mean_doubts);
    free(answer->solution.directions);
    free(answer->solution.lengths);
    free(answer->solution.residuals);
    list_free(&answer->solution.warnings);
    *answer = (Answer){0};
}

/* ---- What users read. */

/* That of the answer, or the one in hand. */
static size_t shown_rung(const Answer *answer, const Method *method) {
    return answer->curve ? answer->chosen
                         : size_min(method->solved, method->request.ladder.count - 1);
}

static size_t iterations_at(const Method *method, size_t rung) {
    size_t sides = right_side_count(method->request.selection);
    return method->histories ? size_max(most_rows(method->histories + rung * sides, sides), 1) - 1
                             : 0;
}

void answer_fill(const Answer *answer, const Method *method, Row row) {
    const Selection *selection = method->request.selection;
    const Segments *segments = method->segments;
    size_t rung = shown_rung(answer, method);
    size_t all = segments->model->objective_count;
    *row_at(row, OUTPUT_ITERATIONS) = (double)iterations_at(method, rung);
    *row_at(row, OUTPUT_GAMMA) = method->request.ladder.gammas[rung];
    if (!answer->curve) return;
    for (size_t j = 0; j < shown_objectives(selection); j++) {
        size_t sampled = sampled_objective(selection->averages, selection->objectives[j]);
        row_at(row, OUTPUT_MEAN)[j] = objective_mean(segments, selection->objectives[j]);
        row_at(row, OUTPUT_MEAN_ERROR)[j] =
            hypot(correlated_error(segments->count, all, segments->integrals + sampled) /
                      segments->propagator.duration,
                  answer->mean_doubts[j]);
    }
    for (size_t k = 0; k < answer->pairs; k++) {
        row_at(row, OUTPUT_SENSITIVITY)[k] = answer->curve[rung * answer->pairs + k].value;
        row_at(row, OUTPUT_STANDARD_ERROR)[k] = answer->curve[rung * answer->pairs + k].error;
    }
    *row_at(row, OUTPUT_ON_CYCLE) = segments->motion.attracts;
    *row_at(row, OUTPUT_MOTION) =
        shown_motion(segments->trajectory->attractor, segments->motion.kind);
}

/* A shorter history repeats its last entry. A direct solve has one: the residual that it left. */
static void record_residuals(const Answer *answer, const Method *method, Record *record) {
    size_t rung = shown_rung(answer, method), length = iterations_at(method, rung) + 1;
    size_t sides = right_side_count(method->request.selection);
    double *residuals = record_new(record, "/solver/residuals", ENTRY_REALS, SHAPE(sides, length));
    for (size_t r = 0; residuals && r < sides; r++) {
        Matrix history = method->histories ? method->histories[rung * sides + r] : (Matrix){0};
        double only = answer->curve ? answer->solution.residuals[r] : 1;
        for (size_t k = 0; k < length; k++)
            residuals[r * length + k] =
                history.rows ? history.values[size_min(k, history.rows - 1)] : only;
    }
}

/* Back in the model's own units, in which an adjoint is per unit of each variable. */
static void record_vectors(Record *record, const char *path, Shape shape, const double *vectors,
                           const Segments *segments, bool adjoint) {
    Units units = segments->propagator.dynamics.units;
    size_t count = shape.extent[1], n = shape.extent[2];
    double *copy = units.scaled ? record_new(record, path, ENTRY_REALS, shape) : NULL;
    if (!units.scaled) record_view(record, path, ENTRY_REALS, shape, vectors);
    for (size_t row = 0; copy && row < shape.extent[0] * count; row++) {
        if (!split_holds(segments->split, size_min(row % count, segments->count - 1))) continue;
        for (size_t k = 0, at = row * n; k < n; k++, at++)
            copy[at] = adjoint ? vectors[at] / units.scales[k] : vectors[at] * units.scales[k];
    }
    record_spread(record, path, count, n, NULL);
}

void answer_record(const Answer *answer, const Method *method, Record *record) {
    const Selection *selection = method->request.selection;
    const Segments *segments = method->segments;
    size_t objectives = shown_objectives(selection), parameters = selection->parameter_count;
    size_t count = segments->count, n = segments->n, sides = right_side_count(selection);
    record_residuals(answer, method, record);
    if (!answer->curve) return;
    record_view(record, "/result/shares", ENTRY_REALS, SHAPE(objectives, parameters, count),
                answer->shares);
    if (answer->rungs > 1) {
        Shape shape = SHAPE(answer->rungs, objectives, parameters);
        record_copy(record, fact_path(FACT_GAMMAS_TRIED), SHAPE(answer->rungs), answer->gammas);
        double *values = record_new(record, "/result/gamma_curve/sensitivity", ENTRY_REALS, shape);
        double *errors =
            record_new(record, "/result/gamma_curve/standard_error", ENTRY_REALS, shape);
        for (size_t k = 0; values && errors && k < shape_count(shape); k++)
            values[k] = answer->curve[k].value, errors[k] = answer->curve[k].error;
    }
    record_text(record, "/solution/form", selection->adjoint_form ? "adjoint" : "tangent");
    if (answer->solution.directions) {
        record_vectors(record, "/solution/v", SHAPE(sides, count + 1, n),
                       answer->solution.directions, segments, selection->adjoint_form);
        record_vectors(record, "/solution/w", SHAPE(sides, count, n), answer->solution.multipliers,
                       segments, true);
    } else {
        record_view(record, "/solution/lengths", ENTRY_REALS, SHAPE(sides, count + 1),
                    answer->solution.lengths);
    }
}
