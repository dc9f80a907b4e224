/* What a step measures, and by which means: an orbit, the check, replicas or shadowing. */
#include "fit/step.h"

#include "base/linalg.h"

enum { SHADOWED_SEGMENTS = 8 }; /* and more after steps that gain nothing */

static SiteRequest request_for(const SearchStep *s, const double *values, bool warm) {
    enum { SEEDS_APART = 1000003 };
    const Fitting *fit = s->fit;
    bool many = has_many_parameters(&fit->goal);
    size_t seed = fit->goal.problem->settings->time.seed * SEEDS_APART + (size_t)s->course.steps;
    return (SiteRequest){&fit->goal,
                         &s->control,
                         fit->resources,
                         values,
                         .state = warm ? fit->state : NULL,
                         .segment = warm || many ? s->course.segment : 0,

                         .seed = (uint32_t)seed};
}

mss_status measure_means(SearchStep *s, Error *error) {
    const Goal *goal = &s->fit->goal;
    Course *course = &s->course;
    Site *site = &s->site;
    TRY(site_open(site, request_for(s, s->fit->trial, course->warm != 0), error));
    s->surface.exact = site->exact;
    if (site->exact && course->stage == CONFIRMING)
        course->stage = SEARCHING, course->idle = 0, course->radius = usual_radius(goal);
    if (!site->exact && needs_check(site)) course->checked = 1;
    s->sampled = !site->exact && course->checked == 0 && course->stage != CONFIRMING;
    if (!site->exact && !s->sampled)
        TRY(site_check(site, course->checked != 0 && !has_many_parameters(goal), error));
    if (!s->sampled) return found_means(site, s->surface.means, error);
    course->mean_length = fmin(course->mean_length, most_length(site, 1));
    TRY(sample_means(site, 1, s->fit->trial, course->mean_length, s->surface.means, error));
    for (size_t t = 0; t < goal->count; t++)
        if (!isfinite(s->surface.means[goal->targeted[t]]))
            return FAIL(error, MSS_FAILED, "%s has no mean, since %s", target_name(goal, t),
                        needs_period(site->problem.selection.averages,
                                     site->problem.selection.objectives[goal->targeted[t]])
                            ? "it needs the period of a cycle, and none was found"
                            : "it is not finite, or " REPLICA_BLOWS_UP);
    return MSS_OK;
}

/* A scale follows its parameter's size. It shrinks slowly, and not to near the error, so that a
 * parameter can pass through 0. */
static mss_status update_scales(SearchStep *s, Error *error) {
    static const double ERRORS_IN_A_SCALE = 50;
    const Fitting *fit = s->fit;
    TRY(usual_scales(&s->site, s->scales, error));
    for (size_t p = 0; p < fit->goal.parameters; p++) {
        double old = fit->scales[p], error_size = ERRORS_IN_A_SCALE * fit->errors[p];
        double scale = fmax(s->scales[p], error_size < old ? fmax(error_size, old / 2) : old);
        s->scales[p] = fmin(scale > 0 ? scale : 1, 2 * (fit->goal.high[p] - fit->goal.low[p]));
    }
    return MSS_OK;
}

/* Adds the symmetric part of how the slopes change with one parameter. values is scratch. */
static mss_status add_curvature(SearchStep *s, size_t a, double *values, double *slopes,
                                Error *error) {
    static const double EXACT_STEP = 1e-4;
    const Goal *goal = &s->fit->goal;
    size_t n = goal->parameters;
    double up = goal->high[a] - s->fit->trial[a], down = s->fit->trial[a] - goal->low[a];
    double step = (s->site.exact ? EXACT_STEP : s->course.radius) * s->scales[a];
    step = up >= fmin(step, down) ? fmin(step, up) : -fmin(step, down);
    copy_doubles(values, s->fit->trial, n);
    values[a] += step;
    Site site;
    mss_status status = site_open(&site, request_for(s, values, s->site.request.state), error);
    if (status == MSS_OK && !site.exact) status = site_check(&site, true, error);
    if (status == MSS_OK) status = found_slopes(&site, s->scales, slopes, error);
    site_close(&site);
    for (size_t layer = 0; status == MSS_OK && layer < LAYERS; layer++)
        for (size_t b = 0, at = (layer * goal->objectives + *goal->targeted) * n; b < n; b++) {
            double change =
                layer ? M_SQRT2 * slopes[at + b] : slopes[at + b] - s->surface.slopes[at + b];
            s->surface.curvature[(layer * n + a) * n + b] += change / step / 2;
            s->surface.curvature[(layer * n + b) * n + a] += change / step / 2;
        }
    s->surface.bias = 10 * EXACT_STEP * EXACT_STEP;
    return status;
}

static mss_status measure_curvature(SearchStep *s, Error *error) {
    size_t n = s->fit->goal.parameters;
    double *values = new_doubles(1 + LAYERS * s->fit->goal.objectives, n);
    mss_status status = values ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t a = 0; status == MSS_OK && a < n; a++)
        status = add_curvature(s, a, values, values + n, error);
    free(values);
    return status;
}

/* Noise would spoil a secant, so only exact points make them. */
static void update_secants(SearchStep *s) {
    const Fitting *fit = s->fit;
    size_t n = fit->goal.parameters;
    bool moved = s->course.length > 0;
    add_scaled(n, fit->goal.sense, s->surface.slopes + *fit->goal.targeted * n, s->gradient);
    if (!s->site.exact || s->course.exact == 0) return;
    copy_doubles(s->secants + moved * 2 * n, fit->secants, 2 * n * (SECANTS - moved));
    for (size_t p = 0; moved && p < n; p++) {
        s->secants[p] = fit->trial[p] - fit->centre[p];
        s->secants[n + p] = s->gradient[p] - fit->gradient[p];
    }
}

mss_status measure_slopes(SearchStep *s, Error *error) {
    static const double ROUNDING = 1e-8;
    const Goal *goal = &s->fit->goal;
    Course *course = &s->course;
    Site *site = &s->site;
    TRY(update_scales(s, error));
    if (s->sampled && !has_many_parameters(goal)) {
        course->radius = fmin(course->radius, MOST_SAMPLED_RADIUS);
        course->slope_length = fmin(course->slope_length, most_length(site, probe_count(goal)));
        return sample_slopes(site, region_of(s), course->slope_length, &s->surface, error);
    }
    if (!site->exact && has_many_parameters(goal))
        TRY(site_shadow(site, SHADOWED_SEGMENTS << (size_t)course->idle / 3, error));
    TRY(found_slopes(site, s->scales, s->surface.slopes, error));
    s->surface.bias = ROUNDING;
    update_secants(s);
    return has_curvature(goal) ? measure_curvature(s, error) : MSS_OK;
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
    TRY(sample_means(&s->site, RUNGS, points, s->course.mean_length, means, error));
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
    double *points = new_doubles(RUNGS, n + LAYERS * goal->objectives), falls[RUNGS] = {0};
    if (!points) return OUT_OF_MEMORY(error);
    mss_status status = try_rungs(s, points, falls, error);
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
    free(points);
    return status;
}
