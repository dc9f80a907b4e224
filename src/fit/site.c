#include "fit/site.h"

#include "attractor/orbit/orbit.h"
#include "base/linalg.h"
#include "base/random.h"
#include "estimate/differences/thresholds.h"
#include "estimate/differences/usual_steps.h"

/* The segments in which a state of the last point reaches this one's attractor. */
enum { WARM_SPINUP = 12 };

/* A direction of descent gains more from less noise than it loses by bias. */
static const double DESCENT_GAMMA = 1;

static size_t index_of(const EstimatorType *type) {
    size_t k = 0;
    while (k + 1 < ESTIMATOR_COUNT && ESTIMATORS[k] != type) k++;
    return k;
}

/* Runs the estimator to its end, if it applies. */
static mss_status consult(Site *site, const EstimatorType *type, Error *error) {
    const Selection *selection = &site->problem.selection;
    size_t k = index_of(type);
    Plan plan = {0};
    table_free(&site->found);
    site->finder = type;
    site->found = (Table){type->outputs, SCALAR, .objectives = selection->objective_count,
                          .parameters = selection->parameter_count};
    TRY(table_allocate(&site->found, error));
    TRY(open_estimator(&site->run, k, error));
    TRY(type->plan(site->run.estimators[k], &plan, error));
    if (!plan.applies) return MSS_OK;
    mss_status status = run_estimator(&site->run, k, error);
    TRY(site->run.estimators[k]->stalled ? MSS_OK : status);
    Row row = {&site->found, 0};
    TRY(type->estimate(site->run.estimators[k], row, error));
    if (*row_at(row, OUTPUT_MOTION) != MOTION_UNKNOWN && !site->problem.start.chaotic)
        site->motion = (MotionKind)*row_at(row, OUTPUT_MOTION);
    close_estimator(&site->run, k);
    return MSS_OK;
}

static mss_status settle(Site *site, Error *error) {
    Attractor *attractor = &site->run.attractor;
    Survey survey = {0};
    if (attractor->orbit && attractor->orbit->kind == MOTION_CHAOTIC) site->motion = MOTION_CHAOTIC;
    TRY(run_survey(&site->run, &survey, error));
    if (site->request.states)
        attractor->spinup = fmin(attractor->spinup, WARM_SPINUP * attractor->propagator.duration);
    TRY(run_settle(&site->run, &survey, error));
    TRY(replicas_init(&site->replicas, attractor, site->request.seed, &site->memory, "/", error));
    site->replicas.along_orbit = false;
    site->model_time = attractor->spinup + BATCH_SIZE * attractor->propagator.duration +
                       (attractor->orbit ? attractor->orbit->reached : 0);
    size_t n = attractor->propagator.n;
    copy_doubles(site->states, attractor->state, n);
    /* The samples lie along one trajectory, while the last replicas have long since parted. */
    if (site->request.sampled && !has_many_parameters(site->request.goal))
        copy_doubles(site->replicas.samples, site->request.states, BATCH_SIZE * n);
    return MSS_OK;
}

/* With a segment and an integrator that are given, the survey has nothing to find. */
static void skip_survey(Site *site) {
    Settings *s = &site->config.settings;
    const mss_model *model = &site->problem.model.definition;
    s->time.segment = site->request.segment;
    if (s->time.stepper != CHOICE_AUTO || is_stepper(model) || model->discrete || model->random)
        return;
    while (strcmp(config_word("time.stepper", s->time.stepper), FINE_INTEGRATOR) != 0)
        s->time.stepper++;
}

/* A start has no history of a delay. Close to chaos it takes long to tell the kind of motion, and
 * shadowing serves for any. */
static void start_warm(Site *site) {
    const Model *model = &site->problem.model;
    Additions additions = dynamics_of(model, model->parameters).additions;
    double *start = site->states + BATCH_SIZE * model->definition.state_size;
    site->problem.start = (Start){START_FROM_VALUES, start,
                                  site->request.sampled && has_many_parameters(site->request.goal)};
    for (size_t i = 0; i < model->definition.state_size; i++)
        if (!history_at(additions, i)) *start++ = site->request.states[i];
}

/* A step towards the user's start lets the next point leave an orbit that has become unstable, and
 * keeps the signs and symmetries that both have. */
static mss_status leave_orbit(Site *site, Error *error) {
    static const double SHARE = 1e-3;
    const Propagator *p = &site->run.attractor.propagator;
    const Problem *problem = site->request.goal->problem;
    const double *orbit = site->run.attractor.orbit->guess.state;
    TRY(start_state(&problem->start, p->dynamics, problem->settings->time.seed, 0, site->states,
                    error));
    for (size_t i = 0; i < p->n; i++)
        site->states[i] = orbit[i] + (i < unclocked_size(p)) * SHARE * (site->states[i] - orbit[i]);
    return MSS_OK;
}

mss_status site_open(Site *site, SiteRequest request, Error *error) {
    const Problem *problem = request.goal->problem;
    *site = (Site){request, *problem->config, *problem, .control = *request.control};
    site->problem.config = &site->config, site->problem.settings = &site->config.settings;
    site->config.settings.verify.quick = QUICK_AUTO;
    site->control.listener = NULL;
    site->states = new_zeros(BATCH_SIZE + 1, problem->model.definition.state_size);
    if (!site->states) return OUT_OF_MEMORY(error);
    if (request.states) start_warm(site);
    if (is_stepper(&problem->model.definition)) site->control.ranks = ALONE; /* but for replicas */
    if (request.segment > 0) skip_survey(site);
    TRY(goal_point(request.goal, request.values, &site->point, error));
    TRY(run_open(&site->run, &site->problem, site->point, 0, &request.resources, &site->control,
                 error));
    if (!site->problem.start.chaotic) TRY(consult(site, &orbit_estimator, error));
    site->exact = site->motion != MOTION_UNKNOWN;
    if (site->exact) TRY(leave_orbit(site, error));
    return site->exact ? MSS_OK : settle(site, error);
}

void site_close(Site *site) {
    replicas_free(&site->replicas);
    record_free(&site->memory);
    table_free(&site->found);
    run_close(&site->run);
    free(site->point.parameters);
    free(site->point.ties.items);
    free(site->states);
    *site = (Site){0};
}

bool depends_on_start(const Site *site) {
    const Attractor *attractor = &site->run.attractor;
    return site->problem.model.definition.timed || site->replicas.period > 0 ||
           conserves(attractor) || (site->exact && attractor->orbit->neutral);
}

mss_status site_check(Site *site, bool with_slopes, Error *error) {
    Selection *selection = &site->problem.selection, whole = *selection;
    if (!with_slopes) selection->parameter_count = selection->family_count = 1;
    mss_status status = consult(site, &quick_estimator, error);
    *selection = whole;
    return status;
}

mss_status site_shadow(Site *site, size_t segments, Error *error) {
    Attractor *attractor = &site->run.attractor;
    Settings *s = &site->config.settings;
    if (isnan(s->time.horizon)) {
        attractor->segment_count = segments;
        s->time.horizon = attractor->horizon = (double)segments * attractor->propagator.duration;
    }
    if (!strcmp(config_word("solver.method", s->solver.method), "differences"))
        return BLAME(&site->config, "solver.method", error,
                     "over %d parameters need shadowing; remove this key", MOST_ALL_AT_ONCE);
    const Propagator *p = &site->replicas.propagator;
    if (isnan(s->time.step) && p->tick == 0) s->time.step = p->duration / (double)p->steps;
    if (isnan(s->solver.gamma)) s->solver.gamma = DESCENT_GAMMA;
    site->run.question.in_ensemble = true;
    return consult(site, &shadowing_estimator, error);
}

/* ---- Reading the row. */

/* Its errors are taken as independent, so their deviations get signs at random. */
static void set_layers(Estimate estimate, size_t stream, size_t layers, size_t layer_size,
                       double *value) {
    double signs[DEVIATIONS];
    *value = estimate.value;
    if (layers > 1) random_probes(stream, DEVIATIONS, signs);
    for (size_t k = 1; k < layers; k++)
        value[k * layer_size] = copysign(estimate.error / sqrt(DEVIATIONS), signs[k - 1]);
}

static mss_status require_targets(const Site *site, size_t width, const double *values,
                                  const char *what, Error *error) {
    const Goal *goal = site->request.goal;
    const char *cause = row_message((Row){&site->found, 0});
    for (size_t t = 0; t < goal->count; t++)
        if (!all_finite(width, values + goal->targeted[t] * width))
            return FAIL(error, MSS_FAILED, "the %s of %s is unknown%s%.*s", what,
                        target_name(goal, t), *cause ? ": " : "", (int)strcspn(cause, "\n"), cause);
    return MSS_OK;
}

mss_status found_means(const Site *site, double *means, Error *error) {
    const Selection *selection = &site->problem.selection;
    size_t count = selection->objective_count;
    Row row = {&site->found, 0};
    for (size_t j = 0; j < count; j++) {
        Estimate mean = {row_at(row, OUTPUT_MEAN)[j], row_at(row, OUTPUT_MEAN_ERROR)[j]};
        if (isnan(mean.error) ||
            (!site->exact && needs_period(selection->averages, selection->objectives[j])))
            mean.value = NAN;
        set_layers(mean, j, LAYERS, count, means + j);
    }
    return require_targets(site, 1, means, "mean", error);
}

mss_status found_slopes(const Site *site, double *slopes, Error *error) {
    const Goal *goal = site->request.goal;
    size_t count = goal->objectives * goal->parameters;
    for (size_t pair = 0; pair < count; pair++) {
        Slope slope = site->finder->slope((Row){&site->found, 0}, pair / goal->parameters,
                                          pair % goal->parameters);
        set_layers((Estimate){slope.value, fmax(hypot(slope.noise, slope.spread), 0)},
                   goal->objectives + pair, slope_layers(goal), count, slopes + pair);
    }
    return require_targets(site, goal->parameters, slopes, "slope", error);
}

/* The nodes of a field share their root mean square. */
mss_status usual_scales(const Site *site, double *scales, Error *error) {
    const Selection *selection = &site->problem.selection;
    size_t count = selection->parameter_count;
    copy_doubles(scales, site->request.values, count);
    if (!site->exact) {
        TRY(find_usual_steps(&site->replicas, selection, NAN, scales, error));
        scale_by(count, 1 / USUAL_STEP, scales);
    }
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && selection->families[end] == selection->families[first]) end++;
        double scale = norm(end - first, scales + first) / sqrt((double)(end - first));
        for (size_t p = first; p < end; p++) scales[p] = scale;
    }
    return MSS_OK;
}
