/* A step visits the trial point, and goes back if that is worse than the centre. Otherwise it
 * measures the slopes there, proposes the next trial point, and decides how much work that gets. */
#include "base/linalg.h"
#include "fit/step.h"

/* At the end the differences must be this nearly linear. */
static const double MOST_BEND = 0.3;
/* The work grows by at most this factor in a step. */
static const double MOST_GROWTH = 16;
enum { MOST_IDLE = 4 };

mss_status fit_open(Fitting *fit, Problem *problem, const Resources *resources,
                    const Control *control, Error *error) {
    *fit = (Fitting){.control = control,
                     .resources = *resources,
                     .course = {.mean_length = LEAST_LENGTH, .slope_length = LEAST_LENGTH}};
    TRY(goal_open(&fit->goal, problem, error));
    size_t n = fit->goal.parameters, objectives = fit->goal.objectives;
    TRY(allocate_step(&fit->goal, &fit->best, &fit->answer, error));
    const Portion parts[] = {{&fit->trial, n},
                             {&fit->states, BATCH_SIZE * problem->model.definition.state_size},
                             {&fit->mean, LAYERS * objectives},
                             {&fit->mean_error, objectives}};
    if (!new_portions(sizeof parts / sizeof *parts, parts)) return OUT_OF_MEMORY(error);
    if (has_many_parameters(&fit->goal)) fit->course.mean_length /= 2;
    fit->course.radius = fit->course.width = usual_radius(&fit->goal);
    copy_doubles(fit->trial, fit->goal.start, n);
    return MSS_OK;
}

void fit_free(Fitting *fit) {
    goal_free(&fit->goal);
    free(fit->trial);
    free(fit->answer.point);
    free(fit->best.centre);
    free(fit->path.values);
    for (size_t k = 0; k < REMARKS; k++) free(fit->remarks[k]);
}

/* ---- Deciding. */

/* By how much of the expected gain the step here has brought. */
static void adapt_radius(SearchStep *s) {
    Course *course = &s->course;
    double gained = s->before.value - s->cost.value, noise = hypot(s->before.error, s->cost.error);
    if (course->length == 0 ||
        (has_many_parameters(&s->fit->goal) && !(s->site.exact && course->exact != 0)))
        return;
    if (gained + 2 * noise < course->gain / 4)
        course->radius = fmin(course->radius, fmax(course->length, course->radius / 4)) / 2;
    else if (course->inside == 0 && gained > course->gain / 2)
        course->radius =
            fmin(fmax(course->radius, (s->sampled ? 2 : 3) * course->length), MOST_RADIUS);
}

/* Fits the work to the need, and says whether it has grown. A little too few is not worth a step.
 */
static bool lengthen(double *wanted, double held, double need, double most) {
    static const double MARGIN = 1.2, SLACK = 1.3;
    if (need > 0 && need < 1 / MOST_GROWTH) *wanted = fmax(*wanted / 4, LEAST_LENGTH);
    if (!(need > SLACK) || *wanted >= most) return false;
    *wanted = fmin(fmax(held * fmin(MARGIN * need, MOST_GROWTH), SLACK * *wanted), most);
    return true;
}

/* Sets the work and the differences of the next step, and says whether either would do better. */
static bool refine(SearchStep *s) {
    const Goal *goal = &s->fit->goal;
    const Proposal *proposal = &s->proposal;
    Course *course = &s->course;
    bool refined = lengthen(&course->mean_length, s->pool.mean_length, proposal->mean_need,
                            most_length(&s->site, 1));
    if (has_many_parameters(goal)) return refined;
    refined |= lengthen(&course->slope_length, s->pool.slope_length, proposal->slope_need,
                        most_length(&s->site, probe_count(goal)));
    course->limited = !refined && fmax(proposal->mean_need, proposal->slope_need) > 2;
    bool coarse = has_curvature(goal) ? s->surface.bias > proposal->spread && proposal->determined
                                      : s->pool.bend > MOST_BEND;
    double usual = usual_radius(goal), width = course->width;
    /* Wide differences are the cheapest. They narrow if that costs little, or if their bias may
     * hide a weak axis. */
    double affordable = proposal->undetermined ? 1 : 1.0 / 8;
    coarse |= width > usual && (goal->sense != 0 || !(proposal->slope_need > affordable));
    if (!proposal->inside || !coarse || width < FIRST_RADIUS / 10) return refined;
    course->width = width > usual ? fmax(usual, width / 2) : width / 2;
    course->radius = fmin(course->radius, course->width);
    return true;
}

/* Without a curvature nothing says how far the end is. It is taken as reached when all that still
 * changes is a trifle beside the way from the start, or when the targets are met. */
static bool has_arrived(const SearchStep *s) {
    static const double TRIFLE = 1e-5, EXACT_TRIFLE = 1e-10;
    const Goal *goal = &s->fit->goal;
    double count = (double)goal->count;
    bool shadowed = has_many_parameters(goal) && !s->site.exact;
    if (goal->sense == 0) return shadowed && 2 * cost_of(goal, NULL, s->surface.means) <= count;
    double way = whole_gain(s);
    double change = fmax(fabs(s->proposal.gain), s->cost.error);
    return shadowed ? change < TRIFLE * way
                    : !has_curvature(goal) && s->proposal.gain < EXACT_TRIFLE * way;
}

static bool is_checked_at_end(const Goal *goal) {
    return goal->problem->settings->verify.quick == QUICK_AUTO;
}

/* Says whether the search stays. Several steps that neither gain nor call for more work end any. */
static bool decide_stage(SearchStep *s) {
    const Goal *goal = &s->fit->goal;
    Course *course = &s->course;
    course->limited = 0;
    bool refined = s->sampled && refine(s), shadowed = has_many_parameters(goal) && !s->site.exact;
    double gain = s->before.value - s->cost.value;
    for (size_t k = 0; shadowed && goal->sense != 0 && k + 1 < s->fit->path.rows; k++)
        gain = fmin(gain, cost_at(s->fit, k) - s->cost.value);
    if (shadowed && (goal->sense == 0 || course->steps == 0)) gain = fmax(gain, s->proposal.gain);
    bool gains = gain > 2 * hypot(s->before.error, s->cost.error);
    course->idle = gains ? 0 : course->idle + (shadowed || !refined);
    bool ends = (s->proposal.negligible && !refined) || has_arrived(s) ||
                course->idle >= (shadowed ? 2 : 1) * MOST_IDLE;
    /* The answer must be that of the plain misfits, and hold from the user's own start. */
    if (ends && course->far != 0) course->far = course->idle = 0, ends = false;
    course->cold = ends || course->cold != 0;
    if (ends && (s->sampled || !s->site.request.states))
        course->stage = s->sampled && is_checked_at_end(goal) ? CONFIRMING : CONVERGED;
    return ends;
}

/* ---- What a step leaves behind. */

static mss_status set_remark(Fitting *fit, size_t which, const char *text, Error *error) {
    free(fit->remarks[which]);
    fit->remarks[which] = strdup(text);
    return fit->remarks[which] ? MSS_OK : OUT_OF_MEMORY(error);
}

/* The last step is taken unvisited if it is within the errors. Any other still counts as error. */
static void set_answer(const SearchStep *s) {
    Fitting *fit = s->fit;
    const Goal *goal = &fit->goal;
    const Proposal *proposal = &s->proposal;
    for (size_t p = 0; p < goal->parameters; p++) {
        double smoothing = has_curvature(goal) ? s->surface.bias * s->surface.scales[p] : 0;
        double fitted = (proposal->negligible ? proposal->point : s->surface.centre)[p];
        proposal->errors[p] =
            hypot(proposal->errors[p], hypot(smoothing, proposal->point[p] - fitted));
        proposal->point[p] = fitted;
    }
    predict_means(goal, &s->surface, proposal->point, fit->mean);
    for (size_t j = 0; j < goal->objectives; j++)
        fit->mean_error[j] = layered_error(fit->mean + j, goal->objectives);
    if (proposal->negligible && has_curvature(goal))
        fit->mean[*goal->targeted] =
            s->surface.means[*goal->targeted] - goal->sense * proposal->gain;
}

/* On a plateau, such as a state of rest, no slope shows the way. Each parameter is then moved both
 * ways, and ever further, until the means change. Says if there is such a point left to try. */
static bool place_scout(Fitting *fit, const double *centre, const double *scales, size_t scout) {
    enum { DOUBLINGS = 7 };
    const Goal *goal = &fit->goal;
    size_t n = goal->parameters, p = scout / 2 % n;
    copy_doubles(fit->trial, centre, n);
    if (n > MOST_CURVED || scout >= 2 * n * DOUBLINGS) return false;
    double move =
        ldexp(scout % 2 ? -0.75 : 0.75, (int)(scout / 2 / n)) * (scales[p] != 0 ? scales[p] : 1);
    fit->trial[p] = fmin(fmax(centre[p] + move, goal->low[p]), goal->high[p]);
    return true;
}

static void send_scout(SearchStep *s) {
    const Surface *best = &s->fit->best;
    Course *course = &s->course;
    course->scouting = place_scout(s->fit, best->centre, best->scales, (size_t)course->scouts);
    course->stage = course->scouting != 0 ? SEARCHING : CONVERGED;
    if (course->scouting == 0) return;
    course->scouts++, course->warm = course->idle = course->far = 0, course->radius = FIRST_RADIUS;
    course->pool = (Pool){0};
}

/* The states, the segment and the samples that the next point can start with. */
static void hand_on(SearchStep *s) {
    const Goal *goal = &s->fit->goal;
    const Attractor *attractor = &s->site.run.attractor;
    Course *course = &s->course;
    bool many = has_many_parameters(goal), searching = course->stage == SEARCHING;
    if (s->site.drifts && !many && searching) course->checked = 1, course->length = 0;
    course->motion = s->site.motion, course->exact = s->site.exact, course->sampled = s->sampled;
    course->warm = searching && !depends_on_start(&s->site) && (s->sampled || course->cold == 0);
    course->pool = s->sampled && goal->sense == 0 && !many ? s->pool : (Pool){0};
    copy_doubles(s->fit->states, s->site.states, BATCH_SIZE * attractor->propagator.n);
    bool serves =
        !attractor->stiff && !attractor->step_need && (course->length <= FIRST_RADIUS / 2 || many);
    if (!s->site.exact)
        course->segment =
            serves || attractor->propagator.costly_calls ? attractor->propagator.duration : 0;
}

static mss_status accept_trial(SearchStep *s, Error *error) {
    Fitting *fit = s->fit;
    Course *course = &s->course;
    Surface surface = s->surface;
    Proposal proposal = s->proposal;
    bool stays = decide_stage(s);
    copy_doubles(fit->trial, stays && !proposal.negligible ? surface.centre : proposal.point,
                 fit->goal.parameters);
    course->gain = proposal.gain, course->inside = proposal.inside,
    course->length = stays ? 0 : proposal.length;
    course->determined = (double)proposal.determined,
    course->undetermined = (double)proposal.undetermined;
    course->scouting = 0;
    set_answer(s);
    hand_on(s);
    s->surface = fit->best, s->proposal = fit->answer;
    fit->best = surface, fit->answer = proposal;
    bool on_plateau =
        is_unmet(&fit->goal, s->cost.value) && !proposal.determined && proposal.undetermined;
    if (course->stage != SEARCHING && on_plateau && fit->goal.parameters <= MOST_CURVED)
        send_scout(s);
    bool speaks = s->site.finder != &shadowing_estimator && !s->sampled;
    return set_remark(fit, CENTRE_REMARK, speaks ? row_message((Row){&s->site.found, 0}) : "",
                      error);
}

/* The next step measures the centre again, over the smaller region. */
static mss_status step_back(SearchStep *s, const char *why, Error *error) {
    Fitting *fit = s->fit;
    Course *course = &s->course;
    bool exact = course->exact != 0;
    course->radius = course->length > 0 && exact ? course->length / 4 : course->radius / 2;
    course->width = fmin(course->width, 2 * course->radius);
    copy_doubles(fit->trial, fit->best.centre, fit->goal.parameters);
    double least = exact || has_many_parameters(&fit->goal) ? LEAST_RADIUS : LEAST_SAMPLED_RADIUS;
    course->stage = course->radius < least ? STALLED : SEARCHING;
    if (course->stage == STALLED && course->warm != 0 && is_checked_at_end(&fit->goal))
        course->stage = CONFIRMING, course->warm = 0, course->cold = 1;
    course->length = course->gain = 0;
    return set_remark(fit, RETREAT_REMARK, why, error);
}

/* If the check finds other means than the replicas did, it leads the rest of the search. Many
 * parameters first get longer replicas, since only those can choose the length of a step. */
static mss_status confirm(SearchStep *s, bool measured, Error *error) {
    static const double CLEARLY = 4, HARMLESS_SHARE = 0.3;
    Fitting *fit = s->fit;
    const Goal *goal = &fit->goal;
    bool agrees = measured;
    for (size_t t = 0; agrees && t < goal->count; t++) {
        size_t j = goal->targeted[t];
        double noise =
            hypot(fit->mean_error[j], layered_error(s->surface.means + j, goal->objectives));
        agrees = fabs(s->surface.means[j] - fit->mean[j]) <=
                 fmax(CLEARLY * noise, HARMLESS_SHARE * goal->targets[t].error);
    }
    Course *course = &s->course;
    if (!agrees) {
        course->checked =
            !has_many_parameters(goal) || course->mean_length > MOST_GROWTH * LEAST_LENGTH;
        course->stage = SEARCHING, course->idle = 0, course->radius = usual_radius(goal);
        course->mean_length *= 4;
        return MSS_OK;
    }
    course->stage =
        course->radius < LEAST_SAMPLED_RADIUS && !has_many_parameters(goal) ? STALLED : CONVERGED;
    for (size_t j = 0; j < goal->objectives; j++) {
        Estimate mean = weighted_mean(
            (Estimate){fit->mean[j], fit->mean_error[j]},
            (Estimate){s->surface.means[j], layered_error(s->surface.means + j, goal->objectives)});
        fit->mean[j] = mean.value, fit->mean_error[j] = mean.error;
    }
    course->motion = s->site.motion;
    return set_remark(fit, CENTRE_REMARK, row_message((Row){&s->site.found, 0}), error);
}

/* Adds the step's row to the path, and tells the listener. It is called before the fit changes. */
static mss_status log_step(const SearchStep *s, const char *retreat, Error *error) {
    enum { MOST_SHOWN = 4 };
    Fitting *fit = s->fit;
    const Goal *goal = &fit->goal;
    size_t width = path_width(goal);
    TRY(matrix_resize(&fit->path, fit->path.rows + 1, width, error));
    double *row = fit->path.values + (fit->path.rows - 1) * width;
    double factor = goal->sense != 0 ? goal->sense : 2;
    Estimate cost = isnan(s->cost.value) ? s->cost : layered_cost(goal, NULL, s->surface.means);
    row[PATH_COST] = factor * cost.value, row[PATH_COST_ERROR] = fabs(factor) * cost.error;
    row[PATH_RADIUS] = s->course.radius, row[PATH_ACCEPTED] = !retreat;
    row[PATH_MOTION] = s->site.motion, row[PATH_MODEL_TIME] = s->course.model_time;
    copy_doubles(row + PATH_COLUMNS, fit->trial, width - PATH_COLUMNS);
    Text line = {0};
    if (isfinite(s->cost.value))
        text_printf(&line, ", %s = %.6g", goal->sense != 0 ? target_name(goal, 0) : "chi^2",
                    row[PATH_COST]);
    if (isfinite(s->cost.value) && !s->site.exact)
        text_printf(&line, " +- %.2g", row[PATH_COST_ERROR]);
    for (size_t p = 0; goal->parameters <= MOST_SHOWN && p < goal->parameters; p++)
        text_printf(&line, ", %s = %.6g", fitted_name(goal, p), fit->trial[p]);
    if (s->site.motion) text_printf(&line, ", %s", MOTION_WORDS[s->site.motion]);
    if (s->course.stage == CONFIRMING) text_printf(&line, ", by the check");
    if (retreat) text_printf(&line, "; back, since %s", retreat);
    if (!line.failed)
        control_report(fit->control, MSS_STEP, "step %zu%s", fit->path.rows,
                       line.data ? line.data : "");
    free(line.data);
    return MSS_OK;
}

/* Descent along noisy slopes, or between attractors, does not gain in every step. With many
 * parameters it need only beat the worst of the last few points, unless all those are exact. */
static bool is_worse(const SearchStep *s) {
    enum { REMEMBERED = 4 };
    static const double WILD = 1e3;
    const Fitting *fit = s->fit;
    double bar = s->before.value, highest = bar;
    bool exact = s->site.exact;
    for (size_t k = fit->path.rows, seen = 0; k-- > 0 && seen < REMEMBERED;) {
        const double *row = fit->path.values + k * path_width(&fit->goal);
        if (row[PATH_ACCEPTED] == 0) continue;
        highest = fmax(highest, cost_at(fit, k)), seen++;
        exact &= row[PATH_MOTION] == MOTION_STEADY || row[PATH_MOTION] == MOTION_CYCLE;
    }
    if (has_many_parameters(&fit->goal) && !exact) bar = highest;
    /* Means that grow without end have errors so large that nothing else would be clear. */
    bool wild = fit->goal.sense == 0 && s->course.length > 0 &&
                cost_of(&fit->goal, &fit->best, s->surface.means) >
                    WILD * (cost_of(&fit->goal, &fit->best, fit->best.means) + 1);
    return wild || s->cost.value > bar + SIGNIFICANT * hypot(s->cost.error, s->before.error);
}

static mss_status require_no_runaway(const Fitting *fit, Error *error) {
    static const double FAR = 1e15;
    const Goal *goal = &fit->goal;
    for (size_t p = 0; goal->sense != 0 && p < goal->parameters; p++)
        if (fabs(fit->trial[p]) > FAR * fmax(fabs(goal->start[p]), 1) &&
            isinf(goal->high[p] - goal->low[p]))
            return BLAME(goal->problem->config, "[bounds]", error,
                         "%s has run away to %.2g, and %s has no %s on the way; give it bounds",
                         fitted_name(goal, p), fit->trial[p], target_name(goal, 0),
                         goal->sense > 0 ? "minimum" : "maximum");
    return MSS_OK;
}

/* A period has no value without a cycle, so scouts look for one around the start. */
static mss_status begin(SearchStep *s, Error *error) {
    Fitting *fit = s->fit;
    const Goal *goal = &fit->goal;
    mss_status status = measure_means(s, error);
    if (status != MSS_FAILED || !goal->periodic) return status;
    Error first = *error;
    for (size_t k = 0; status == MSS_FAILED && !is_out_of_memory(error); k++) {
        if (!place_scout(fit, goal->start, goal->start, k)) return *error = first, MSS_FAILED;
        site_close(&s->site);
        s->course = fit->course;
        status = measure_means(s, error);
    }
    return status;
}

/* MSS_FAILED means that the search must step back. */
static mss_status explore(SearchStep *s, Error *error) {
    const Goal *goal = &s->fit->goal;
    TRY(require_no_runaway(s->fit, error));
    TRY((s->course.steps == 0 ? begin : measure_means)(s, error));
    if (s->course.steps == 0) s->course.far = is_far(goal, s->surface.means);
    s->surface.far = s->fit->best.far = s->course.far != 0;
    s->cost = layered_cost(goal, &s->surface, s->surface.means);
    if (s->course.stage == CONFIRMING) return MSS_OK;
    bool scouting = s->course.scouting != 0;
    s->before = s->course.length > 0 || scouting
                    ? layered_cost(goal, &s->surface, s->fit->best.means)
                    : s->cost;
    double gain = s->before.value - s->cost.value;
    if (scouting &&
        !((goal->sense != 0 ? gain : fabs(gain)) >
          SIGNIFICANT * hypot(s->cost.error, s->before.error) + 1e-9 * fabs(s->before.value)))
        return FAIL(error, MSS_FAILED, "nothing is gained there");
    if (!scouting && is_worse(s)) return FAIL(error, MSS_FAILED, "that is worse");
    adapt_radius(s);
    s->course.far = s->surface.far = s->surface.far && is_far(goal, s->surface.means);
    mss_status status = measure_slopes(s, error);
    while (status == MSS_FAILED && s->sampled && !has_many_parameters(goal) &&
           !is_out_of_memory(error) && s->course.width > 4 * LEAST_SAMPLED_RADIUS) {
        s->course.radius = s->course.width = s->course.width / 4;
        status = measure_slopes(s, error);
    }
    TRY(status);
    TRY(propose_step(goal, &s->surface, s->course.radius, &s->proposal, error));
    bool follows_shadowing = s->sampled && has_many_parameters(goal) && !s->proposal.negligible;
    return follows_shadowing ? search_line(s, error) : MSS_OK;
}

static mss_status conclude(SearchStep *s, mss_status status, Error *error) {
    Fitting *fit = s->fit;
    if (status == MSS_FAILED && s->course.steps == 0)
        error_prefix(error, "the fit cannot begin at the values under [parameters]");
    if (status != MSS_OK &&
        (status != MSS_FAILED || s->course.steps == 0 || is_out_of_memory(error)))
        return status;
    Error why = status == MSS_OK ? (Error){0} : *error;
    s->course.model_time += s->site.model_time;
    TRY(log_step(s, status == MSS_OK ? NULL : why.text, error));
    if (s->course.stage == CONFIRMING)
        TRY(confirm(s, status == MSS_OK, error));
    else if (status != MSS_OK && s->course.scouting != 0)
        send_scout(s);
    else
        TRY(status == MSS_OK ? accept_trial(s, error) : step_back(s, why.text, error));
    s->course.steps++;
    fit->course = s->course;
    fit->news = true;
    return MSS_OK;
}

/* A step has no checkpoint inside it. The first of a process ends even after the wall time. */
static mss_status take_step(Fitting *fit, Error *error) {
    SearchStep s = {fit, *fit->control, fit->course, .cost = {NAN, NAN}};
    if (fit->path.rows == fit->steps_before) s.control.deadline = INFINITY;
    s.control.pause_at = s.control.deadline;
    mss_status status = allocate_step(&fit->goal, &s.surface, &s.proposal, error);
    if (status == MSS_OK) status = explore(&s, error);
    status = conclude(&s, ranks_settle(fit->control->ranks, IN_STAGE, status, error), error);
    site_close(&s.site);
    free(s.surface.centre);
    free(s.proposal.point);
    return status;
}

mss_status fit_search(Fitting *fit, Error *error) {
    while (!fit_has_ended(fit)) {
        if (is_out_of_steps(fit))
            return FAIL(error, MSS_STOPPED,
                        "the fit has not ended in %.0f steps; raise fit.max_steps and continue it",
                        fit->course.steps);
        control_progress(fit->control, "fit", 0);
        TRY(take_step(fit, error));
        double going = fit_has_ended(fit) || !control_paused(fit->control);
        TRY(ranks_least(fit->control->ranks, 1, &going, error));
        if (going == 0) return PAUSED(error);
    }
    return MSS_OK;
}
