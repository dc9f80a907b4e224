#include "estimate/differences/slopes.h"

#include <gsl/gsl_cdf.h>
#include <math.h>

#include "base/outputs.h"
#include "estimate/combine.h"
#include "estimate/differences/thresholds.h"

Estimate side_mean(const Probes *probes, ProbeTime span, size_t column, size_t side, size_t level,
                   size_t j) {
    const Design *design = &probes->design;
    if (design->layout != ALL_AT_ONCE)
        return probes_mean(probes, span, (Place){column, side, level}, j);
    double sum = 0, squares = 0, rows = (double)design->rows;
    for (size_t row = 0; row < design->rows; row++) {
        bool forwards = design->moves[row * design->columns + column] > 0;
        Estimate mean = probes_mean(probes, span, (Place){row, forwards ? side : !side, level}, j);
        sum += mean.value, squares += mean.error * mean.error;
    }
    return (Estimate){sum / rows, sqrt(squares) / rows};
}

bool has_slopes(const Probes *probes, size_t column) {
    const Cohort *cohort = cohort_of(probes, column);
    return cohort->lost < (double)probes->design.levels &&
           cohort->age > (double)probes->design.settling;
}

Quotients quotients_of(const Probes *probes, ProbeTime span, size_t column, size_t j) {
    const Design *design = &probes->design;
    const Cohort *cohort = cohort_of(probes, column);
    double step =
        cohort_scale(cohort) * (design->layout == SOME_DIRECTIONS ? 1 : design->steps[column]);
    Quotients quotients = {0};
    for (size_t level = (size_t)cohort->lost; level < design->levels; level++) {
        Estimate below = side_mean(probes, span, column, 0, level, j),
                 above = side_mean(probes, span, column, 1, level, j);
        double width = 2 * step * level_share(design, level);
        double error = hypot(hypot(above.error, below.error), MEAN_RESOLUTION * above.value);
        quotients.at[quotients.count++] =
            (Estimate){(above.value - below.value) / width, error / width};
    }
    return quotients;
}

bool quotients_differ(const Quotients *quotients, double share, double errors) {
    const Estimate *end = quotients->at + quotients->count;
    for (const Estimate *a = quotients->at; a < end; a++)
        for (const Estimate *b = a + 1; b < end; b++) {
            double gap = fabs(a->value - b->value);
            if (gap > share * fmax(fabs(a->value), fabs(b->value)) &&
                gap > errors * hypot(a->error, b->error))
                return true;
        }
    return false;
}

typedef struct {
    double mean, weight, squared_weight, misfit;
} Fit;

/* Weights are relative to a unit, which keeps them in range. */
static Fit weighted_fit(const Quotients *quotients, double spread, double unit) {
    Fit fit = {0};
    double weights[LEVELS];
    for (size_t k = 0; k < quotients->count; k++) {
        weights[k] = pow(unit / fmax(hypot(quotients->at[k].error, spread), 1e-6 * unit), 2);
        fit.weight += weights[k], fit.squared_weight += weights[k] * weights[k];
        fit.mean += weights[k] * quotients->at[k].value;
    }
    fit.mean /= fit.weight;
    for (size_t k = 0; k < quotients->count; k++)
        fit.misfit += weights[k] * pow((quotients->at[k].value - fit.mean) / unit, 2);
    return fit;
}

/* The random-effects mean of DerSimonian and Laird (1986). Only a misfit beyond its expectation by
 * one of its own deviations is taken for a spread, or noise alone would often make one. */
Slope pool_quotients(const Quotients *quotients, double errors) {
    Estimate top = quotients->at[0];
    double unit = 0, freedom = (double)quotients->count - 1;
    for (size_t k = 0; k < quotients->count; k++) unit = fmax(unit, quotients->at[k].error);
    if (quotients->count == 1 || !(unit > 0)) return (Slope){SMOOTH, top.value, top.error, 0, NAN};
    Fit plain = weighted_fit(quotients, 0, unit);
    double excess = fmax(plain.misfit - freedom - sqrt(2 * freedom), 0);
    double spread = unit * sqrt(excess / (plain.weight - plain.squared_weight / plain.weight));
    if (quotients_differ(quotients, ROUGH_GAP, errors))
        return (Slope){ROUGH, top.value, top.error, spread, NAN};
    Fit fit = weighted_fit(quotients, spread, unit);
    return (Slope){SMOOTH, fit.mean, unit / sqrt(fit.weight), spread, NAN};
}

/* Among many slopes, a false alarm is kept as rare as it is among a few. The errors come from few
 * replicas, so it is Student's quantile. */
static double significant_errors(const Probes *probes) {
    const Design *design = &probes->design;
    double count = (double)(design->columns * probes->selection->objective_count);
    size_t batches = 2 * design->lower_batches * (design->layout == ALL_AT_ONCE ? design->rows : 1);
    return gsl_cdf_tdist_Qinv(gsl_cdf_ugaussian_Q(SIGNIFICANT) / fmax(count / 4, 1),
                              (double)(batches * (BATCH_SIZE - 1)));
}

Slope slope_of(const Probes *probes, size_t column, size_t j) {
    Quotients whole = quotients_of(probes, WHOLE_TIME, column, j);
    double errors = significant_errors(probes), drift = 0;
    Slope slope = pool_quotients(&whole, errors);
    if (!probes->design.same_time &&
        cohort_of(probes, column)->age > (double)probes->design.pilot) {
        Estimate early = quotients_of(probes, PILOT_TIME, column, j).at[0];
        drift = fmax(fabs(early.value - whole.at[0].value) - errors * early.error, 0);
    }
    /* What the lowest level is too noisy to show is not ruled out. */
    double unseen = whole.count > 1 ? whole.at[whole.count - 1].error : INFINITY;
    if (!probes->on_cycle)
        slope.spread = fmax(slope.spread, fmin(unseen, FINE_STRUCTURE * fabs(slope.value)));
    slope.spread = hypot(hypot(slope.spread, drift), SLOPE_RESOLUTION * slope.value);
    return slope;
}

/* ---- What they say of each objective and parameter. */

/* The share of a column's first move that its largest surviving level stands for. */
static double top_share(const Probes *probes, size_t column) {
    const Cohort *cohort = cohort_of(probes, column);
    return cohort_scale(cohort) * level_share(&probes->design, (size_t)cohort->lost);
}

static void enter_slope(Row found, size_t pair, Slope slope) {
    row_at(found, OUTPUT_OUTCOME)[pair] = slope.outcome;
    row_at(found, OUTPUT_SLOPE)[pair] = slope.value;
    row_at(found, OUTPUT_SLOPE_ERROR)[pair] = slope.noise;
    row_at(found, OUTPUT_SLOPE_SPREAD)[pair] = slope.spread;
}

static void enter_curve(const Probes *probes, size_t p, size_t j, Row found) {
    const Design *design = &probes->design;
    const Cohort *cohort = cohort_of(probes, p);
    size_t first = (j * found.table->parameters + p) * CURVE_POINTS;
    for (size_t level = (size_t)cohort->lost; level < design->levels; level++)
        for (size_t side = 0; side < 2; side++) {
            size_t at = side ? CURVE_POINTS - 1 - level : level;
            Estimate mean = side_mean(probes, WHOLE_TIME, p, side, level, j);
            row_at(found, OUTPUT_CURVE_OFFSET)[p * CURVE_POINTS + at] =
                (side ? 1 : -1) * design->steps[p] * cohort_scale(cohort) *
                level_share(design, level);
            row_at(found, OUTPUT_CURVE_MEAN)[first + at] = mean.value;
            row_at(found, OUTPUT_CURVE_ERROR)[first + at] = mean.error;
        }
}

static void conclude_parameter(const Probes *probes, size_t p, Row found) {
    row_at(found, OUTPUT_STEP)[p] = probes->design.steps[p] * top_share(probes, p);
    for (size_t j = 0; j < found.table->objectives; j++) {
        size_t pair = j * found.table->parameters + p;
        Slope slope = slope_of(probes, p, j);
        Estimate top = quotients_of(probes, WHOLE_TIME, p, j).at[0];
        enter_slope(found, pair, slope);
        row_at(found, OUTPUT_QUOTIENT)[pair] = top.value;
        row_at(found, OUTPUT_QUOTIENT_ERROR)[pair] = top.error;
        enter_curve(probes, p, j, found);
    }
}

/* Shadowing's slope along a row. Its own gradient also follows its noise, which inflates that. */
static Estimate predicted(const Probes *probes, size_t row, size_t j) {
    size_t count = probes->selection->parameter_count;
    const double *move = probes->design.moves + row * count;
    const Estimate *slopes = probes->plan->shadowing + j * count;
    double sum = 0, squares = 0, inflation = 0;
    for (size_t p = 0; p < count; p++) {
        sum += move[p] * slopes[p].value;
        squares += pow(move[p] * slopes[p].error, 2);
        if (row == j && slopes[p].error > 0)
            inflation +=
                fabs(move[p]) * slopes[p].error * fmin(slopes[p].error / fabs(slopes[p].value), 1);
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
static void conclude_objective(const Probes *probes, size_t j, Row found) {
    static const Outcome OUTCOMES[] = {[AGREE] = DIRECTIONS_AGREE,
                                       [UNDECIDED] = DIRECTIONS_UNDECIDED,
                                       [DISAGREE] = DIRECTIONS_DISAGREE};
    size_t count = found.table->parameters;
    const Estimate *slopes = probes->plan->shadowing + j * count;
    const double *steps = probes->design.steps;
    Estimate shadowing = predicted(probes, j, j);
    Gradient along = combine(2, (Slope[]){{UNKNOWN_BIAS, shadowing.value, shadowing.error, 0, NAN},
                                          slope_of(probes, j, j)});
    double factor = along.estimate.value / shadowing.value, across = bias_across(probes, j);
    double doubt = hypot(along.estimate.error / shadowing.value, factor - 1), typical = 0;
    for (size_t p = 0; p < count; p++)
        typical += pow(slopes[p].value * steps[p], 2) / (double)count;
    for (size_t p = 0; p < count; p++) {
        double size = fmax(fabs(slopes[p].value), sqrt(typical) / steps[p]);
        Slope slope = {along.rough ? DIRECTIONS_ROUGH : OUTCOMES[along.verdict],
                       factor * slopes[p].value, slopes[p].error,
                       hypot(doubt * size, across / steps[p]), NAN};
        if (shadowing.value == 0) slope = (Slope){slope.outcome, 0, NAN, NAN, NAN};
        enter_slope(found, j * count + p, slope);
        double *step = row_at(found, OUTPUT_STEP) + p;
        *step = fmax(*step, steps[p] * top_share(probes, j));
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
        Slope slope = has_slopes(probes, row) ? slope_of(probes, row, j) : NO_SLOPE;
        shadowing[k] = predicted(probes, row, j).value;
        slopes[k] = slope.value, errors[k] = hypot(slope.noise, slope.spread);
    }
}

void set_outcomes(Row found, Outcome outcome) {
    for (size_t k = 0; k < table_width(found.table, OUTPUT_OUTCOME); k++)
        row_at(found, OUTPUT_OUTCOME)[k] = outcome;
}

void conclude_check(const Probes *probes, Row found, Record *details) {
    const Design *design = &probes->design;
    bool directions = design->layout == SOME_DIRECTIONS;
    double age = NAN;
    set_outcomes(found, LEAVES_ATTRACTOR);
    for (size_t k = 0; k < (directions ? found.table->objectives : found.table->parameters); k++) {
        if (!has_slopes(probes, k)) continue;
        (directions ? conclude_objective : conclude_parameter)(probes, k, found);
        age = fmin(age, cohort_of(probes, k)->age);
    }
    if (directions) describe_directions(probes, details);
    record_real(details, path_in("/", fact_name(FACT_VERIFY_HORIZON)).text,
                (age - (double)design->settling) * probes->replicas->propagator.duration);
    record_integer(details, path_in("/", fact_name(FACT_VERIFY_TRAJECTORIES)).text,
                   design->batches * BATCH_SIZE *
                       (design->layout == ALL_AT_ONCE ? design->rows : 1));
}
