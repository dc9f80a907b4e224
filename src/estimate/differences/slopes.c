/* From the batches' means to the slopes, to the means at the run's own parameters, and to what
 * each level is worth. */
#include <gsl/gsl_cdf.h>
#include <math.h>

#include "estimate/differences/response.h"
#include "estimate/differences/thresholds.h"

typedef struct {
    const Probes *probes;
    Assessment *assessment;
    const Row *row;
    double errors; /* that make a gap significant */
    Response response;
    Fit *fits;     /* (cohorts * columns) of the objective in hand */
    size_t stride; /* between the columns that are looked at */
} Analyst;

static void note_levels(const Analyst *a, const Response *r) {
    size_t places = 2 * a->probes->design.rows;
    for (size_t k = 0; k < r->count; k++)
        for (const PlaceMean *side = r->means[k]; side < r->means[k] + places; side += 2) {
            double drift = fmax(side[0].drift, side[1].drift);
            a->assessment->drifting[r->levels[k]] |=
                drift > 0.005 * fabs(side[1].mean.value - side[0].mean.value) &&
                drift > 1e-6 * fabs(side->mean.value);
            a->assessment->inexact[r->levels[k]] |=
                !a->probes->design.chaotic &&
                bias_at(r, r->levels[k]) >
                    fmax(SLOPE_RESOLUTION * fabs(side[1].mean.value - side[0].mean.value),
                         1e-6 * fabs(side->mean.value));
        }
}

/* Finer steps start a level again. That pays if their bias would end as the larger doubt, and
 * either most of the work is still to come or an accuracy has asked for more. */
static bool needs_finer_steps(const Probes *probes, double bias, double noise, Estimate largest) {
    double done = probes->account->spent / probes->design.budget;
    return (done < 0.3 || done > 1.5) && bias > 1.5 * noise &&
           bias > fmax(largest.error * sqrt(fmin(done, 1)), SLOPE_RESOLUTION * fabs(largest.value));
}

/* Each objective counts by its errors beside its largest slope. */
static void note_needs(const Analyst *a) {
    const Design *design = &a->probes->design;
    size_t count = design->cohorts * design->columns;
    double largest = 0, noisiest = 0;
    for (const Fit *fit = a->fits; fit < a->fits + count; fit += a->stride) {
        largest = fmax(largest, fabs(fit->slope.value));
        noisiest = fmax(noisiest, fit->slope.noise);
    }
    double unit = hypot(largest, 5 * noisiest);
    if (largest > 0 && noisiest < 2 * slope_resolution(a->probes) * largest)
        a->assessment->too_coarse = true;
    for (size_t column = 0; unit > 0 && column < count; column += a->stride) {
        const Fit *fit = &a->fits[column];
        if (fit->slope.outcome == SMOOTH ||
            (fit->slope.outcome == ROUGH && is_noisy(a->probes->replicas->propagator.dynamics)))
            a->assessment->unmeasured += pow(fit->slope.spread / unit, 2);
        if (fit->slope.outcome != NO_OUTCOME)
            a->assessment->variance += pow(hypot(fit->slope.noise, fit->slope.spread) / unit, 2);
        for (size_t k = 0; k < fit->quotients.count; k++) {
            size_t level = column / design->columns * LEVELS +
                           (size_t)(ilogb(fit->quotients.moves[k]) + USUAL_LEVEL);
            Estimate q = fit->quotients.values[k];
            a->assessment->inexact[level] |= needs_finer_steps(
                a->probes, fit->step_bias, fit->slope.noise, (Estimate){largest, noisiest});
            a->assessment->needs[level] += pow(fit->weights[k] * q.error / unit, 2);
            a->assessment->sway[level] +=
                fabs(fit->weights[k]) * hypot(fit->slope.noise, fit->slope.spread) / unit;
            a->assessment->noise[level] =
                fmin(a->assessment->noise[level], q.error / fabs(q.value));
        }
    }
}

static void enter_slope(const Analyst *a, size_t j, size_t p, Slope slope) {
    Row row = *a->row;
    size_t pair = j * row.table->parameters + p;
    if (a->probes->design.alone || a->probes->account->unsettled != 0)
        slope.outcome = slope.outcome == SMOOTH  ? SMOOTH_ALONE
                        : slope.outcome == ROUGH ? ROUGH_ALONE
                                                 : DIRECTIONS_ALONE;
    row_at(row, OUTPUT_OUTCOME)[pair] = slope.outcome;
    row_at(row, OUTPUT_SLOPE)[pair] = slope.value;
    row_at(row, OUTPUT_SLOPE_ERROR)[pair] = slope.noise;
    row_at(row, OUTPUT_SLOPE_SPREAD)[pair] = slope.spread;
}

/* A parameter has one step for all objectives: that of the first, unless a later one is rough. */
static size_t shown_level(const Analyst *a, size_t p) {
    const Fit *fit = &a->fits[p];
    double *step = row_at(*a->row, OUTPUT_STEP) + p, usual = a->probes->design.steps[p];
    if (isnan(*step)) *step = usual * fit->quotients.moves[fit->leading];
    size_t k = 0;
    while (k + 1 < fit->quotients.count && usual * fit->quotients.moves[k] < *step) k++;
    return k;
}

static void enter_parameter(const Analyst *a, const Response *r, size_t column) {
    enum { SHOWN = CURVE_POINTS / 2 };
    Row row = *a->row;
    size_t p = r->cohort + column, pair = r->j * row.table->parameters + p,
           shown = shown_level(a, p);
    const Fit *fit = &a->fits[p];
    double step = a->probes->design.steps[p];
    enter_slope(a, r->j, p,
                (Slope){fit->slope.outcome, fit->slope.value / step, fit->slope.noise / step,
                        fit->slope.spread / step, NAN});
    row_at(row, OUTPUT_QUOTIENT)[pair] = fit->quotients.values[shown].value / step;
    row_at(row, OUTPUT_QUOTIENT_ERROR)[pair] = fit->quotients.values[shown].error / step;
    size_t end = size_min(size_max(shown + 1, SHOWN), r->count);
    for (size_t k = end - size_min(end, SHOWN); k < end; k++)
        for (size_t side = 0; side < 2; side++) {
            size_t at = side ? CURVE_POINTS - (end - k) : end - k - 1;
            PlaceMean mean = side_mean(r, k, column, side);
            row_at(row, OUTPUT_CURVE_OFFSET)[p * CURVE_POINTS + at] =
                (side ? step : -step) * fit->quotients.moves[k];
            row_at(row, OUTPUT_CURVE_MEAN)[pair * CURVE_POINTS + at] = mean.mean.value;
            row_at(row, OUTPUT_CURVE_ERROR)[pair * CURVE_POINTS + at] =
                hypot(mean.mean.error, hypot(mean.drift, mean.way));
        }
}

/* ---- Very many parameters, from the slopes along a few directions. fits (rows) are those of
 * selected objective j. */

typedef struct {
    const Probes *probes;
    size_t j;
    Outcome outcome;
    double factor;                /* that rescales shadowing's gradient */
    double left[MOST_DIRECTIONS]; /* of each random direction's slope, after that */
    double noise, step;           /* of any entry, by its usual step and as a multiple of it */
} Directions;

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

static Directions measure_directions(const Probes *probes, const Fit *fits, size_t j) {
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
static Slope slope_by_directions(const Directions *d, size_t p) {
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

/* Adds them to the details, objective by objective. */
static mss_status describe_directions(const Probes *probes, const Fit *fits, size_t j,
                                      Record *details, Error *error) {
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

static void enter_directions(const Analyst *a, size_t j) {
    Directions directions = measure_directions(a->probes, a->fits, j);
    for (size_t p = 0; p < a->row->table->parameters; p++) {
        Slope slope = slope_by_directions(&directions, p);
        enter_slope(a, j, p, slope);
        row_at(*a->row, OUTPUT_STEP)[p] = slope.step;
    }
}

/* ---- The whole assessment. */

static mss_status fit_one(void *context, size_t index, Error *error) {
    (void)error;
    const Analyst *a = context;
    size_t columns = a->probes->design.columns, column = index * a->stride;
    a->fits[a->response.cohort * columns + column] = fit_column(&a->response, column, a->errors);
    return MSS_OK;
}

/* The mean by a cohort's levels alone, which also tests their coarse steps against the centre. */
static Estimate cohort_mean(const Analyst *a, Estimate centre) {
    const Design *design = &a->probes->design;
    const Response *r = &a->response;
    double slope = 0;
    bool coarse = a->probes->account->coarse != 0;
    if (!coarse && !a->row) return (Estimate){NAN, NAN};
    for (size_t column = 0; column < design->columns; column += a->stride)
        slope = hypot(slope, a->fits[r->cohort * design->columns + column].slope.value);
    Estimate mean = mean_of_sides(r, slope);
    a->assessment->too_coarse |= coarse && fabs(mean.value - centre.value) >
                                               (SIGNIFICANT + 1) * hypot(mean.error, centre.error);
    return mean;
}

/* The cohorts share the bias of their steps in time, so it is added once. A gap to the centre shows
 * that the moves went too far to say much of the mean. It may be a fine structure, which the
 * centre's own steps and their rounding then disturb, even if halving them changes nothing. */
static Estimate join_with_centre(const Response *r, Estimate sides, Estimate centre) {
    sides.error = hypot(sides.error,
                        r->mean_bias * (r->probes->account->coarse != 0 ? pow(COARSENING, 4) : 1));
    double gap = fmax(fabs(sides.value - centre.value) - centre.error, 0);
    if (isfinite(centre.value)) sides.error = fmax(sides.error, gap);
    if (can_refine(&r->probes->replicas->propagator))
        centre.error = hypot(centre.error, STEPS_DISTURBANCE * r->probes->design.fineness * gap);
    return weighted_mean(sides, centre);
}

static mss_status assess_objective(Analyst *a, size_t j, Record *details, Error *error) {
    const Design *design = &a->probes->design;
    Response *r = &a->response;
    measure_objective(r, j);
    Estimate centre = centre_mean(r), mean = {NAN, NAN};
    a->assessment->inexact[centre_level(a->probes)] |=
        needs_finer_steps(a->probes, r->twin_bias, centre.error, centre);
    for (size_t cohort = 0; cohort < design->cohorts; cohort++) {
        measure_cohort(r, cohort);
        for (size_t column = 0; !r->count && column < design->columns; column++)
            a->fits[r->cohort + column] = (Fit){.slope = NO_SLOPE};
        if (!r->count) {
            a->assessment->whole &= a->probes->levels[r->cohort * LEVELS].state == LOST;
            continue;
        }
        note_levels(a, r);
        TRY(parallel_for(a->probes->replicas->propagator.control,
                         ceil_div(design->columns, a->stride), fit_one, a, error));
        mean = weighted_mean(mean, cohort_mean(a, centre));
        for (size_t column = 0;
             a->row && design->layout != SOME_DIRECTIONS && column < design->columns; column++)
            enter_parameter(a, r, column);
    }
    note_needs(a);
    if (!a->row) return MSS_OK;
    mean = join_with_centre(r, mean, centre);
    row_at(*a->row, OUTPUT_MEAN)[j] = mean.value;
    row_at(*a->row, OUTPUT_MEAN_ERROR)[j] = hypot(hypot(mean.error, r->twin_bias), r->way);
    if (design->layout != SOME_DIRECTIONS || !r->count) return MSS_OK;
    enter_directions(a, j);
    return describe_directions(a->probes, a->fits, j, details, error);
}

static mss_status leave_out(Analyst *a, size_t j, Record *details, Error *error) {
    if (!a->row) return MSS_OK;
    for (size_t p = 0, count = a->row->table->parameters; p < count; p++)
        row_at(*a->row, OUTPUT_OUTCOME)[j * count + p] = OF_PERIOD;
    if (a->probes->design.layout != SOME_DIRECTIONS) return MSS_OK;
    for (size_t row = 0; row < a->probes->design.rows; row++) a->fits[row].slope = NO_SLOPE;
    return describe_directions(a->probes, a->fits, j, details, error);
}

/* A need is a share in the variance times the work that gave it. A level without any has only just
 * been opened, or refined. */
static void finish_levels(const Probes *probes, Assessment *assessment, Record *details) {
    double longest = 0, most = 0;
    for (size_t level = 0; level < centre_level(probes); level++) {
        double work = 0, batches = 0;
        for (const Batch *batch = probes->batches; batch < probes->batches + batch_count(probes);
             batch++) {
            if (batch->level != (double)level || probes->levels[level].state != OPEN) continue;
            work += fmax(batch->age - batch->settling, 0), batches++;
            longest = fmax(longest, batch->age - batch->settling);
        }
        assessment->needs[level] *= work * probes->levels[level].steps;
        most = fmax(
            most, batches / (has_twins(probes) ? 2 : 1) /
                      (probes->design.layout == SOME_DIRECTIONS ? (double)probes->design.rows : 1));
    }
    if (!details) return;
    record_real(details, "/horizon", longest * probes->replicas->propagator.duration);
    record_integer(details, "/trajectories", (size_t)most / 2 * probes->design.width);
}

mss_status assess(const Probes *probes, const Row *row, Record *details, Assessment *assessment,
                  Error *error) {
    enum { SOME_COLUMNS = 8, SOME_OBJECTIVES = 4 };
    const Design *design = &probes->design;
    size_t levels = centre_level(probes) + 1,
           objectives = probes->question->selection->objective_count;
    *assessment = (Assessment){.needs = new_zeros(3, levels),
                               .drifting = new_array(2 * levels, sizeof(bool)),
                               .whole = true};
    Analyst a = {probes,
                 assessment,
                 row,
                 significant_errors(probes),
                 .fits = new_array(design->cohorts * design->columns, sizeof(Fit)),
                 .stride = row ? 1 : ceil_div(design->columns, SOME_COLUMNS)};
    mss_status status =
        assessment->needs && assessment->drifting && response_init(&a.response, probes) && a.fits
            ? MSS_OK
            : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        assessment->sway = assessment->needs + levels,
        assessment->noise = assessment->sway + levels,
        assessment->inexact = assessment->drifting + levels;
    for (size_t level = 0; status == MSS_OK && level < levels; level++)
        assessment->noise[level] = INFINITY;
    for (size_t k = 0; row && k < table_width(row->table, OUTPUT_OUTCOME); k++)
        row_at(*row, OUTPUT_OUTCOME)[k] = LEAVES_ATTRACTOR;
    for (size_t j = 0; status == MSS_OK && j < objectives;
         j += row ? 1 : ceil_div(objectives, SOME_OBJECTIVES))
        status = (is_checked(probes, j) ? assess_objective : leave_out)(&a, j, details, error);
    if (status == MSS_OK) finish_levels(probes, assessment, details);
    free(a.response.all);
    free(a.fits);
    return status;
}

void assessment_free(Assessment *assessment) {
    free(assessment->needs);
    free(assessment->drifting);
}
