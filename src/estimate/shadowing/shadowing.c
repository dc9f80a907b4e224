/* The shadowing estimator: its stages from a settled attractor to a row, and their state. */
#include "estimate/shadowing/shadowing.h"

#include <math.h>

#include "attractor/rest.h"
#include "attractor/thresholds.h"
#include "base/outputs.h"
#include "estimate/shadowing/answer.h"
#include "estimate/shadowing/centres.h"
#include "estimate/shadowing/fine_sample.h"
#include "estimate/shadowing/ladder.h"
#include "estimate/shadowing/mss/shooting.h"
#include "estimate/shadowing/request.h"
#include "estimate/shadowing/segments/pipeline.h"
#include "estimate/shadowing/unstable_rest.h"
#include "propagator/stepper/stepper.h"

#define ANSWER_OUTPUTS                                                                             \
    (OUTPUT_BIT(OUTPUT_GAMMA) | OUTPUT_BIT(OUTPUT_ITERATIONS) | OUTPUT_BIT(OUTPUT_APPLICATIONS) |  \
     OUTPUT_BIT(OUTPUT_MEAN) | OUTPUT_BIT(OUTPUT_MEAN_ERROR) | OUTPUT_BIT(OUTPUT_SENSITIVITY) |    \
     OUTPUT_BIT(OUTPUT_STANDARD_ERROR) | OUTPUT_BIT(OUTPUT_ON_CYCLE) | OUTPUT_BIT(OUTPUT_MOTION))

typedef enum {
    CHOOSE_STEP, /* of tangents and adjoints, on the first group */
    FIND_CENTRES,
    LINEARISE, /* with the rest of the trajectory, which it overlaps */
    LOOK_FOR_REST,
    SOLVE,
    FIND_ANSWER,
    TAKE_SAMPLE,
    FINISHED
} ShadowingStage;

typedef struct {
    Estimator base;
    const MethodType *method_type;
    Selection solved;
    MethodRequest request;

    ShadowingStage stage; /* in hand; each goes on from what it finds done */
    Trajectory trajectory;
    Segments segments;
    Centres centres;
    Method *method;
    Answer answer; /* zeroed unless it was computed in this process */
    FineSample sample;
    size_t applications; /* until the answer, over all restarts */

    bool answered;
    bool left_out;  /* the answer then has no sensitivities, and its message says why */
    Table row;      /* of the answer */
    Record results; /* the arrays of an answer that came from a file */
    Record dormant; /* the state behind that one, as long as nothing needs it */
} Shadowing;

static void free_stages(Shadowing *s) {
    fine_sample_free(&s->sample);
    answer_free(&s->answer);
    method_close(s->method);
    s->method = NULL;
    segments_free(&s->segments);
    centres_free(&s->centres);
    trajectory_free(&s->trajectory);
}

static void close_shadowing(Estimator *estimator) {
    Shadowing *s = (Shadowing *)estimator;
    if (!s) return;
    free_stages(s);
    record_free(&s->results);
    record_free(&s->dormant);
    table_free(&s->row);
    free(s->solved.objectives);
    free(s);
}

static mss_status open_shadowing(const Question *question, Estimator **estimator, Error *error) {
    TRY(require_sample_allowed(question, error));
    Shadowing *s = new_array(1, sizeof *s);
    if (!s) return OUT_OF_MEMORY(error);
    s->base = (Estimator){&shadowing_estimator, .question = question};
    s->row = (Table){ANSWER_OUTPUTS, SCALAR, .objectives = question->selection->objective_count,
                     .parameters = question->selection->parameter_count};
    mss_status status = choose_method(question, &s->method_type, &s->solved, &s->request, error);
    if (status == MSS_OK) status = table_allocate(&s->row, error);
    if (status == MSS_OK)
        *estimator = &s->base;
    else
        close_shadowing(&s->base);
    return status;
}

static mss_status has_room(const Shadowing *s, size_t segment_count, Error *error) {
    return s->method_type->plan(&s->request, segment_count, &(MethodPlan){0}, error);
}

/* Each segment is crossed for the trajectory, and again for its ends. The look at the motion
 * usually ends after ten segments. */
static mss_status plan_shadowing(const Estimator *estimator, Plan *plan, Error *error) {
    enum { USUAL_LOOK = 10 };
    const Shadowing *s = (const Shadowing *)estimator;
    const Attractor *attractor = estimator->question->attractor;
    const Propagator *p = &attractor->propagator;
    bool surveyed = attractor->stage >= SURVEYED;
    SamplePlan sample;
    MethodPlan own;
    *plan = (Plan){.applies = true};
    if (surveyed)
        TRY(plan_fine_sample(estimator->question, attractor->segment_count, &sample, error));
    TRY(s->method_type->plan(&s->request, attractor->segment_count, &own, error));
    if (!surveyed) return MSS_OK;
    double crossed = (double)attractor->segment_count + USUAL_LOOK;
    double whole = (double)spinup_stretches(attractor) + STEPPER_SAMPLES + 2 * crossed;
    *plan = own.plan;
    plan->applies = true;
    plan->cost.calls += whole + (p->discrete ? 0 : EXTRA_STEPS * crossed) +
                        (double)sample.segments * (double)sample.pieces;
    plan->cost.segments += whole + (double)sample.segments;
    return MSS_OK;
}

/* ---- The stages. */

static const Scheme *segment_scheme(const Shadowing *s) {
    int scheme = s->request.config->settings.time.scheme;
    if (scheme == CHOICE_AUTO) return natural_scheme(s->base.question->attractor);
    return s->request.propagator->type->scheme(config_word("time.scheme", scheme));
}

/* The answer at rest is exact, so there even a given gamma is left out. */
static mss_status open_method(Shadowing *s, Error *error) {
    MethodRequest request = s->request;
    TRY(centres_open(&s->centres, &s->solved, &s->segments, error));
    if (needs_no_gamma(&s->segments.motion) &&
        (s->base.question->attractor->steady || request.ladder.limit > 1))
        request.ladder = (Ladder){1, 1, {0}};
    return method_open(s->method_type, &request, &s->segments, &s->method, error);
}

static mss_status choose_step(Shadowing *s, Error *error) {
    const Attractor *attractor = s->base.question->attractor;
    if (s->method) return MSS_OK;
    stage_begin(s->request.clock, "time step", 0.15, 0.17);
    if (!s->answered) {
        row_clear((Row){&s->row, 0});
        TRY(find_unstable_rest(s->base.question, (Row){&s->row, 0}, &s->left_out, error));
    }
    if (s->left_out) return MSS_OK;
    if (!s->trajectory.known)
        TRY(trajectory_init(&s->trajectory, attractor, attractor->segment_count, error));
    TRY(choose_segment_steps(&s->segments, &s->trajectory, segment_scheme(s), error));
    return open_method(s, error);
}

static mss_status find_centres(Shadowing *s, Error *error) {
    if (!s->centres.known) stage_begin(s->request.clock, CENTRES_PROGRESS, 0.17, METHOD_BEGINS);
    TRY(centres_find(&s->centres, &s->segments, error));
    mss_status status = require_slopes(&s->segments, &s->solved, error);
    if (status == MSS_INVALID) config_blame(s->request.config, "sensitivity.parameters", error);
    return status;
}

static mss_status linearise(Shadowing *s, Error *error) {
    while (!s->method->linearised) TRY(s->method->type->advance(s->method, error));
    return MSS_OK;
}

static mss_status start_over(Shadowing *s, size_t segment_count, Error *error) {
    free_stages(s);
    s->stage = CHOOSE_STEP;
    return trajectory_init(&s->trajectory, s->base.question->attractor, segment_count, error);
}

/* Chaos may be a long transient, and a slow decay may outlast the spin-up. */
static mss_status notice_rest(Shadowing *s, Error *error) {
    Attractor *attractor = s->base.question->attractor;
    if (attractor->steady || s->answered) return MSS_OK;
    mss_status status = look_for_rest(attractor, s->trajectory.known, s->trajectory.states, error);
    TRY(ranks_settle(s->segments.split.ranks, IN_METHOD, status, error));
    return attractor->steady ? start_over(s, s->segments.count, error) : MSS_OK;
}

static mss_status solve(Shadowing *s, Error *error) {
    return descend_ladder(s->method, &s->base.stalled, error);
}

/* The segments that would make the end effect harmless, as far as work and memory allow. */
static size_t lengthened_count(const Shadowing *s) {
    const Propagator *p = &s->segments.propagator;
    double effect = s->answer.end_effect, count = (double)s->segments.count, n = (double)p->n;
    if (!isnan(s->request.config->settings.time.horizon) ||
        s->segments.count != usual_segments(p) || p->dynamics.model->timed || p->costly_calls ||
        effect < NOTICEABLE_END_EFFECT)
        return 0;
    double work =
        p->type->cost(p, RECOMPUTE_INTERIORS).work * n / (double)p->group_size + n * n * n;
    double factor =
        fmin(fmin(effect / HARMLESS_END_EFFECT, MOST_LENGTHENING), LENGTHENED_WORK / work / count);
    size_t longer = (size_t)factor * s->segments.count;
    return has_room(s, longer, &(Error){0}) == MSS_OK ? longer : 0;
}

static mss_status fill_row(const Shadowing *s, Row row, Error *error) {
    TextList warnings = {0};
    row_clear(row);
    answer_fill(&s->answer, s->method, row);
    warn_of_statistics(&s->centres, &s->segments, &warnings);
    diagnose(s->method, &s->answer, s->base.question->in_ensemble, &warnings);
    mss_status status = warnings.failed ? OUT_OF_MEMORY(error) : MSS_OK;
    for (size_t k = 0; status == MSS_OK && k < warnings.count; k++)
        status = row_say(row, warnings.items[k], error);
    list_free(&warnings);
    return status;
}

static mss_status find_answer(Shadowing *s, Error *error) {
    if (s->answered) return MSS_OK;
    stage_begin(s->request.clock, ANSWER_PROGRESS, METHOD_ENDS, 0.98);
    TRY(answer_compute(&s->answer, s->method, error));
    size_t count = lengthened_count(s);
    if (count > s->segments.count) return start_over(s, count, error);
    return fill_row(s, (Row){&s->row, 0}, error);
}

static mss_status take_sample(Shadowing *s, Error *error) {
    TRY(fine_sample_open(&s->sample, s->base.question, s->segments.count, error));
    stage_begin(s->request.clock, SAMPLE_PROGRESS, 0.98, 1);
    return fine_sample_compute(&s->sample, &s->segments, error);
}

static void update_reach(Shadowing *s) {
    const Method *method = s->method;
    bool costly = s->request.propagator->costly_calls && s->trajectory.known;
    s->base.reach = s->answered                                ? REACHED_ANSWER
                    : method && method->solving                ? REACHED_SOLVE
                    : (method && method->linearised) || costly ? REACHED_SETUP
                                                               : REACHED_LITTLE;
    s->base.split = s->segments.split;
    s->base.done = s->stage == FINISHED;
}

/* Also after a pause, so that a restart ends with the same count. Ranks that only repeat the
 * leader's work do not count. */
static mss_status count_work(Shadowing *s, Error *error) {
    Ranks ranks = s->request.propagator->control->ranks;
    size_t applications = atomic_exchange(&s->segments.applications, 0);
    if (!leads(ranks) && !s->segments.split.ranks.last) applications = 0;
    TRY(ranks_total(ranks, &applications, error));
    if (!s->answered) s->applications += applications;
    stage_add(s->request.clock, TRAJECTORY_PROGRESS, s->trajectory.seconds);
    s->trajectory.seconds = 0;
    return MSS_OK;
}

/* A stage ends for all ranks together. One that a pause has found done takes it up again with the
 * others, and finds nothing left to do. */
static mss_status advance_shadowing(Estimator *estimator, Error *error) {
    static mss_status (*const STAGES[])(Shadowing *, Error *) = {
        choose_step, find_centres, linearise, notice_rest, solve, find_answer, take_sample};
    Shadowing *s = (Shadowing *)estimator;
    ShadowingStage stage = s->stage;
    if (stage == FINISHED) return MSS_OK;
    estimator->stalled = false;
    s->stage++;
    mss_status status = STAGES[stage](s, error);
    status = ranks_settle(s->request.propagator->control->ranks, IN_STAGE, status, error);
    if (count_work(s, error) != MSS_OK && status == MSS_OK) status = MSS_FAILED;
    if (status != MSS_OK) s->stage = s->method ? stage : CHOOSE_STEP;
    s->left_out &= status == MSS_OK;
    if (s->left_out) s->stage = FINISHED;
    if (status == MSS_FAILED && stage == SOLVE && s->method) s->method->solving = false;
    if (s->stage == FIND_ANSWER) answer_free(&s->answer);
    s->answered |= s->stage > FIND_ANSWER;
    update_reach(s);
    return status;
}

static mss_status estimate_shadowing(const Estimator *estimator, Row row, Error *error) {
    const Shadowing *s = (const Shadowing *)estimator;
    Row own = {&s->row, 0};
    if (s->answered) TRY(row_copy(row, own, error));
    if (!s->answered && s->method && s->method->solving) answer_fill(&s->answer, s->method, row);
    *row_at(row, OUTPUT_APPLICATIONS) = (double)s->applications;
    return MSS_OK;
}

/* ---- The state. */

static mss_status declare_row(Shadowing *s, const Work *outer) {
    Work work = work_group(outer, "answer/");
    double *applications = row_at((Row){&s->row, 0}, OUTPUT_APPLICATIONS);
    *applications = (double)s->applications;
    TRY(table_declare(&s->row, &work));
    s->applications = (size_t)*applications;
    work_texts(&work, "warnings", 1, s->row.messages);
    if (work_has(&work, "left_out", s->left_out)) work_flag(&work, "left_out", &s->left_out);
    return work.status;
}

/* All that rests on the trajectory, but for the sample and the answer. */
static mss_status declare_stages(Shadowing *s, const Work *work) {
    if (!work->resumed && !s->method) return MSS_OK;
    TRY(segments_declare(&s->segments, &s->trajectory, segment_scheme(s), work));
    if (!s->segments.groups) return MSS_OK;
    if (work->resumed) TRY(open_method(s, work->error));
    TRY(centres_declare(&s->centres, &s->segments, work));
    s->method->answered = s->answered;
    return s->centres.known ? s->method->type->declare(s->method, work) : MSS_OK;
}

/* The trajectory has its first state as soon as the attractor is settled. */
static mss_status store(Shadowing *s, Work *work) {
    Attractor *attractor = s->base.question->attractor;
    Trajectory start = {attractor, attractor->segment_count, .known = 1, .states = attractor->state,
                        .next_steps = &attractor->next_step};
    Trajectory *trajectory = s->trajectory.known ? &s->trajectory : &start;
    if (attractor->stage < SURVEYED) return MSS_OK;
    record_include(work->record, "/", &s->dormant, "/", false);
    record_include(work->record, "/", &s->results, "/", false);
    work_count(work, fact_path(FACT_SEGMENT_COUNT) + 1, &trajectory->segment_count, MAX_SEGMENTS);
    work_count(work, "progress/applications", &s->applications, SIZE_MAX);
    if (attractor->stage == SETTLED) TRY(trajectory_declare(trajectory, work));
    TRY(declare_stages(s, work));
    TRY(fine_sample_declare(&s->sample, trajectory, work));
    if (s->answered) TRY(declare_row(s, work));
    if (s->base.question->keeps_arrays && s->method && s->method->solving && !s->results.count)
        answer_record(&s->answer, s->method, work->record);
    return work->record->failed ? OUT_OF_MEMORY(work->error) : work->status;
}

/* An automatic horizon that was lengthened stays so. */
static mss_status resume_trajectory(Shadowing *s, Work *work) {
    const Attractor *attractor = s->base.question->attractor;
    size_t count = attractor->segment_count, earlier = 0;
    work_count(work, fact_path(FACT_SEGMENT_COUNT) + 1, &earlier, MAX_SEGMENTS);
    if (!work_outdated(work, RESULT_CHANGES))
        work_count(work, "progress/applications", &s->applications, SIZE_MAX);
    TRY(work->status);
    if (isnan(s->request.config->settings.time.horizon) && !work_outdated(work, AFFECTS_HORIZON) &&
        earlier > count) {
        count = earlier;
        TRY(has_room(s, count, work->error));
    }
    TRY(trajectory_init(&s->trajectory, attractor, count, work->error));
    s->trajectory.earlier_count = earlier;
    return trajectory_declare(&s->trajectory, work);
}

static mss_status resume_sample(Shadowing *s, const Work *work) {
    TRY(fine_sample_open(&s->sample, s->base.question, s->trajectory.segment_count, work->error));
    return fine_sample_declare(&s->sample, &s->trajectory, work);
}

/* The state behind an answer is only carried along, unless the keys ask for more than the file has.
 */
static mss_status resume_answer(Shadowing *s, Work *work) {
    static const char *const RESULTS[] = {"/solution/", "/result/shares", "/result/gamma_curve/",
                                          "/solver/residuals", NULL};
    static const char *const STATE[] = {
        "/sweeps/", "/averages/", "/forcing/", "/operator/", "/preconditioner/",
        "/solver/", "/nilss/",    "/lss/",     NULL};
    int keep = s->request.config->settings.output.keep_operator;
    bool leader = leads(s->request.propagator->control->ranks);
    TRY(require_junction(&s->trajectory, s->trajectory.segment_count, work->error));
    TRY(resume_sample(s, work));
    s->answered = true;
    if (leader) TRY(record_take(&s->results, work->record, RESULTS, work->error));
    if (keep == OPERATOR_KEPT && lacks_factors(work)) return declare_stages(s, work);
    if (s->sample.done < s->sample.plan.segments) {
        TRY(declare_stages(s, work));
        if (s->centres.known) s->stage = TAKE_SAMPLE;
        return MSS_OK;
    }
    s->stage = FINISHED;
    list_add(&work->reuse->reused, "the solution");
    if (!leader) return MSS_OK;
    record_include(&s->dormant, fact_path(FACT_PARAMETERS), work->record,
                   fact_path(FACT_PARAMETERS), true);
    record_include(&s->dormant, fact_path(FACT_OBJECTIVES), work->record,
                   fact_path(FACT_OBJECTIVES), true);
    if (keep != OPERATOR_KEPT && keep != OPERATOR_AUTO) remove_factors(work->record);
    TRY(record_take(&s->dormant, work->record, STATE, work->error));
    return record_fetch(&s->dormant, "/preconditioner/U", work->error);
}

static mss_status resume(Shadowing *s, Work *work) {
    TRY(resume_trajectory(s, work));
    if (!work_outdated(work, RESULT_CHANGES) && work_has(work, "answer/", false)) {
        TRY(declare_row(s, work));
        if (s->left_out) {
            s->answered = true;
            s->stage = FINISHED;
            return MSS_OK;
        }
        /* An iteration that was cut short may get further with another limit. */
        bool iterated = *row_at((Row){&s->row, 0}, OUTPUT_ITERATIONS) > 0;
        if (!iterated || !work_outdated(work, AFFECTS_ITERATION_LIMIT))
            return resume_answer(s, work);
    }
    TRY(declare_stages(s, work));
    return s->centres.known ? resume_sample(s, work) : MSS_OK;
}

static mss_status declare_shadowing(Estimator *estimator, Work *work) {
    Shadowing *s = (Shadowing *)estimator;
    AttractorStage stage = estimator->question->attractor->stage;
    if (!work->resumed) return work->status = store(s, work);
    if (stage == SETTLED) work->status = resume(s, work);
    work->reuse->loses_work |=
        stage >= SPINNING_UP ? s->trajectory.known < declared_rows(work, "trajectory/states", 0)
                             : work_has(work, "trajectory/", false);
    update_reach(s);
    return work->status;
}

static Slope shadowing_slope(Row row, size_t j, size_t p) {
    size_t pair = j * row.table->parameters + p;
    double value = row_at(row, OUTPUT_SENSITIVITY)[pair];
    Outcome outcome = isnan(value)                         ? NO_OUTCOME
                      : *row_at(row, OUTPUT_ON_CYCLE) != 0 ? SLIGHT_BIAS
                                                           : UNKNOWN_BIAS;
    return (Slope){outcome, value, row_at(row, OUTPUT_STANDARD_ERROR)[pair], 0, NAN};
}

const EstimatorType shadowing_estimator = {.scope = EACH_MEMBER,
                                           .group = GROUP_STUDY,
                                           .outputs = ANSWER_OUTPUTS | OUTPUT_BIT(OUTPUT_STATUS),
                                           .stale_after = RESULT_CHANGES,
                                           .open = open_shadowing,
                                           .close = close_shadowing,
                                           .plan = plan_shadowing,
                                           .advance = advance_shadowing,
                                           .estimate = estimate_shadowing,
                                           .slope = shadowing_slope,
                                           .declare = declare_shadowing};

mss_status require_shooting(const Estimator *shadowing, Error *error) {
    if (((const Shadowing *)shadowing)->method_type == &shooting_method) return MSS_OK;
    return BLAME(shadowing->question->config, "solver.method", error,
                 "the spectrum is that of multiple shooting; set this to pcg or direct");
}

/* A checkpoint would leave the operator out again, so only a stop interrupts this. */
mss_status shadowing_system(Estimator *shadowing, const struct Shooting **system, double *gamma,
                            Error *error) {
    Shadowing *s = (Shadowing *)shadowing;
    if (s->dormant.count) {
        Reuse reuse = {0};
        Work work = work_to_resume(&s->dormant, &reuse, error);
        mss_status status = declare_stages(s, &work);
        list_free(&reuse.reused);
        TRY(status);
        record_free(&s->dormant);
    }
    if (!s->left_out && (!s->method || !s->method->solved)) s->stage = CHOOSE_STEP;
    while (s->stage < FINISHED) {
        mss_status status = advance_shadowing(shadowing, error);
        if (status != MSS_STOPPED || shadowing->stalled ||
            control_stopped(s->request.propagator->control))
            TRY(status);
    }
    if (s->left_out)
        return FAIL(error, MSS_FAILED, "there is no spectrum: %s", row_message((Row){&s->row, 0}));
    *system = (const Shooting *)s->method;
    *gamma = *row_at((Row){&s->row, 0}, OUTPUT_GAMMA);
    return MSS_OK;
}
