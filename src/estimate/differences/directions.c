#include "estimate/differences/directions.h"

#include <gsl/gsl_cdf.h>
#include <math.h>

/* Shadowing's slope along a row. Its own gradient also follows its noise, which inflates that. */
static Estimate predicted(const Probes *probes, size_t row, size_t j) {
    size_t count = probes->question->selection->parameter_count;
    if (!probes->design.own_rows) return (Estimate){0, 0};
    const double *move = probes->design.moves + row * count;
    const Slope *slopes = probes->question->so_far + j * count;
    double sum = 0, squares = 0, inflation = 0;
    for (size_t p = 0; p < count; p++) {
        sum += move[p] * slopes[p].value;
        squares += pow(move[p] * slopes[p].noise, 2);
        if (row == j && slopes[p].noise > 0)
            inflation +=
                fabs(move[p]) * slopes[p].noise * fmin(slopes[p].noise / fabs(slopes[p].value), 1);
    }
    return (Estimate){sum, hypot(sqrt(squares), inflation)};
}

/* Shadowing's gradient, rescaled to the slope along its own direction. */
static Gradient own_direction(const Probes *probes, const Fit *fits, size_t j, double *factor) {
    *factor = 0;
    if (!probes->design.own_rows) return (Gradient){.verdict = UNDECIDED};
    Estimate shadowing = predicted(probes, j, j);
    Slope first = {probes->question->so_far->outcome, shadowing.value, shadowing.error, 0, NAN};
    Gradient along = combine(2, (Slope[]){first, fits[j].slope});
    if (shadowing.value != 0) *factor = along.estimate.value / shadowing.value;
    return along;
}

Directions measure_directions(const Probes *probes, const Fit *fits, size_t j) {
    static const Outcome OUTCOMES[] = {[AGREE] = DIRECTIONS_AGREE,
                                       [UNDECIDED] = DIRECTIONS_UNDECIDED,
                                       [DISAGREE] = DIRECTIONS_DISAGREE};
    const Design *design = &probes->design;
    Directions d = {probes, j, .step = fits->slope.step};
    double squares = 0, random = (double)(design->rows - design->own_rows);
    Gradient along = own_direction(probes, fits, j, &d.factor);
    d.outcome = along.rough ? DIRECTIONS_ROUGH : OUTCOMES[along.verdict];
    for (size_t row = design->own_rows; row < design->rows; row++) {
        Slope slope = fits[row].slope;
        double left = slope.value - d.factor * predicted(probes, row, j).value;
        d.left[row - design->own_rows] = left;
        squares += (left * left + pow(slope.spread, 2)) / random;
    }
    d.noise = gsl_cdf_tdist_Qinv(gsl_cdf_ugaussian_Q(2), random) / 2 * sqrt(squares / random);
    return d;
}

/* What is left of each random direction's slope is the sum of all entries' errors, with random
 * signs. Taking one entry's signs out again measures its error, beside the noise of all the others.
 * That is wide, but holds however unevenly the errors lie. */
Slope slope_by_directions(const Directions *d, size_t p) {
    const Design *design = &d->probes->design;
    const Question *q = d->probes->question;
    size_t count = q->selection->parameter_count;
    double own = 0, random = (double)(design->rows - design->own_rows);
    for (size_t row = design->own_rows; row < design->rows; row++)
        own += d->left[row - design->own_rows] / design->moves[row * count + p] / random;
    Slope slope = {d->outcome, own, d->noise / design->steps[p], 0, design->steps[p] * d->step};
    if (design->own_rows)
        slope.value = d->factor * q->so_far[d->j * count + p].value, slope.spread = fabs(own);
    return slope;
}

mss_status describe_directions(const Probes *probes, const Fit *fits, size_t j, Record *details,
                               Error *error) {
    static const char *const PATHS[] = {"/directions/sensitivity", "/directions/slope",
                                        "/directions/slope_error"};
    const Design *design = &probes->design;
    const Selection *selection = probes->question->selection;
    size_t objectives = selection->objective_count;
    bool first = !record_find(details, PATHS[0]);
    if (first)
        record_copy(details, "/directions/move", SHAPE(design->rows, selection->parameter_count),
                    design->moves);
    for (size_t k = 0; k < sizeof PATHS / sizeof *PATHS; k++) {
        if (first) record_new(details, PATHS[k], ENTRY_REALS, SHAPE(design->rows, objectives));
        if (details->failed) return OUT_OF_MEMORY(error);
        for (size_t row = 0; row < design->rows; row++) {
            Slope slope = fits[row].slope;
            double values[] = {design->own_rows ? predicted(probes, row, j).value : NAN,
                               slope.value, hypot(slope.noise, slope.spread)};
            record_find(details, PATHS[k])->numbers[row * objectives + j] = values[k];
        }
    }
    return MSS_OK;
}
