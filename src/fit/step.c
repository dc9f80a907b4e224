/* What a step measures, and by which means: an orbit, the check, replicas or shadowing. */
#include "fit/step.h"

#include "base/linalg.h"

enum { SHADOWED_SEGMENTS = 8 }; /* and more after steps that gain nothing */

/* Beside the point, or at it. Where an orbit ends, the way to the next attractor may be long. */
static mss_status visit(const SearchStep *s, const double *values, bool warm, Site *site,
                        Error *error) {
    enum { SEEDS_APART = 1000003 };
    const Fitting *fit = s->fit;
    const Course *course = &s->course;
    size_t seed = fit->goal.problem->settings->time.seed * SEEDS_APART + (size_t)course->steps;
    SiteRequest request = {&fit->goal, &s->control, fit->resources, values, .seed = (uint32_t)seed};
    if (warm) request.states = fit->states, request.sampled = course->sampled != 0;
    if (warm || has_many_parameters(&fit->goal)) request.segment = course->segment;
    mss_status status = site_open(site, request, error);
    if (!warm || course->exact == 0 || site->exact || status == MSS_STOPPED) return status;
    site_close(site);
    return visit(s, values, false, site, error);
}

/* ---- Pooling. What the replicas gave at the last points counts here too, so that no work is lost
 * as it grows. Means are (LAYERS, J) and have no scales, and slopes are (LAYERS, J, P). */

/* Over the targets, the weighted squares of a - b in the first layer, or else of a's deviations. */
static double squares(const Fitting *fit, const double *scales, const double *a, const double *b) {
    const Goal *goal = &fit->goal;
    size_t columns = scales ? goal->parameters : 1;
    double sum = 0;
    for (size_t t = 0; t < goal->count; t++) {
        double weight = weight_of(goal, &fit->best, t);
        for (size_t p = 0, at = goal->targeted[t] * columns; p < columns; p++, at++) {
            double size = b ? a[at] - b[at] : layered_error(a + at, goal->objectives * columns);
            sum += pow(weight * size * (scales ? scales[p] : 1), 2);
        }
    }
    return sum;
}

/* By their variances, but the old gets at most `most`. Returns its share, and updates the length.
 */
static double pool(const Fitting *fit, const double *scales, const double *old, double most,
                   double *fresh, double *length) {
    double before = squares(fit, scales, old, NULL), now = squares(fit, scales, fresh, NULL);
    double share = fmin(now / (before + now), most);
    if (!(before > 0 && now > 0)) return 0;
    for (size_t k = 0; k < LAYERS * fit->goal.objectives * (scales ? fit->goal.parameters : 1); k++)
        if (isfinite(old[k])) fresh[k] += share * (old[k] - fresh[k]);
    *length /= pow(1 - share, 2) + pow(share, 2) * before / now;
    return share;
}

/* The slopes carry the old means here, and are taken to change by their own size over a scale.
 * Returns the length that the means are then still worth. */
static double carry_means(const SearchStep *s, double *means) {
    const Fitting *fit = s->fit;
    const Pool *old = &s->course.pool;
    double move = s->course.length, *zeros = s->surface.slopes;
    if (old->mean_length == 0) return 0;
    predict_means(&fit->goal, &fit->best, s->surface.centre, means);
    double doubt = move * (move + old->distance + pow(old->width, 2));
    double growth = 1 + pow(doubt, 2) * squares(fit, fit->best.scales, fit->best.slopes, zeros) /
                            squares(fit, NULL, means, NULL);
    scale_by(DEVIATIONS * fit->goal.objectives, sqrt(growth), means + fit->goal.objectives);
    return old->mean_length / growth;
}

/* Old means that the new ones contradict count for less. Each point adds some of its own. */
static mss_status pool_means(SearchStep *s, Error *error) {
    const Fitting *fit = s->fit;
    SCOPED double *old = new_doubles(LAYERS, fit->goal.objectives);
    double *fresh = s->surface.means;
    if (!old) return OUT_OF_MEMORY(error);
    double wanted = fmin(s->course.mean_length, most_length(&s->site, 1)),
           held = carry_means(s, old);
    s->pool.mean_length = held > 0 ? fmax(fmax(wanted - held, wanted / 4), LEAST_LENGTH) : wanted;
    TRY(sample_means(&s->site, 1, s->surface.centre, s->pool.mean_length, fresh, error));
    if (held > 0)
        pool(fit, NULL, old, 4 * squares(fit, NULL, fresh, NULL) / squares(fit, NULL, fresh, old),
             fresh, &s->pool.mean_length);
    return MSS_OK;
}

/* Old differences serve as long as they were taken, on average, well within their own width. New
 * ones bring that distance down far enough to last for a few steps. */
static mss_status pool_slopes(SearchStep *s, Error *error) {
    static const double NEAR = 1.0 / 3;
    const Fitting *fit = s->fit;
    const Goal *goal = &fit->goal;
    Pool old = s->course.pool, *now = &s->pool;
    double width = s->course.width, distance = old.distance + s->course.length;
    double wanted = fmin(s->course.slope_length, most_length(&s->site, probe_count(goal)));
    double held = width < old.width ? 0 : old.slope_length * pow(old.width / width, 2);
    s->surface.bias = pow(width, 2) / 6;
    if (held >= wanted && distance <= NEAR * width) {
        *now = (Pool){now->mean_length, old.slope_length, old.width, old.bend, distance};
        copy_doubles(s->surface.slopes, fit->best.slopes,
                     LAYERS * goal->objectives * goal->parameters);
        return MSS_OK;
    }
    double most = fmin(NEAR * width / distance / 2, 1);
    now->slope_length = fmax(wanted - fmin(held, most * wanted), LEAST_LENGTH), now->width = width;
    TRY(sample_slopes(&s->site, width, now->slope_length, &s->surface, error));
    now->bend = s->surface.bend;
    if (held > 0)
        now->distance = distance * pool(fit, fit->best.scales, fit->best.slopes, most,
                                        s->surface.slopes, &now->slope_length);
    return MSS_OK;
}

/* ---- Means and slopes. */

mss_status measure_means(SearchStep *s, Error *error) {
    const Goal *goal = &s->fit->goal;
    Course *course = &s->course;
    Site *site = &s->site;
    copy_doubles(s->surface.centre, s->fit->trial, goal->parameters);
    TRY(visit(s, s->surface.centre, course->warm != 0, site, error));
    s->surface.exact = site->exact;
    if (site->exact && course->stage == CONFIRMING)
        course->stage = SEARCHING, course->idle = 0, course->radius = usual_radius(goal);
    if (goal->periodic && (!site->exact || site->motion == MOTION_STEADY))
        return FAIL(error, MSS_FAILED, "%s needs the period of a cycle, and %s", goal->periodic,
                    site->exact ? "the motion is steady" : "none was found");
    if (!site->exact && depends_on_start(site)) course->checked = 1;
    s->sampled = !site->exact && course->checked == 0 && course->stage != CONFIRMING;
    if (!site->exact && !s->sampled)
        TRY(site_check(site, course->checked != 0 && !has_many_parameters(goal), error));
    if (!s->sampled) return found_means(site, s->surface.means, error);
    TRY(pool_means(s, error));
    for (size_t t = 0; t < goal->count; t++)
        if (!isfinite(s->surface.means[goal->targeted[t]]))
            return FAIL(error, MSS_FAILED,
                        "%s has no mean, since it is not finite, or " REPLICA_BLOWS_UP,
                        target_name(goal, t));
    return MSS_OK;
}

/* A scale follows its parameter's size. It shrinks slowly, and not to near the error, so that a
 * parameter can pass through 0. */
static mss_status update_scales(SearchStep *s, Error *error) {
    static const double ERRORS_IN_A_SCALE = 50;
    const Fitting *fit = s->fit;
    TRY(usual_scales(&s->site, s->surface.scales, error));
    for (size_t p = 0; p < fit->goal.parameters; p++) {
        double old = fit->best.scales[p], error_size = ERRORS_IN_A_SCALE * fit->answer.errors[p];
        double scale =
            fmax(s->surface.scales[p], error_size < old ? fmax(error_size, old / 2) : old);
        s->surface.scales[p] =
            fmin(scale > 0 ? scale : 1, 2 * (fit->goal.high[p] - fit->goal.low[p]));
    }
    return MSS_OK;
}

/* Adds the symmetric part of how the slopes change with one parameter. */
static mss_status add_curvature(SearchStep *s, size_t a, Error *error) {
    static const double EXACT_STEP = 1e-4;
    const Goal *goal = &s->fit->goal;
    size_t n = goal->parameters;
    double up = goal->high[a] - s->fit->trial[a], down = s->fit->trial[a] - goal->low[a];
    double step = (s->site.exact ? EXACT_STEP : s->course.radius) * s->surface.scales[a];
    step = up >= fmin(step, down) ? fmin(step, up) : -fmin(step, down);
    SCOPED double *values = new_doubles(n, 1), *slopes = new_doubles(LAYERS * goal->objectives, n);
    if (!values || !slopes) return OUT_OF_MEMORY(error);
    copy_doubles(values, s->fit->trial, n);
    values[a] += step;
    SCOPED_BY(site_close) Site site = {0};
    TRY(visit(s, values, s->site.request.states, &site, error));
    if (!site.exact) TRY(site_check(&site, true, error));
    TRY(found_slopes(&site, slopes, error));
    for (size_t layer = 0; layer < LAYERS; layer++)
        for (size_t b = 0, at = (layer * goal->objectives + *goal->targeted) * n; b < n; b++) {
            double change =
                layer ? M_SQRT2 * slopes[at + b] : slopes[at + b] - s->surface.slopes[at + b];
            s->surface.curvature[(layer * n + a) * n + b] += change / step / 2;
            s->surface.curvature[(layer * n + b) * n + a] += change / step / 2;
        }
    s->surface.bias = 10 * EXACT_STEP * EXACT_STEP;
    return MSS_OK;
}

/* Noise would spoil a secant, so only exact points make them. */
static void update_secants(SearchStep *s) {
    const Goal *goal = &s->fit->goal;
    const Surface *best = &s->fit->best, *here = &s->surface;
    size_t n = goal->parameters, row = *goal->targeted * n;
    bool moved = s->course.length > 0;
    if (!s->site.exact || s->course.exact == 0) return;
    copy_doubles(here->secants + moved * 2 * n, best->secants, 2 * n * (SECANTS - moved));
    for (size_t p = 0; moved && p < n; p++) {
        here->secants[p] = here->centre[p] - best->centre[p];
        here->secants[n + p] = goal->sense * (here->slopes[row + p] - best->slopes[row + p]);
    }
}

mss_status measure_slopes(SearchStep *s, Error *error) {
    static const double ROUNDING = 1e-8;
    const Goal *goal = &s->fit->goal;
    Course *course = &s->course;
    Site *site = &s->site;
    TRY(update_scales(s, error));
    if (s->sampled && !has_many_parameters(goal)) {
        course->radius = fmin(course->radius, MOST_WIDTH);
        course->width = fmax(course->radius, course->width);
        return pool_slopes(s, error);
    }
    if (!site->exact && has_many_parameters(goal))
        TRY(site_shadow(site, SHADOWED_SEGMENTS << (size_t)course->idle / 3, error));
    TRY(found_slopes(site, s->surface.slopes, error));
    s->surface.bias = ROUNDING;
    update_secants(s);
    for (size_t a = 0; has_curvature(goal) && a < goal->parameters; a++)
        TRY(add_curvature(s, a, error));
    return MSS_OK;
}

/* ---- Along shadowing's direction. */

enum { RUNGS = 3 };

/* falls (RUNGS) of the cost at points (RUNGS, P), at half, once and twice the proposed step.
 * They are NaN where it blows up. */
static mss_status try_rungs(SearchStep *s, double *points, double *falls, Error *error) {
    const Goal *goal = &s->fit->goal;
    size_t n = goal->parameters, size = LAYERS * goal->objectives;
    double *means = points + RUNGS * n;
    for (size_t k = 0; k < RUNGS * n; k++) {
        double centre = s->fit->trial[k % n];
        double value = centre + ldexp(0.5, (int)(k / n)) * (s->proposal.point[k % n] - centre);
        points[k] = fmin(fmax(value, goal->low[k % n]), goal->high[k % n]);
    }
    TRY(sample_means(&s->site, RUNGS, points, s->pool.mean_length, means, error));
    for (size_t k = 0; k < RUNGS; k++)
        falls[k] = s->cost.value - cost_of(goal, &s->surface, means + k * size);
    return MSS_OK;
}

/* Shadowing's slopes are biased and noisy, so brute force chooses the length of their step. The
 * noise cancels over several steps, and the best length for one alone would soon be far too short.
 * So the length stays unless it does harm beside the whole gain, or twice as much gains nearly
 * twice as much, or nothing is felt at all. Idle steps get shorter, and tolerate less. */
mss_status search_line(SearchStep *s, Error *error) {
    static const double NEARLY_TWICE = 1.6, TOLERATED_SHARE = 0.03;
    enum { PATIENCE = 3 };
    const Goal *goal = &s->fit->goal;
    Proposal *proposal = &s->proposal;
    size_t n = goal->parameters;
    SCOPED double *points = new_doubles(RUNGS, n + LAYERS * goal->objectives);
    if (!points) return OUT_OF_MEMORY(error);
    double falls[RUNGS];
    TRY(try_rungs(s, points, falls, error));
    double noise = SIGNIFICANT * M_SQRT2 * s->cost.error,
           late = fmax(s->course.idle + 1 - PATIENCE, 0);
    double tolerated = goal->sense != 0 ? TOLERATED_SHARE * whole_gain(s) / pow(4, late) : 0;
    double harm = -fmax(noise, tolerated);
    bool unfelt = max_abs(RUNGS, falls) < noise && falls[2] > fmax(falls[0], falls[1]);
    size_t rung = !(falls[1] > harm)                                          ? 0
                  : unfelt || falls[2] > fmax(NEARLY_TWICE * falls[1], noise) ? 2
                                                                              : 1;
    bool moves = falls[rung] > harm;
    copy_doubles(proposal->point, moves ? points + rung * n : s->fit->trial, n);
    s->course.radius = fmin(ldexp(proposal->length, (int)rung - 1), MOST_RADIUS);
    proposal->length = moves ? s->course.radius : 0;
    proposal->gain = falls[rung], proposal->inside = false;
    proposal->mean_need = s->course.idle > 0 && noise > fmax(tolerated, falls[rung]) ? 1.5 : 0;
    if (late > 0 && !unfelt) s->course.radius /= M_SQRT2;
    return MSS_OK;
}
