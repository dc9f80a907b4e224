#include "estimate/differences/conclusion.h"

#include <math.h>

#include "estimate/differences/gradient.h"
#include "estimate/differences/slopes.h"
#include "estimate/differences/thresholds.h"

/* The share of a column's first move that its largest surviving level stands for. */
static double top_share(const Probes *probes, size_t column) {
    const Trial *trial = trial_of(probes, column);
    return trial_scale(trial) * level_share(&probes->design, (size_t)trial->lost);
}

static void enter_slope(Evidence *evidence, size_t pair, Outcome outcome, Slope slope) {
    evidence->fields[FOUND_OUTCOME][pair] = outcome;
    evidence->fields[FOUND_SLOPE][pair] = slope.value;
    evidence->fields[FOUND_NOISE][pair] = slope.noise;
    evidence->fields[FOUND_SPREAD][pair] = slope.spread;
}

static void enter_curve(const Probes *probes, size_t p, size_t j, Evidence *evidence) {
    const Design *design = &probes->design;
    const Trial *trial = trial_of(probes, p);
    size_t first = (j * evidence->parameters + p) * CURVE_POINTS;
    for (size_t level = (size_t)trial->lost; level < design->levels; level++)
        for (size_t side = 0; side < 2; side++) {
            size_t at = side ? CURVE_POINTS - 1 - level : level;
            Estimate mean = side_mean(probes, WHOLE_TIME, p, side, level, j);
            evidence->fields[FOUND_OFFSET][p * CURVE_POINTS + at] =
                (side ? 1 : -1) * design->steps[p] * trial_scale(trial) *
                level_share(design, level);
            evidence->fields[FOUND_MEAN][first + at] = mean.value;
            evidence->fields[FOUND_MEAN_ERROR][first + at] = mean.error;
        }
}

static void conclude_parameter(const Probes *probes, size_t p, Evidence *evidence) {
    evidence->fields[FOUND_STEP][p] = probes->design.steps[p] * top_share(probes, p);
    for (size_t j = 0; j < evidence->objectives; j++) {
        size_t pair = j * evidence->parameters + p;
        Slope slope = slope_of(probes, p, j);
        Estimate top = quotients_of(probes, WHOLE_TIME, p, j).at[0];
        enter_slope(evidence, pair, slope.rough ? ROUGH : SMOOTH, slope);
        evidence->fields[FOUND_QUOTIENT][pair] = top.value;
        evidence->fields[FOUND_QUOTIENT_ERROR][pair] = top.error;
        enter_curve(probes, p, j, evidence);
    }
}

/* Shadowing's slope along a row. Its own gradient also follows its noise, which inflates that. */
static Estimate predicted(const Probes *probes, size_t row, size_t j) {
    size_t count = probes->selection->parameter_count;
    const double *move = probes->design.moves + row * count,
                 *values = probes->plan->sensitivities + j * count,
                 *errors = probes->plan->errors + j * count;
    double sum = 0, squares = 0, inflation = 0;
    for (size_t p = 0; p < count; p++) {
        sum += move[p] * values[p];
        squares += pow(move[p] * errors[p], 2);
        if (row == j && errors[p] > 0)
            inflation += fabs(move[p]) * errors[p] * fmin(errors[p] / fabs(values[p]), 1);
    }
    return (Estimate){sum, hypot(sqrt(squares), inflation)};
}

/* A random direction's squared gap estimates the squared length of the whole bias, in steps. This
 * is its root mean square for one parameter, as far as the noise cannot explain it. */
static double bias_across(const Probes *probes, size_t j) {
    double excess = 0, count = 0;
    for (size_t row = probes->selection->objective_count; row < probes->design.rows; row++) {
        if (!has_slopes(probes, row)) continue;
        Slope slope = slope_of(probes, row, j);
        Estimate shadowing = predicted(probes, row, j);
        excess +=
            pow(slope.value - shadowing.value, 2) - pow(2 * hypot(slope.noise, shadowing.error), 2);
        count += (double)probes->selection->parameter_count;
    }
    return excess > 0 ? sqrt(excess / count) : 0;
}

/* What its own direction shows of the gradient's length is applied to each entry, and also counted
 * as the error of each, since the bias need not be the same share of all. */
static void conclude_objective(const Probes *probes, size_t j, Evidence *evidence) {
    static const Outcome OUTCOMES[] = {[AGREE] = DIRECTIONS_AGREE,
                                       [UNDECIDED] = DIRECTIONS_UNDECIDED,
                                       [DISAGREE] = DIRECTIONS_DISAGREE};
    size_t count = evidence->parameters;
    const double *values = probes->plan->sensitivities + j * count, *steps = probes->design.steps;
    Slope own = slope_of(probes, j, j);
    Estimate shadowing = predicted(probes, j, j);
    Judgement along = judge_slope(shadowing, false, own.rough ? ROUGH : SMOOTH, own);
    double factor = along.gradient.value / shadowing.value, across = bias_across(probes, j);
    double doubt = hypot(along.gradient.error / shadowing.value, factor - 1), typical = 0;
    for (size_t p = 0; p < count; p++) typical += pow(values[p] * steps[p], 2) / (double)count;
    for (size_t p = 0; p < count; p++) {
        Slope slope = {
            factor * values[p], probes->plan->errors[j * count + p],
            hypot(doubt * fmax(fabs(values[p]), sqrt(typical) / steps[p]), across / steps[p]),
            own.rough};
        if (shadowing.value == 0) slope = (Slope){0, NAN, NAN, own.rough};
        enter_slope(evidence, j * count + p, own.rough ? DIRECTIONS_ROUGH : OUTCOMES[along.verdict],
                    slope);
        evidence->fields[FOUND_STEP][p] =
            fmax(evidence->fields[FOUND_STEP][p], steps[p] * top_share(probes, j));
    }
}

static void describe_directions(const Probes *probes, Record *details) {
    size_t rows = probes->design.rows, objectives = probes->selection->objective_count;
    Shape shape = SHAPE(rows, objectives);
    record_copy(details, "/directions/move", SHAPE(rows, probes->selection->parameter_count),
                probes->design.moves);
    double *shadowing = record_new(details, "/directions/sensitivity", ENTRY_REALS, shape),
           *slopes = record_new(details, "/directions/slope", ENTRY_REALS, shape),
           *errors = record_new(details, "/directions/slope_error", ENTRY_REALS, shape);
    for (size_t k = 0; shadowing && slopes && errors && k < rows * objectives; k++) {
        size_t row = k / objectives, j = k % objectives;
        Slope slope =
            has_slopes(probes, row) ? slope_of(probes, row, j) : (Slope){NAN, NAN, NAN, false};
        shadowing[k] = predicted(probes, row, j).value;
        slopes[k] = slope.value, errors[k] = hypot(slope.noise, slope.spread);
    }
}

void conclude_check(const Probes *probes, Evidence *evidence, Record *details) {
    const Design *design = &probes->design;
    bool directions = design->layout == SOME_DIRECTIONS;
    double age = NAN;
    evidence_declare(evidence, 0, LEAVES_ATTRACTOR);
    for (size_t k = 0; k < (directions ? evidence->objectives : evidence->parameters); k++) {
        if (!has_slopes(probes, k)) continue;
        (directions ? conclude_objective : conclude_parameter)(probes, k, evidence);
        age = fmin(age, trial_of(probes, k)->age);
    }
    if (directions) describe_directions(probes, details);
    record_real(details, "/horizon",
                (age - (double)design->settling) * probes->replicas->propagator.duration);
    record_integer(details, "/trajectories",
                   design->batches * BATCH_SIZE *
                       (design->layout == ALL_AT_ONCE ? design->rows : 1));
}
