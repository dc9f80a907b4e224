#include "estimate/differences/differences.h"

#include <math.h>

#include "attractor/motion.h"
#include "base/error.h"
#include "base/outputs.h"
#include "estimate/differences/slopes.h"
#include "estimate/differences/thresholds.h"

typedef struct {
    Estimator base;
    Record state; /* the work and the details, under the estimator's group */
    Table found;  /* one row, once it is done */

    /* Set up by the first unit of work in this process. */
    CheckPlan plan;
    Replicas replicas;
    Probes probes;
    bool ready;
} Differences;

#define SETUP_GROUP WORK_GROUP "setup/"
#define PROBES_GROUP WORK_GROUP "probes/"

static bool is_patient(const Estimator *estimator) {
    return estimator->type == &patient_estimator;
}

static mss_status open_differences(const EstimatorType *type, const Question *question,
                                   Estimator **estimator, Error *error) {
    Differences *d = new_array(1, sizeof *d);
    if (!d) return OUT_OF_MEMORY(error);
    *estimator = &d->base;
    d->base = (Estimator){.type = type, .question = question};
    d->found = (Table){type->outputs, SCALAR, .objectives = question->selection->objective_count,
                       .parameters = question->selection->parameter_count};
    return MSS_OK;
}

static void drop_setup(Differences *d) {
    probes_free(&d->probes);
    replicas_free(&d->replicas);
    d->ready = false;
}

static void close_differences(Estimator *estimator) {
    Differences *d = (Differences *)estimator;
    drop_setup(d);
    table_free(&d->found);
    record_free(&d->state);
    free(d);
}

/* ---- The budget. */

/* How much more a step costs than Cost.work has it, as measured on the calibration systems: twice
 * for a large state, and more again for equations with many operations. */
static double effort_of(const Model *model) {
    static const double USUAL_OPERATIONS = 10; /* for each variable */
    double n = (double)model->definition.state_size;
    return fmax(2 * (n + 2), (n + 6) / 2 + model->operations / USUAL_OPERATIONS) / (n + 6);
}

/* The least that shadowing costs, in segments of a batch: a lone trajectory in finer steps, and
 * some tangents along it. It is the same for every method, so a check outlives a change of those.
 */
static double shadowing_cost(const Attractor *attractor) {
    enum { FEWEST_TANGENTS = 32 };
    static const double TRAJECTORY = 1.5, TANGENT = 1.5 / BATCH_SIZE;
    double tangents = (double)size_min(attractor->propagator.n, FEWEST_TANGENTS);
    return (double)attractor->segment_count * (TRAJECTORY + TANGENT * tangents);
}

/* What costly calls take is unknown. So their check makes as many as a typical run, but at least
 * enough for one difference by each of a few parameters. */
static double costly_budget(const Question *q) {
    enum { USUAL_MODES = 14 };
    size_t parameters = size_min(q->selection->parameter_count, MOST_ONE_AT_A_TIME);
    size_t vectors = 2 + parameters + size_min(q->attractor->propagator.n, USUAL_MODES);
    return fmax((double)(q->attractor->segment_count * vectors) / BATCH_SIZE,
                2.0 * (double)parameters * SHORTEST_STEPPER_CHECK);
}

static CheckPlan plan_check(const Estimator *estimator) {
    const Question *q = estimator->question;
    const Settings *s = &q->config->settings;
    const Propagator *p = &q->attractor->propagator;
    CheckPlan plan = {QUICK,
                      QUICK_WORK,
                      QUICK_RUNS * shadowing_cost(q->attractor),
                      .memory = q->resources.memory,
                      .step = s->verify.step,
                      .trajectories = BATCH_SIZE,
                      .run_segments = q->attractor->segment_count,
                      .accuracy = NAN,
                      .shadowing = q->so_far};
    if (is_patient(estimator)) {
        bool many = q->selection->parameter_count > MOST_ONE_AT_A_TIME;
        plan.patience = PATIENT;
        plan.work = VERIFY_WORK * (many ? MANY_PARAMETERS_SHARE : 1);
        plan.segment_budget = 0;
        plan.trajectories = s->verify.trajectories;
        plan.segments = segments_in(p, s->verify.horizon, 0);
        plan.accuracy = s->verify.accuracy;
    }
    plan.work = p->costly_calls ? 0 : plan.work / effort_of(q->model);
    if (p->costly_calls)
        plan.segment_budget = (is_patient(estimator) ? STEPPER_VERIFY_RUNS : 1) * costly_budget(q);
    return plan;
}

static CallCount count_calls(const Estimator *estimator) {
    enum { STARTS = 2 * (BATCH_SIZE - 1) };
    const Attractor *attractor = estimator->question->attractor;
    const Propagator *p = &attractor->propagator;
    CheckPlan plan = plan_check(estimator);
    Replicas replicas = {attractor, *p, .settling = NUDGE_SEGMENTS};
    Design design = outline_check(&replicas, estimator->question->selection, &plan);
    double probes = design.length ? (double)probe_count(&design) : 0;
    double longest = fmax(floor(LONGEST_CALL / (double)tick_count(p, p->duration)), 1);
    double pieces = ceil((double)design.length / fmin((double)design.round, longest)) + 1;
    return (CallCount){probes * (STARTS + BATCH_SIZE * pieces),
                       probes * (0.6 * STARTS + BATCH_SIZE * (double)design.length)};
}

/* A check that does not fit into memory says so in its outcome, and does not fail. */
static mss_status plan_differences(const Estimator *estimator, Plan *plan, Error *error) {
    (void)error;
    const Question *q = estimator->question;
    *plan =
        (Plan){.applies = is_patient(estimator) || q->config->settings.verify.quick == QUICK_AUTO};
    if (plan->applies && q->attractor->propagator.costly_calls && q->attractor->stage >= SURVEYED)
        plan->cost = count_calls(estimator);
    return MSS_OK;
}

/* ---- The work. */

/* Looks only once, since that takes many segments. */
static mss_status look_for_cycle(const Replicas *replicas, bool *on_cycle, Error *error) {
    Work work = work_within(&replicas->work, "motion/",
                            SIGNATURE(!replicas->attractor->config->settings.solver.projection));
    double *looks = work_counts(&work, "looks", SCALAR, 1);
    double *attracts = work_counts(&work, "attracts", SCALAR, 1);
    TRY(work.status);
    if (*looks == 0) {
        Motion motion;
        mss_status found = find_motion(replicas->attractor, &replicas->propagator, BATCH_SIZE,
                                       replicas->samples, &motion, error);
        *attracts = motion.attracts;
        motion_free(&motion);
        TRY(found);
        TRY(unit_done(looks, replicas->propagator.control, error));
    }
    *on_cycle = *attracts == 1;
    return MSS_OK;
}

/* *outcome says why there is nothing to measure, if that is so. */
static mss_status set_up(Differences *d, Outcome *outcome, Error *error) {
    const Question *q = d->base.question;
    const char *group = d->base.type->group;
    drop_setup(d);
    mss_status status = replicas_init(&d->replicas, q->attractor, q->config->settings.time.seed,
                                      &d->state, path_in(group, SETUP_GROUP).text, error);
    if (status == MSS_FAILED && d->replicas.work.status == MSS_OK && !is_out_of_memory(error)) {
        *outcome = LEAVES_ATTRACTOR;
        return MSS_OK;
    }
    TRY(status);
    d->plan = plan_check(&d->base);
    d->probes = (Probes){&d->replicas, q->selection, .plan = &d->plan};
    TRY(look_for_cycle(&d->replicas, &d->probes.on_cycle, error));
    d->replicas.along_orbit |= d->probes.on_cycle;
    TRY(design_check(&d->replicas, q->selection, &d->plan, &d->probes.design, error));
    if (!d->probes.design.length) {
        *outcome = TOO_COSTLY;
        return MSS_OK;
    }
    TRY(probes_open(&d->probes, &d->state, path_in(group, PROBES_GROUP).text, error));
    d->ready = true;
    return MSS_OK;
}

static mss_status conclude(Differences *d, Outcome outcome, Error *error) {
    const char *group = d->base.type->group;
    Record details = {0};
    TRY(table_allocate(&d->found, error));
    if (d->ready)
        conclude_check(&d->probes, (Row){&d->found, 0}, &details);
    else
        set_outcomes((Row){&d->found, 0}, outcome);
    drop_setup(d);
    if (is_patient(&d->base))
        record_include(&details, "/" PROBES_GROUP, &d->state, path_in(group, PROBES_GROUP).text,
                       true);
    record_free(&d->state);
    record_absorb(&d->state, group, &details);
    if (d->state.failed) return OUT_OF_MEMORY(error);
    d->base.reach = REACHED_ANSWER;
    d->base.done = true;
    return MSS_OK;
}

static mss_status advance_differences(Estimator *estimator, Error *error) {
    Differences *d = (Differences *)estimator;
    const Control *control = estimator->question->attractor->propagator.control;
    StageClock *clock = estimator->question->clock;
    if (!clock->current) stage_begin(clock, CHECK_PROGRESS, 0, 1);
    Outcome outcome = NO_OUTCOME;
    if (!d->ready) TRY(set_up(d, &outcome, error));
    if (!d->ready) return conclude(d, outcome, error);
    double done = share_done(&d->probes);
    if (done < 1) {
        TRY(advance_round(&d->probes, error));
        review_cohorts(&d->probes);
        done = share_done(&d->probes);
    }
    control_progress(control, CHECK_PROGRESS, fmin(done, 1));
    if (done >= 1) return conclude(d, outcome, error);
    return control_paused(control) ? PAUSED(error) : MSS_OK;
}

/* ---- What it has found. */

static mss_status estimate_differences(const Estimator *estimator, Row row, Error *error) {
    const Differences *d = (const Differences *)estimator;
    return estimator->done ? row_copy(row, (Row){&d->found, 0}, error) : MSS_OK;
}

static Slope slope_in_row(Row row, size_t j, size_t p) {
    size_t pair = j * row.table->parameters + p;
    double outcome = row_at(row, OUTPUT_OUTCOME)[pair];
    if (outcome > DIRECTIONS_ROUGH) return NO_SLOPE;
    return (Slope){(Outcome)outcome, row_at(row, OUTPUT_SLOPE)[pair],
                   row_at(row, OUTPUT_SLOPE_ERROR)[pair], row_at(row, OUTPUT_SLOPE_SPREAD)[pair],
                   row_at(row, OUTPUT_STEP)[p]};
}

static mss_status declare_differences(Estimator *estimator, Work *outer) {
    static const char *const PARTS[] = {WORK_GROUP, "horizon", "trajectories", "directions/"};
    Work work = work_group(outer, estimator->type->group + 1);
    if (work_outdated(&work, estimator->type->stale_after)) return MSS_OK;
    for (size_t k = 0; k < sizeof PARTS / sizeof *PARTS; k++)
        work_entries(&work, PARTS[k], &((Differences *)estimator)->state);
    return work.status;
}

static mss_status open_quick(const Question *question, Estimator **estimator, Error *error) {
    return open_differences(&quick_estimator, question, estimator, error);
}

static mss_status open_patient(const Question *question, Estimator **estimator, Error *error) {
    return open_differences(&patient_estimator, question, estimator, error);
}

#define DIFFERENCES                                                                                \
    .outputs = OUTPUT_RANGE(OUTPUT_OUTCOME, OUTPUT_CURVE_ERROR), .close = close_differences,       \
    .plan = plan_differences, .advance = advance_differences, .estimate = estimate_differences,    \
    .slope = slope_in_row, .declare = declare_differences

const EstimatorType quick_estimator = {.scope = EACH_POINT,
                                       .group = GROUP_QUICK,
                                       .stale_after = AFFECTS_PHYSICS | AFFECTS_HORIZON |
                                                      AFFECTS_STEP | AFFECTS_SCHEME |
                                                      AFFECTS_SELECTION | AFFECTS_QUICK_CHECK,
                                       .open = open_quick,
                                       DIFFERENCES};

const EstimatorType patient_estimator = {.scope = ON_REQUEST,
                                         .group = GROUP_VERIFY,
                                         .stale_after = RESULT_CHANGES | AFFECTS_STUDY,
                                         .open = open_patient,
                                         DIFFERENCES};
