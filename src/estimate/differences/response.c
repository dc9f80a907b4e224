#include "estimate/differences/response.h"

#include <gsl/gsl_cdf.h>
#include <math.h>

#include "estimate/differences/thresholds.h"

double slope_resolution(const Probes *probes) {
    const Propagator *p = &probes->replicas->propagator;
    bool sharp = probes->design.chaotic && (p->tick > 0 || !p->scheme->implicit);
    return (sharp ? CHAOS_RESOLUTION : SLOPE_RESOLUTION) *
           (probes->account->coarse != 0 ? pow(COARSENING, 4) : 1);
}

/* ---- The means at all places. */

static PlaceMean *means_at(const Response *r, size_t level) {
    return r->all + level * 2 * r->probes->design.rows;
}

static bool is_paired(const Response *r) {
    return is_noisy(r->probes->replicas->propagator.dynamics);
}

/* A few replicas can miss a rare state that lasts long, and then seem to agree too well. The
 * geometric mean over all places sees it, and is hardly moved by one beyond a bifurcation. */
static void raise_to_usual_errors(const Response *r) {
    const PlaceMean *end = means_at(r, centre_level(r->probes)) + 2;
    double logarithms = 0, segments = 0;
    for (const PlaceMean *own = r->all; own < end; own++) {
        /* Noise can take a system close to a loss of stability, where its means scatter widely. */
        bool far = is_paired(r) &&
                   (size_t)(own - r->all) / (2 * r->probes->design.rows) % LEVELS > USUAL_LEVEL + 1;
        if (far || !(own->segments > 0 && own->mean.error > 0)) continue;
        logarithms += own->segments * log(own->segments * pow(own->mean.error, 2));
        segments += own->segments;
    }
    for (PlaceMean *own = r->all; segments > 0 && own < end; own++)
        if (own->segments > 0)
            own->mean.error =
                fmax(own->mean.error, sqrt(exp(logarithms / segments) / own->segments));
}

/* Paths with common noise may part only now and then, as at a hop between wells. A smaller move
 * parts them more rarely, and a short run may see none of it. So for its work a quotient is taken
 * to be no less noisy than that above it, and to worsen as that one did. Nor is a difference less
 * noisy than that below it. */
static void raise_to_other_moves(const Response *r, size_t cohort, size_t row) {
    double below = 0; /* the variance of a difference, times its work */
    for (size_t k = 0; k < LEVELS; k++) {
        PlaceMean *sides = means_at(r, cohort * LEVELS + k) + 2 * row;
        if (sides->segments == 0) continue;
        below = fmax(below, sides->segments * pow(sides->pair_error, 2));
        sides[0].pair_error = sides[1].pair_error = sqrt(below / sides->segments);
    }
    double above = 0, growth = 1; /* the variance of a quotient, times its work */
    for (size_t k = USUAL_LEVEL + 2; k-- > 0;) {
        PlaceMean *sides = means_at(r, cohort * LEVELS + k) + 2 * row;
        if (sides->segments == 0) continue;
        double factor = sides->segments / pow(level_move(k), 2);
        double own = fmax(factor * pow(sides->pair_error, 2), growth * above);
        if (above > 0) growth = fmin(own / above, 2);
        above = own;
        sides[0].pair_error = sides[1].pair_error = sqrt(own / factor);
    }
}

bool response_init(Response *r, const Probes *probes) {
    size_t places = 2 * probes->design.rows;
    *r = (Response){probes,
                    .all = new_array(places * (centre_level(probes) + 1), sizeof(PlaceMean))};
    return r->all;
}

void measure_objective(Response *r, size_t j) {
    r->j = j;
    for (size_t level = 0; level <= centre_level(r->probes); level++)
        if (!settled_means(r->probes, level, j, means_at(r, level)))
            memset(means_at(r, level), 0, place_count(r->probes, level) * sizeof(PlaceMean));
    const Design *design = &r->probes->design;
    if (design->chaotic) raise_to_usual_errors(r);
    for (size_t k = 0; is_paired(r) && k < design->cohorts * design->rows; k++)
        raise_to_other_moves(r, k / design->rows, k % design->rows);
}

double bias_at(const Response *r, size_t level) {
    const Level *levels = r->probes->levels;
    return r->step_bias > 0
               ? r->step_bias * pow(levels[centre_level(r->probes)].steps / levels[level].steps,
                                    r->probes->replicas->propagator.scheme->order)
               : 0;
}

PlaceMean side_mean(const Response *r, size_t k, size_t column, size_t side) {
    const Design *design = &r->probes->design;
    const PlaceMean *means = r->means[k];
    if (design->layout != ALL_AT_ONCE) return means[2 * column + side];
    PlaceMean sum = {0};
    double rows = (double)design->rows;
    for (size_t row = 0; row < design->rows; row++) {
        const PlaceMean *own =
            &means[2 * row + (design->moves[row * design->columns + column] > 0 ? side : !side)];
        sum.mean.value += own->mean.value / rows, sum.mean.error += pow(own->mean.error / rows, 2);
        sum.way += own->way / rows;
        sum.pair_error = hypot(sum.pair_error, own->pair_error / rows);
        sum.pair_bias = hypot(sum.pair_bias, own->pair_bias / rows);
        sum.drift += own->drift / rows, sum.segments += own->segments;
    }
    sum.mean.error = sqrt(sum.mean.error);
    return sum;
}

/* The central differences, by a unit of the usual move. */
static Series quotients_of(const Response *r, size_t column) {
    Series s = {r->count, .scale = r->typical, .chaotic = r->probes->design.chaotic,
                .fineness = r->probes->design.fineness,
                .reach = r->probes->design.chaotic ? CHAOTIC_REACH : USUAL_REACH};
    double sharpest = INFINITY;
    for (size_t k = 0; k < r->count; k++) {
        PlaceMean below = side_mean(r, k, column, 0), above = side_mean(r, k, column, 1);
        s.moves[k] = level_move(r->levels[k] % LEVELS);
        double error = is_paired(r) ? above.pair_error : hypot(below.mean.error, above.mean.error);
        error = hypot(hypot(error, hypot(below.drift, above.drift)), above.way - below.way);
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

/* In chaos the bias of the steps in time is much the same on both sides, and far below the noise.
 */
void measure_cohort(Response *r, size_t cohort) {
    r->cohort = cohort, r->count = 0;
    for (size_t level = cohort * LEVELS; level < (cohort + 1) * LEVELS && r->count < MOST_MOVES;
         level++) {
        PlaceMean *means = means_at(r, level);
        if (means->segments == 0) continue;
        r->means[r->count] = means, r->levels[r->count++] = level;
        for (size_t k = 0; !r->probes->design.chaotic && k < 2 * r->probes->design.rows; k++)
            means[k].mean.error = hypot(means[k].mean.error, bias_at(r, level));
    }
    if (!r->count) return;
    r->way = fmax(r->way, fabs(r->means[0][0].way + r->means[0][1].way) / 2);

    r->typical = typical_quotient(r);
}

/* ---- A slope. */

/* Among many slopes, a false alarm is kept as rare as it is among a few. The errors come from few
 * replicas, so it is Student's quantile. */
double significant_errors(const Probes *probes) {
    const Design *design = &probes->design;
    double count =
        (double)(design->cohorts * design->columns * probes->question->selection->objective_count);
    size_t freedom = 2 * (size_max(design->width / design->group, BATCH_SIZE) - 1) *
                     (design->layout == ALL_AT_ONCE ? design->rows : 1);
    return gsl_cdf_tdist_Qinv(gsl_cdf_ugaussian_Q(SIGNIFICANT) / fmax(count / 4, 1),
                              (double)freedom);
}

/* A rough slope is the one over the usual step, and its spread is how far the smaller ones differ.
 */
Fit fit_column(const Response *r, size_t column, double errors) {
    Fit fit = {.quotients = quotients_of(r, column)};
    const Series *s = &fit.quotients;
    size_t end;
    /* Noise that draws paths together leaves a smooth mean, however sharply it bends. */
    Series judged = *s;
    judged.chaotic &= !is_paired(r) || s->fineness > 0;
    if (is_rough(&judged, errors, &end)) {
        size_t first = end - size_min(end, 3);
        Estimate top = s->values[fit.leading = end - 1];
        double excess = 0;
        for (size_t k = first; k < fit.leading; k++)
            excess += (pow(s->values[k].value - top.value, 2) - pow(s->values[k].error, 2)) /
                      (double)(end - first);
        fit.slope =
            (Slope){ROUGH, top.value, top.error, sqrt(fmax(excess, 0)), s->moves[fit.leading]};
        fit.weights[fit.leading] = 1;
        fit.weights[first] = judged.chaotic ? 0.3 : 1.5;
        return fit;
    }
    Limit limit = extrapolate(s);
    for (size_t k = 0; k < s->count; k++) {
        fit.weights[k] = limit.weights[k];
        if (fabs(fit.weights[k]) > fabs(fit.weights[fit.leading])) fit.leading = k;
        fit.step_bias += fit.weights[k] * side_mean(r, k, column, 1).pair_bias / 2 / s->moves[k];
    }
    const Settings *settings = &r->probes->question->config->settings;
    if (!isnan(settings->verify.step) ||
        (r->probes->design.life && r->probes->design.start != SAME_TIME))
        fit.leading = s->count - 1;
    fit.slope = (Slope){
        SMOOTH, limit.value, limit.noise,
        hypot(hypot(limit.spread, fit.step_bias), slope_resolution(r->probes) * limit.value),
        s->moves[fit.leading]};
    return fit;
}

/* ---- A mean. */

Estimate centre_mean(Response *r) {
    const Propagator *p = &r->probes->replicas->propagator;
    const PlaceMean *places = means_at(r, centre_level(r->probes));
    r->step_bias = r->mean_bias = r->way = 0, r->twin_bias = places->bias;
    if (places->segments == 0) return (Estimate){NAN, NAN};
    r->way = hypot(places[0].way, fmax(places[0].range, places[1].range));
    Estimate usual = {places[0].mean.value, hypot(places[0].mean.error, places[0].drift)},
             finer = {places[1].mean.value, hypot(places[1].mean.error, places[1].drift)};

    if (has_twins(r->probes)) return usual;
    if (p->tick > 0) return weighted_mean(usual, finer);
    double noise = SIGNIFICANT * hypot(usual.error, finer.error), gain = pow(2, p->scheme->order);
    r->step_bias =
        sqrt(fmax(pow(usual.value - finer.value, 2) - noise * noise, 0)) * gain / (gain - 1);
    r->mean_bias = hypot(r->step_bias, fmin(MEAN_BIAS * fabs(usual.value), noise));
    /* Even a gap that is not significant tells which of the two to trust. */
    double excess = sqrt(fmax(pow(usual.value - finer.value, 2) - pow(noise / SIGNIFICANT, 2), 0));
    usual.error = hypot(usual.error, fmax(2 * r->mean_bias, excess));
    /* A fine structure responds to the steps' error as to a parameter, by about its square root. */
    double rough_gain = pow(gain, 1 - r->probes->design.fineness / 2);
    finer.error = hypot(finer.error, fmax(r->mean_bias / gain, r->step_bias / rough_gain));
    return weighted_mean(usual, finer);
}

/* The average of both sides has no term of first order. */
Estimate mean_of_sides(const Response *r, double slope) {
    size_t places = 2 * r->probes->design.rows;
    Series s = {.scale = slope * USUAL_REACH,
                .reach = USUAL_REACH,
                .chaotic = r->probes->design.chaotic,
                .fineness = r->probes->design.fineness};

    for (size_t k = 0; k < r->count; k++, s.count++) {
        Estimate *mean = &s.values[s.count];
        double drift = 0;
        for (const PlaceMean *own = r->means[k]; own < r->means[k] + places; own++) {
            mean->value += own->mean.value / (double)places, drift += own->drift / (double)places;
            mean->error += pow(own->mean.error / (double)places, 2);
        }
        mean->error = hypot(sqrt((is_paired(r) ? 2 : 1) * mean->error), drift);
        s.moves[s.count] = level_move(r->levels[k] % LEVELS);
        s.scale = fmax(s.scale, fmax(4 * fabs(mean->value - s.values[0].value), 4 * mean->error));
    }
    Limit limit = extrapolate(&s);
    return (Estimate){limit.value, hypot(limit.noise, limit.spread)};
}
