#include "estimate/differences/slopes.h"

#include <gsl/gsl_cdf.h>
#include <math.h>

#include "estimate/differences/thresholds.h"

Estimate side_mean(const Probes *probes, Span span, size_t column, size_t side, size_t level,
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
    const Trial *trial = trial_of(probes, column);
    return trial->lost < (double)probes->design.levels &&
           trial->age > (double)probes->design.settling;
}

Quotients quotients_of(const Probes *probes, Span span, size_t column, size_t j) {
    const Design *design = &probes->design;
    const Trial *trial = trial_of(probes, column);
    double step =
        trial_scale(trial) * (design->layout == SOME_DIRECTIONS ? 1 : design->steps[column]);
    Quotients quotients = {0};
    for (size_t level = (size_t)trial->lost; level < design->levels; level++) {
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
    if (quotients->count == 1 || !(unit > 0)) return (Slope){top.value, top.error, 0, false};
    Fit plain = weighted_fit(quotients, 0, unit);
    double excess = fmax(plain.misfit - freedom - sqrt(2 * freedom), 0);
    double spread = unit * sqrt(excess / (plain.weight - plain.squared_weight / plain.weight));
    if (quotients_differ(quotients, ROUGH_GAP, errors))
        return (Slope){top.value, top.error, spread, true};
    Fit fit = weighted_fit(quotients, spread, unit);
    return (Slope){fit.mean, unit / sqrt(fit.weight), spread, false};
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
    if (!probes->design.same_time && trial_of(probes, column)->age > (double)probes->design.pilot) {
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
