/* Brute force from top to bottom: set up the replicas, march them in rounds that grow, and after
 * each round judge the slopes and decide where more work helps most. */
#include "estimate/differences/differences.h"

#include <limits.h>
#include <math.h>

#include "attractor/motion.h"
#include "estimate/differences/settling.h"
#include "estimate/differences/thresholds.h"

typedef struct {
    Estimator base;
    Record state; /* the work and the details, under the estimator's group */
    Table found;  /* one row, as of the last assessment */

    /* Set up by the first unit of work in this process. */
    Replicas replicas;
    Probes probes;
    MotionKind motion;
    bool attracts, ready;
    double needed; /* the work that it is expected to end with */
    bool told_cost;
} Differences;

#define SETUP_GROUP WORK_GROUP "setup/"
#define LENGTHENING_GROUP WORK_GROUP "lengthening/"
#define PROBES_GROUP WORK_GROUP "probes/"

static bool is_patient(const Estimator *estimator) {
    return estimator->type == &patient_estimator;
}

/* NaN for none. */
static double wanted_accuracy(const Estimator *estimator) {
    const Settings *s = &estimator->question->config->settings;
    return is_patient(estimator) ? s->verify.accuracy : s->sensitivity.accuracy;
}

static mss_status open_differences(const EstimatorType *type, const Question *question,
                                   Estimator **estimator, Error *error) {
    Differences *d = new_array(1, sizeof *d);
    if (!d) return OUT_OF_MEMORY(error);
    *estimator = &d->base;
    d->base = (Estimator){.type = type, .question = question};
    const Settings *s = &question->config->settings;
    if (isnan(s->sensitivity.accuracy) || s->verify.quick == QUICK_AUTO) return MSS_OK;
    return BLAME(question->config, "sensitivity.accuracy", error,
                 "only brute force can bound the gradient's error; remove verify.quick = no");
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

static mss_status plan_differences(const Estimator *estimator, Plan *plan, Error *error) {
    (void)error;
    const Question *q = estimator->question;
    *plan =
        (Plan){.applies = is_patient(estimator) || q->config->settings.verify.quick == QUICK_AUTO};
    if (!plan->applies || !q->attractor->propagator.costly_calls || q->attractor->stage < SURVEYED)
        return MSS_OK;
    double segments = costly_budget(q) * (is_patient(estimator) ? VERIFY_RUNS : 1);
    plan->cost =
        (CallCount){segments / SEGMENTS_IN_A_CALL + STARTING_CALLS, segments + STARTING_CALLS};
    return MSS_OK;
}

/* ---- Setting up. */

/* Looks only once, since that takes many segments, and only if no estimator has looked before. */
static mss_status find_kind_of_motion(Differences *d, Error *error) {
    const Question *q = d->base.question;
    const Replicas *replicas = &d->replicas;
    d->motion = q->motion, d->attracts = q->attracts;
    if (d->motion != MOTION_UNKNOWN && d->motion != MOTION_MIXED) return MSS_OK;
    Work work =
        work_within(&replicas->work, "motion/", SIGNATURE(q->config->settings.solver.projection));
    double *looks = work_counts(&work, "looks", SCALAR, 1);
    double *kind = work_counts(&work, "kind", SCALAR, MOTION_NOISY);
    double *attracts = work_counts(&work, "attracts", SCALAR, 1);
    TRY(work.status);
    if (*looks == 0) {
        Motion motion;
        mss_status found = find_motion(replicas->attractor, &replicas->propagator, BATCH_SIZE,
                                       replicas->samples, &motion, error);
        *kind = motion.kind, *attracts = motion.attracts;
        motion_free(&motion);
        TRY(found);
        TRY(unit_done(looks, replicas->propagator.control, error));
    }
    d->motion = (MotionKind)*kind;
    d->attracts = *attracts == 1;
    return MSS_OK;
}

/* It is not ready afterwards if even the attractor's own samples cannot be followed. */
static mss_status set_up(Differences *d, Error *error) {
    const Question *q = d->base.question;
    const char *group = d->base.type->group;
    drop_setup(d);
    if (!d->found.outputs) {
        d->found =
            (Table){d->base.type->outputs, SCALAR, .objectives = q->selection->objective_count,
                    .parameters = q->selection->parameter_count};
        TRY(table_allocate(&d->found, error));
    }
    mss_status status = replicas_init(&d->replicas, q->attractor, q->config->settings.time.seed,
                                      &d->state, path_in(group, SETUP_GROUP).text, error);
    if (is_failure(status, error) && d->replicas.work.status == MSS_OK) return MSS_OK;
    TRY(status);
    TRY(find_kind_of_motion(d, error));
    d->probes = (Probes){q, .replicas = &d->replicas};
    TRY(lengthening_open(&d->probes, &d->replicas, &d->state,
                         path_in(group, LENGTHENING_GROUP).text, error));
    TRY(make_design(q, &d->replicas, d->motion, d->attracts, d->probes.lengthening,
                    is_patient(&d->base), &d->probes.design, error));
    TRY(probes_open(&d->probes, &d->state, path_in(group, PROBES_GROUP).text, error));
    d->needed = is_prescribed(&d->probes, is_patient(&d->base)) ? 0 : d->probes.design.budget;
    d->ready = true;
    return MSS_OK;
}

/* ---- Judging. */

static Slope slope_in_row(Row row, size_t j, size_t p) {
    size_t pair = j * row.table->parameters + p;
    double outcome = row_at(row, OUTPUT_OUTCOME)[pair];
    if (outcome > DIRECTIONS_ROUGH && !stands_alone((Outcome)fmin(outcome, UCHAR_MAX)))
        return NO_SLOPE;
    return (Slope){(Outcome)outcome, row_at(row, OUTPUT_SLOPE)[pair],
                   row_at(row, OUTPUT_SLOPE_ERROR)[pair], row_at(row, OUTPUT_SLOPE_SPREAD)[pair],
                   row_at(row, OUTPUT_STEP)[p]};
}

/* The objective whose gradient is the least accurate. */
typedef struct {
    double
        share; /* its largest error beside its largest slope, each over the parameter's own scale */
    size_t j;
    bool rough;
} Accuracy;

static Accuracy accuracy_of(const Differences *d) {
    const Question *q = d->base.question;
    Row row = {&d->found, 0};
    Accuracy worst = {0};
    for (size_t j = 0; j < d->found.objectives; j++) {
        double largest = 0, error = 0;
        bool rough = false;
        for (size_t p = 0, pair = j * d->found.parameters; p < d->found.parameters; p++, pair++) {
            Gradient gradient = combine(
                2, (Slope[]){q->so_far ? q->so_far[pair] : NO_SLOPE, slope_in_row(row, j, p)});
            double step = d->probes.design.steps[p], own = gradient.estimate.error;
            if (gradient.outcome < SMOOTH) continue;
            if (is_patient(&d->base)) own = fmax(own, row_at(row, OUTPUT_QUOTIENT_ERROR)[pair]);
            largest = fmax(largest, fabs(gradient.estimate.value) * step);
            if (own * step > error) error = own * step, rough = gradient.rough;
        }
        if (error > worst.share * largest) worst = (Accuracy){error / largest, j, rough};
    }
    return worst;
}

/* Replaces the row, and the details beside it. */
static mss_status judge(Differences *d, Assessment *assessment, Error *error) {
    const char *group = d->base.type->group;
    Row row = {&d->found, 0};
    Record details = {0};
    row_clear(row);
    mss_status status = assess(&d->probes, &row, &details, assessment, error);
    if (status == MSS_OK && !assessment->whole) row_clear(row);
    if (status == MSS_OK && assessment->whole) {
        *row_at(row, OUTPUT_MOTION) = d->motion;
        *row_at(row, OUTPUT_ON_CYCLE) = d->attracts;
        *row_at(row, OUTPUT_ACCURACY) = accuracy_of(d).share;
        record_remove(&d->state, path_in(group, "directions/").text);
        record_absorb(&d->state, group, &details);
    }
    record_free(&details);
    return d->state.failed ? OUT_OF_MEMORY(error) : status;
}

static mss_status judge_anew(Differences *d, Error *error) {
    Assessment assessment;
    mss_status status = judge(d, &assessment, error);
    assessment_free(&assessment);
    return status;
}

/* A slope that noise hides shows no gain, however its ratio to its error happens to move. */
static bool is_fruitless(Differences *d, double share) {
    Account *account = d->probes.account;
    if (share < 1.0 / SIGNIFICANT &&
        (account->best_error == 0 || share < FRUITFUL_CUT * account->best_error))
        account->best_error = share, account->spent_for_best = account->spent;
    return account->spent >=
           FRUITLESS_WORK * fmax(account->spent_for_best, d->probes.design.usual_budget);
}

/* A segment of a noisy system says little of how rare its hops are. So a default run goes on for a
 * slope that is in sight and still poor. */
static bool deserves_more(const Probes *probes, double share) {
    const Propagator *p = &probes->replicas->propagator;
    return is_noisy(p->dynamics) && !p->costly_calls && share > FAIR_ACCURACY && share < 0.5 &&
           probes->account->spent * probes->design.seconds < MOST_SECONDS / 2.0;
}

static bool has_done_enough(Differences *d) {
    const Probes *probes = &d->probes;
    double wanted = wanted_accuracy(&d->base), spent = probes->account->spent,
           budget = probes->design.budget;
    Accuracy reached = accuracy_of(d);
    bool exact = probes->account->coarse == 0 && reached.share < 1.5 * slope_resolution(probes);
    bool looked = !probes->design.chaotic || spent >= LEAST_SHARE * probes->design.usual_budget;
    if (isnan(wanted))
        return (spent >= budget && !deserves_more(probes, reached.share)) ||
               (exact && looked && !is_patient(&d->base));
    d->needed = fmax(spent * pow(reached.share / fmax(wanted, slope_resolution(probes)), 2),
                     LEAST_SHARE * probes->design.usual_budget);
    if (!isfinite(d->needed)) d->needed = FRUITLESS_WORK * probes->design.usual_budget;
    if (looked && (reached.share <= wanted || (exact && wanted < 1.2 * slope_resolution(probes))))
        return true;
    return is_fruitless(d, reached.share) || (reached.rough && spent >= budget);
}

static mss_status explain_shortfall(Differences *d, Error *error) {
    const Question *q = d->base.question;
    Row row = {&d->found, 0};
    Accuracy reached = accuracy_of(d);
    if (!(reached.share > wanted_accuracy(&d->base))) return MSS_OK;
    const char *cause = d->probes.account->unsettled != 0 ? "the statistics have not settled"
                        : reached.rough ? "its mean is rough, and has no one slope"
                        : reached.share >= 1.0 / SIGNIFICANT ? "its slopes cannot be told from 0"
                        : reached.share < 2 * slope_resolution(&d->probes)
                            ? "the replicas' steps in time allow no more"
                        : d->probes.design.life
                            ? "the replicas have their full length"
                            : "more work has stopped helping, as when a mean has a fine structure";
    return row_report(
        row, error,
        "the gradient of %s has an accuracy of %.2g, and not the %g that was asked for, since %s",
        q->model->definition.objective_names[q->selection->objectives[reached.j]], reached.share,
        wanted_accuracy(&d->base), cause);
}

/* The replicas stay, so that a longer run can extend them. */
static mss_status finish(Differences *d, Error *error) {
    const char *group = d->base.type->group;
    Row row = {&d->found, 0};
    bool keeps = false;
    if (d->ready && *row_at(row, OUTPUT_OUTCOME) != NO_OUTCOME) {
        TRY(explain_shortfall(d, error));
        size_t bytes = batch_count(&d->probes) * batch_bytes(&d->probes);
        keeps = is_patient(&d->base) || !isnan(wanted_accuracy(&d->base)) || bytes <= KEPT_BYTES;
    } else {
        for (size_t k = 0; k < table_width(row.table, OUTPUT_OUTCOME); k++)
            row_at(row, OUTPUT_OUTCOME)[k] = LEAVES_ATTRACTOR;
    }
    *row_at(row, OUTPUT_STATUS) = RUN_DONE;
    drop_setup(d);
    record_remove(&d->state, path_in(group, SETUP_GROUP).text);
    if (!keeps) record_remove(&d->state, path_in(group, PROBES_GROUP).text);
    if (!keeps) record_remove(&d->state, path_in(group, LENGTHENING_GROUP).text);
    d->base.reach = REACHED_ANSWER;
    d->base.done = true;
    return MSS_OK;
}

/* Starts longer replicas if these have not settled. It ends if it cannot, or if that is due. */
static mss_status inspect(Differences *d, bool ends, Error *error) {
    Probes *probes = &d->probes;
    Outlook o;
    bool planned;
    TRY(find_outlook(probes, &o, error));
    TRY(lengthen(probes, &o, &planned, error));
    if (planned) {
        row_clear((Row){&d->found, 0});
        work_discard(&probes->work);
        drop_setup(d);
        return MSS_OK;
    }
    probes->account->inspected = probes->account->spent;
    if (!o.restless && !ends) return MSS_OK;
    if (o.regular && !o.restless && !o.unrest.in_objectives)
        attractor_propose(d->base.question->attractor, o.states);
    if (o.unrest.kind != NO_UNREST) {
        accept_unrest(probes, &o.unrest);
        TRY(judge_anew(d, error));
        TRY(warn_of_unrest(probes, &o, is_patient(&d->base), (Row){&d->found, 0}, error));
    }
    return finish(d, error);
}

/* ---- The rounds. */

static void tell_cost(Differences *d) {
    const Control *control = d->replicas.propagator.control;
    double seconds = (d->needed - d->probes.account->spent) * d->probes.design.seconds;
    double threads = fmin(control->threads * (double)rank_count(control->ranks), MOST_TASKS);
    if (d->told_cost || d->replicas.propagator.costly_calls || seconds / threads < 60 ||
        d->probes.account->spent < d->probes.design.budget)
        return;
    control_report(control, MSS_NOTE,
                   "an accuracy of %g needs about %.0f s more here; twice that error needs a "
                   "quarter of the time, "
                   "and Ctrl-C gives the answer so far",
                   wanted_accuracy(&d->base), seconds / threads);
    d->told_cost = true;
}

static mss_status end_round(Differences *d, Assessment *assessment, Error *error) {
    enum { FEW_SLOPES = 16 };
    Probes *probes = &d->probes;
    bool planned, prescribed = is_prescribed(probes, is_patient(&d->base));
    bool all = !isnan(wanted_accuracy(&d->base)) ||
               probes->account->spent >= probes->design.budget ||
               d->found.objectives * d->found.parameters <= FEW_SLOPES;
    probes->account->unsettled = 0;
    TRY(review_failures(probes, error));
    TRY(all ? judge(d, assessment, error) : assess(probes, NULL, NULL, assessment, error));
    bool ends =
        all && assessment->whole && !prescribed && !has_new_level(probes) && has_done_enough(d);
    if (ends || outlook_is_due(probes)) TRY(inspect(d, ends, error));
    if (!d->ready) return MSS_OK;
    TRY(plan_round(probes, assessment, d->needed, is_patient(&d->base), &planned, error));
    if (planned) return MSS_OK;
    if (!all) TRY(judge_anew(d, error));
    return inspect(d, true, error);
}

static mss_status march_round(Differences *d, Error *error) {
    Probes *probes = &d->probes;
    double spent = probes->account->spent, left = 0, needed = fmax(d->needed, spent);
    for (size_t k = 0; k < batch_count(probes); k++) left += work_left(probes, k);
    Meter meter = {d->replicas.propagator.control, CHECK_PROGRESS, fmax(spent - left, 0) / needed,
                   spent / needed};
    mss_status status = march_batches(probes, meter, error);
    if (status == MSS_STOPPED) TRY(judge_anew(d, error));
    return status;
}

static mss_status advance_differences(Estimator *estimator, Error *error) {
    Differences *d = (Differences *)estimator;
    StageClock *clock = estimator->question->clock;
    if (!clock->current) stage_begin(clock, CHECK_PROGRESS, 0, 1);
    if (!d->ready) TRY(set_up(d, error));
    if (!d->ready) return finish(d, error);
    bool planned;
    if (!batch_count(&d->probes))
        TRY(plan_round(&d->probes, NULL, 0, is_patient(estimator), &planned, error));
    tell_cost(d);
    TRY(march_round(d, error));
    Assessment assessment = {0};
    mss_status status = end_round(d, &assessment, error);
    assessment_free(&assessment);
    return status;
}

/* ---- What it has found. */

static mss_status estimate_differences(const Estimator *estimator, Row row, Error *error) {
    const Differences *d = (const Differences *)estimator;
    bool knows = d->found.messages && d->found.columns[OUTPUT_OUTCOME] &&
                 *d->found.columns[OUTPUT_OUTCOME] != NO_OUTCOME;
    return knows ? row_copy(row, (Row){&d->found, 0}, error) : MSS_OK;
}

static mss_status declare_differences(Estimator *estimator, Work *outer) {
    static const char *const PARTS[] = {SETUP_GROUP, LENGTHENING_GROUP, PROBES_GROUP,
                                        "horizon",   "trajectories",    "directions/"};
    Work work = work_group(outer, estimator->type->group + 1);
    if (work_outdated(&work, estimator->type->stale_after)) return MSS_OK;
    for (size_t k = 0; k < sizeof PARTS / sizeof *PARTS; k++)
        work_entries(&work, PARTS[k], &((Differences *)estimator)->state);
    if (work.reuse && work_has(&work, PROBES_GROUP, false))
        list_add(&work.reuse->reused, "the replicas of %s",
                 is_patient(estimator) ? "`mss verify`" : "the check");
    return work.status;
}

static mss_status open_quick(const Question *question, Estimator **estimator, Error *error) {
    return open_differences(&quick_estimator, question, estimator, error);
}

static mss_status open_patient(const Question *question, Estimator **estimator, Error *error) {
    return open_differences(&patient_estimator, question, estimator, error);
}

#define DIFFERENCES                                                                                \
    .outputs = OUTPUT_RANGE(OUTPUT_MEAN, OUTPUT_MEAN_ERROR) | OUTPUT_BIT(OUTPUT_STATUS) |          \
               OUTPUT_BIT(OUTPUT_MOTION) | OUTPUT_RANGE(OUTPUT_ON_CYCLE, OUTPUT_ACCURACY),         \
    .close = close_differences, .plan = plan_differences, .advance = advance_differences,          \
    .estimate = estimate_differences, .slope = slope_in_row, .declare = declare_differences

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
