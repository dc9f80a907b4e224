/* From the batches' means to the slopes, to the means at the run's own parameters, and to what
 * each level is worth. */
#include <gsl/gsl_cdf.h>
#include <math.h>

#include "estimate/differences/probes.h"
#include "estimate/differences/thresholds.h"

double slope_resolution(const Probes *probes) {
    const Propagator *p = &probes->replicas->propagator;
    bool sharp = probes->design.chaotic && (p->tick > 0 || !p->scheme->implicit);
    return (sharp ? CHAOS_RESOLUTION : SLOPE_RESOLUTION) *
           (probes->account->coarse != 0 ? pow(COARSENING, 4) : 1);
}

/* ---- One objective of one cohort, at its levels that have counted something. */

typedef struct {
    const Probes *probes;
    size_t cohort, j;
    size_t count, levels[MOST_MOVES]; /* among all */
    PlaceMean *means;                 /* (count, places) */
    double usual_variance;            /* of a place's mean, times its segments */
    double step_bias;                 /* of a mean, with the centre's steps in time */
    double mean_bias;                 /* the same, with what the noise may hide */
    double typical; /* the root mean square quotient of all columns, if they mix */
} Response;

/* A few replicas can miss a rare state that lasts long, and then seem to agree too well. The
 * geometric mean over all places sees it, and is hardly moved by one beyond a bifurcation. */
static void find_usual_variance(Response *r) {
    double logarithms = 0, segments = 0;
    for (size_t level = 0; r->probes->design.chaotic && level <= centre_level(r->probes); level++) {
        if (!level_means(r->probes, level, r->j, r->means)) continue;
        for (const PlaceMean *own = r->means; own < r->means + place_count(r->probes, level);
             own++) {
            if (!(own->mean.error > 0)) continue;
            logarithms += own->segments * log(own->segments * pow(own->mean.error, 2));
            segments += own->segments;
        }
    }
    r->usual_variance = segments > 0 ? exp(logarithms / segments) : 0;
}

static bool place_means(const Response *r, size_t level, PlaceMean *means) {
    if (!level_means(r->probes, level, r->j, means)) return false;
    for (PlaceMean *own = means; own < means + place_count(r->probes, level); own++)
        own->mean.error = fmax(own->mean.error, sqrt(r->usual_variance / own->segments));
    return true;
}

/* What is left of the bias with the steps of a level. */
static double bias_at(const Response *r, size_t level) {
    const Level *levels = r->probes->levels;
    return r->step_bias > 0
               ? r->step_bias * pow(levels[centre_level(r->probes)].steps / levels[level].steps,
                                    r->probes->replicas->propagator.scheme->order)
               : 0;
}

/* In chaos the bias of the steps in time is much the same on both sides, and far below the noise.
 */
static void measure_response(Response *r) {
    size_t places = 2 * r->probes->design.rows;
    r->count = 0;
    for (size_t level = r->cohort * LEVELS;
         level < (r->cohort + 1) * LEVELS && r->count < MOST_MOVES; level++)
        if (place_means(r, level, r->means + r->count * places)) r->levels[r->count++] = level;
    for (size_t k = 0; !r->probes->design.chaotic && k < r->count * places; k++)
        r->means[k].mean.error = hypot(r->means[k].mean.error, bias_at(r, r->levels[k / places]));
}

/* The mean at level k of the response, where a column is moved to one side, whatever the others do.
 */
static PlaceMean side_mean(const Response *r, size_t k, size_t column, size_t side) {
    const Design *design = &r->probes->design;
    const PlaceMean *means = r->means + k * 2 * design->rows;
    if (design->layout != ALL_AT_ONCE) return means[2 * column + side];
    PlaceMean sum = {0};
    double rows = (double)design->rows;
    for (size_t row = 0; row < design->rows; row++) {
        const PlaceMean *own =
            &means[2 * row + (design->moves[row * design->columns + column] > 0 ? side : !side)];
        sum.mean.value += own->mean.value / rows, sum.mean.error += pow(own->mean.error / rows, 2);
        sum.drift += own->drift / rows, sum.segments += own->segments;
    }
    sum.mean.error = sqrt(sum.mean.error);
    return sum;
}

/* The central differences, by a unit of the usual move. */
static Series quotients_of(const Response *r, size_t column) {
    Series s = {r->count, .scale = r->typical, .chaotic = r->probes->design.chaotic,
                .fineness = r->probes->design.fineness};
    double sharpest = INFINITY;
    for (size_t k = 0; k < r->count; k++) {
        PlaceMean below = side_mean(r, k, column, 0), above = side_mean(r, k, column, 1);
        s.moves[k] = level_move(r->levels[k] % LEVELS);
        double error =
            hypot(hypot(below.mean.error, above.mean.error), hypot(below.drift, above.drift));
        Estimate q = s.values[k] = (Estimate){
            (above.mean.value - below.mean.value) / 2 / s.moves[k], error / 2 / s.moves[k]};
        sharpest = fmin(sharpest, q.error);
        if (s.moves[k] <= USUAL_REACH || !(s.scale > sharpest))
            s.scale = fmax(s.scale, sqrt(fmax(q.value * q.value - 4 * q.error * q.error, 0)));
    }
    s.scale = fmax(s.scale, 2 * sharpest);
    return s;
}

static double typical_quotient(const Response *r) {
    const Design *design = &r->probes->design;
    double squares = 0, move = level_move(r->levels[r->count - 1] % LEVELS);
    for (size_t column = 0; design->layout == ALL_AT_ONCE && column < design->columns; column++)
        squares += pow((side_mean(r, r->count - 1, column, 1).mean.value -
                        side_mean(r, r->count - 1, column, 0).mean.value) /
                           2 / move,
                       2);
    return sqrt(squares / (double)design->columns);
}

/* ---- A slope. */

/* Among many slopes, a false alarm is kept as rare as it is among a few. The errors come from few
 * replicas, so it is Student's quantile. */
static double significant_errors(const Probes *probes) {
    const Design *design = &probes->design;
    double count =
        (double)(design->cohorts * design->columns * probes->question->selection->objective_count);
    size_t freedom = 2 * (size_max(design->width, BATCH_SIZE) - 1) *
                     (design->layout == ALL_AT_ONCE ? design->rows : 1);
    return gsl_cdf_tdist_Qinv(gsl_cdf_ugaussian_Q(SIGNIFICANT) / fmax(count / 4, 1),
                              (double)freedom);
}

typedef struct {
    Slope slope; /* by a unit of the usual move, which is also the unit of its step */
    Series quotients;
    double weights[MOST_MOVES];
    size_t leading; /* the quotient that it rests on most */
} Fit;

/* A rough slope is the one over the usual step, and its spread is how far the smaller ones differ.
 */
static Fit fit_column(const Response *r, size_t column, double errors) {
    Fit fit = {.quotients = quotients_of(r, column)};
    const Series *s = &fit.quotients;
    size_t end;
    if (is_rough(s, errors, &end)) {
        size_t first = end - size_min(end, 3);
        Estimate top = s->values[fit.leading = end - 1];
        double excess = 0;
        for (size_t k = first; k < fit.leading; k++)
            excess += (pow(s->values[k].value - top.value, 2) - pow(s->values[k].error, 2)) /
                      (double)(end - first);
        fit.slope =
            (Slope){ROUGH, top.value, top.error, sqrt(fmax(excess, 0)), s->moves[fit.leading]};
        fit.weights[fit.leading] = 1;
        fit.weights[first] = s->chaotic ? 0.3 : 1.5;
        return fit;
    }
    Limit limit = extrapolate(s);
    for (size_t k = 0; k < s->count; k++) {
        fit.weights[k] = limit.weights[k];
        if (fabs(fit.weights[k]) > fabs(fit.weights[fit.leading])) fit.leading = k;
    }
    const Settings *settings = &r->probes->question->config->settings;
    if (!isnan(settings->verify.step) ||
        (r->probes->design.life && r->probes->design.start != SAME_TIME))
        fit.leading = s->count - 1;
    fit.slope = (Slope){SMOOTH, limit.value, limit.noise,
                        hypot(limit.spread, slope_resolution(r->probes) * limit.value),
                        s->moves[fit.leading]};
    return fit;
}

/* ---- A mean. */

/* Also finds the bias of its usual steps in time, as far as that stands out of the noise. */
static Estimate centre_mean(Response *r) {
    const Propagator *p = &r->probes->replicas->propagator;
    PlaceMean places[2];
    r->step_bias = r->mean_bias = 0;
    if (!place_means(r, centre_level(r->probes), places)) return (Estimate){NAN, NAN};
    Estimate usual = {places[0].mean.value, hypot(places[0].mean.error, places[0].drift)},
             finer = {places[1].mean.value, hypot(places[1].mean.error, places[1].drift)};
    if (p->tick > 0) return weighted_mean(usual, finer);
    double noise = SIGNIFICANT * hypot(usual.error, finer.error), gain = pow(2, p->scheme->order);
    r->step_bias =
        sqrt(fmax(pow(usual.value - finer.value, 2) - noise * noise, 0)) * gain / (gain - 1);
    r->mean_bias = hypot(r->step_bias, fmin(MEAN_BIAS * fabs(usual.value), noise));
    usual.error = hypot(usual.error, 2 * r->mean_bias),
    finer.error = hypot(finer.error, r->mean_bias / gain);
    return weighted_mean(usual, finer);
}

/* The average of both sides has no term of first order. `slope` is the largest by a usual move. */
static Estimate mean_of_sides(const Response *r, double slope) {
    size_t places = 2 * r->probes->design.rows;
    Series s = {.scale = slope * USUAL_REACH,
                .chaotic = r->probes->design.chaotic,
                .fineness = r->probes->design.fineness};

    for (size_t k = 0; k < r->count; k++, s.count++) {
        Estimate *mean = &s.values[s.count];
        double drift = 0;
        for (const PlaceMean *own = r->means + k * places; own < r->means + (k + 1) * places;
             own++) {
            mean->value += own->mean.value / (double)places, drift += own->drift / (double)places;
            mean->error += pow(own->mean.error / (double)places, 2);
        }
        mean->error = hypot(sqrt(mean->error), drift);
        s.moves[s.count] = level_move(r->levels[k] % LEVELS);
        s.scale = fmax(s.scale, fmax(4 * fabs(mean->value - s.values[0].value), 4 * mean->error));
    }
    Limit limit = extrapolate(&s);
    return (Estimate){limit.value, hypot(limit.noise, limit.spread)};
}

/* ---- All objectives. */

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
        for (const PlaceMean *side = r->means + k * places; side < r->means + (k + 1) * places;
             side += 2) {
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
        if (fit->slope.outcome == SMOOTH)
            a->assessment->unmeasured += pow(fit->slope.spread / unit, 2);
        if (fit->slope.outcome != NO_OUTCOME)
            a->assessment->variance += pow(hypot(fit->slope.noise, fit->slope.spread) / unit, 2);
        for (size_t k = 0; k < fit->quotients.count; k++) {
            size_t level = column / design->columns * LEVELS +
                           (size_t)(ilogb(fit->quotients.moves[k]) + USUAL_LEVEL);
            Estimate q = fit->quotients.values[k];
            a->assessment->needs[level] += pow(fit->weights[k] * q.error / unit, 2);
            a->assessment->sway[level] +=
                fabs(fit->weights[k]) * hypot(fit->slope.noise, fit->slope.spread) / unit;
            a->assessment->noise[level] =
                fmin(a->assessment->noise[level], q.error / fabs(q.value));
        }
    }
}

static void enter_slope(Row row, size_t j, size_t p, Slope slope) {
    size_t pair = j * row.table->parameters + p;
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
    enter_slope(row, r->j, p,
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
                hypot(mean.mean.error, mean.drift);
        }
}

/* ---- Directions in place of the parameters. */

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
static Gradient own_direction(const Analyst *a, size_t j, double *factor) {
    *factor = 0;
    if (!a->probes->design.own_rows) return (Gradient){.verdict = UNDECIDED};
    Estimate shadowing = predicted(a->probes, j, j);
    Slope first = {a->probes->question->so_far->outcome, shadowing.value, shadowing.error, 0, NAN};
    Gradient along = combine(2, (Slope[]){first, a->fits[j].slope});
    if (shadowing.value != 0) *factor = along.estimate.value / shadowing.value;
    return along;
}

/* What is left of each random direction's slope is the sum of all entries' errors, with random
 * signs. Taking one entry's signs out again measures its error, beside the noise of all the others.
 * That is wide, but holds however unevenly the errors lie. */
static void enter_directions(const Analyst *a, size_t j) {
    static const Outcome OUTCOMES[] = {[AGREE] = DIRECTIONS_AGREE,
                                       [UNDECIDED] = DIRECTIONS_UNDECIDED,
                                       [DISAGREE] = DIRECTIONS_DISAGREE};
    const Design *design = &a->probes->design;
    size_t count = a->row->table->parameters;
    double factor, left[MOST_DIRECTIONS], squares = 0,
                                          random = (double)(design->rows - design->own_rows);
    Gradient along = own_direction(a, j, &factor);
    for (size_t row = design->own_rows; row < design->rows; row++) {
        Slope slope = a->fits[row].slope;
        left[row - design->own_rows] = slope.value - factor * predicted(a->probes, row, j).value;
        squares += (pow(left[row - design->own_rows], 2) + pow(slope.spread, 2)) / random;
    }
    double student = gsl_cdf_tdist_Qinv(gsl_cdf_ugaussian_Q(2), random) / 2;
    for (size_t p = 0; p < count; p++) {
        double step = design->steps[p], own = 0, noise = student * sqrt(squares / random) / step;
        for (size_t row = design->own_rows; row < design->rows; row++)
            own += left[row - design->own_rows] / design->moves[row * count + p] / random;
        Slope slope = {along.rough ? DIRECTIONS_ROUGH : OUTCOMES[along.verdict], own, noise, 0,
                       NAN};
        if (design->own_rows)
            slope.value = factor * a->probes->question->so_far[j * count + p].value,
            slope.spread = fabs(own);
        enter_slope(*a->row, j, p, slope);
        row_at(*a->row, OUTPUT_STEP)[p] = step * a->fits[0].slope.step;
    }
}

static mss_status describe_directions(const Analyst *a, size_t j, Record *details, Error *error) {
    static const char *const PATHS[] = {"/directions/sensitivity", "/directions/slope",
                                        "/directions/slope_error"};
    const Design *design = &a->probes->design;
    size_t objectives = a->row->table->objectives;
    if (!j)
        record_copy(details, "/directions/move", SHAPE(design->rows, a->row->table->parameters),
                    design->moves);
    for (size_t k = 0; k < sizeof PATHS / sizeof *PATHS; k++) {
        if (!j) record_new(details, PATHS[k], ENTRY_REALS, SHAPE(design->rows, objectives));
        if (details->failed) return OUT_OF_MEMORY(error);
        for (size_t row = 0; row < design->rows; row++) {
            Slope slope = a->fits[row].slope;
            double values[] = {design->own_rows ? predicted(a->probes, row, j).value : NAN,
                               slope.value, hypot(slope.noise, slope.spread)};
            record_find(details, PATHS[k])->numbers[row * objectives + j] = values[k];
        }
    }
    return MSS_OK;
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
 * that the moves went too far to say much of the mean. */
static Estimate join_with_centre(const Response *r, Estimate sides, Estimate centre) {
    sides.error = hypot(sides.error,
                        r->mean_bias * (r->probes->account->coarse != 0 ? pow(COARSENING, 4) : 1));
    if (isfinite(centre.value))
        sides.error = fmax(sides.error, fabs(sides.value - centre.value) - centre.error);
    return weighted_mean(sides, centre);
}

static mss_status assess_objective(Analyst *a, size_t j, Record *details, Error *error) {
    const Design *design = &a->probes->design;
    Response *r = &a->response;
    r->j = j;
    find_usual_variance(r);
    Estimate centre = centre_mean(r), mean = {NAN, NAN};
    for (r->cohort = 0; r->cohort < design->cohorts; r->cohort++) {
        measure_response(r);
        for (size_t column = 0; !r->count && column < design->columns; column++)
            a->fits[r->cohort + column] = (Fit){.slope = NO_SLOPE};
        if (!r->count) {
            a->assessment->whole &= a->probes->levels[r->cohort * LEVELS].state == LOST;
            continue;
        }
        r->typical = typical_quotient(r);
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
    row_at(*a->row, OUTPUT_MEAN_ERROR)[j] = mean.error;
    if (design->layout != SOME_DIRECTIONS || !r->count) return MSS_OK;
    enter_directions(a, j);
    return describe_directions(a, j, details, error);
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
            most,
            batches / (probes->design.layout == SOME_DIRECTIONS ? (double)probes->design.rows : 1));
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
                 {probes, .means = new_array(2 * design->rows * MOST_MOVES, sizeof(PlaceMean))},
                 new_array(design->cohorts * design->columns, sizeof(Fit)),
                 row ? 1 : ceil_div(design->columns, SOME_COLUMNS)};
    mss_status status = assessment->needs && assessment->drifting && a.response.means && a.fits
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
        status = assess_objective(&a, j, details, error);
    if (status == MSS_OK) finish_levels(probes, assessment, details);
    free(a.response.means);
    free(a.fits);
    return status;
}

void assessment_free(Assessment *assessment) {
    free(assessment->needs);
    free(assessment->drifting);
}
