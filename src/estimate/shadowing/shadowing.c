/* The shadowing estimator: its stages from a settled attractor to a row. */
#include "estimate/shadowing/shadowing.h"

#include <math.h>

#include "attractor/rest.h"
#include "attractor/thresholds.h"
#include "base/outputs.h"
#include "estimate/shadowing/answer.h"
#include "estimate/shadowing/mss/shooting.h"
#include "estimate/shadowing/segments/pipeline.h"
#include "estimate/shadowing/state.h"

#include "propagator/stepper/stepper.h"

#define ANSWER_OUTPUTS                                                                             \
    (OUTPUT_BIT(OUTPUT_GAMMA) | OUTPUT_BIT(OUTPUT_ITERATIONS) | OUTPUT_BIT(OUTPUT_APPLICATIONS) |  \
     OUTPUT_BIT(OUTPUT_MEAN) | OUTPUT_BIT(OUTPUT_MEAN_ERROR) | OUTPUT_BIT(OUTPUT_SENSITIVITY) |    \
     OUTPUT_BIT(OUTPUT_STANDARD_ERROR) | OUTPUT_BIT(OUTPUT_ON_CYCLE) | OUTPUT_BIT(OUTPUT_MOTION))

static void free_stages(Shadowing *s) {
    fine_sample_free(&s->sample);
    answer_free(&s->answer);
    method_close(s->method);
    s->method = NULL;
    mode_search_free(&s->search);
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
    free(s->doubts);
    free(s->choice.solved.objectives);
    free(s);
}

static mss_status open_shadowing(const Question *question, Estimator **estimator, Error *error) {
    Shadowing *s = new_array(1, sizeof *s);
    if (!s) return OUT_OF_MEMORY(error);
    s->base = (Estimator){&shadowing_estimator, .question = question};
    s->row = (Table){ANSWER_OUTPUTS, SCALAR, .objectives = question->selection->objective_count,
                     .parameters = question->selection->parameter_count};
    s->size.kind = is_sizable(question) ? TO_BE_SIZED : UNSIZED;
    size_t count = s->size.kind == UNSIZED ? question->attractor->segment_count : 1;
    mss_status status = choose_method(question, count, &s->choice, error);
    if (status == MSS_OK) status = require_sample_allowed(question, s->choice.type, error);
    if (status == MSS_OK) status = table_allocate(&s->row, error);
    if (status == MSS_OK)
        *estimator = &s->base;
    else
        close_shadowing(&s->base);
    return status;
}

/* Of a method whose size is still open, the most that it may take. */
static mss_status plan_method(const Shadowing *s, size_t *count, Plan *plan, Error *error) {
    const Question *question = s->base.question;
    bool open = s->size.kind == TO_BE_SIZED;
    MethodPlan own;
    *count = open ? 1 : planned_segments(s);
    TRY(s->choice.type->plan(&s->choice.request, *count, &own, error));
    *plan = own.plan;
    if (!open) return MSS_OK;
    double each = own.plan.cost.segments;
    *count = (size_t)fmin(fmax(allowed_calls(question) / (each + 1), FEWEST_SEGMENTS),
                          (double)question->attractor->segment_count);
    *plan = (Plan){.cost = {own.plan.cost.calls * (double)*count, each * (double)*count}};
    return MSS_OK;
}

static bool is_asked_for(const Shadowing *s) {
    const Settings *given = &s->base.question->config->settings;
    return s->choice.given || !isnan(given->solver.gamma) || wants_sample(s->base.question);
}

/* The look at the motion usually ends after ten segments, each with its tangent. */
static mss_status plan_shadowing(const Estimator *estimator, Plan *plan, Error *error) {
    enum { USUAL_LOOK = 10 };
    const Shadowing *s = (const Shadowing *)estimator;
    const Attractor *attractor = estimator->question->attractor;
    bool shadows = s->choice.type && !s->left_out;
    SamplePlan sample = {0};
    size_t count = 0;
    *plan = (Plan){0};
    if (shadows) TRY(plan_method(s, &count, plan, error));
    plan->applies = true;
    plan->asked = is_asked_for(s);
    if (attractor->stage < SURVEYED) return MSS_OK;
    if (shadows) TRY(plan_fine_sample(estimator->question, count, &sample, error));
    double look = shadows ? USUAL_LOOK : 0, ends = (double)count + look;
    double whole = (double)spinup_stretches(attractor) + STEPPER_SAMPLES + ends + look;
    plan->cost.calls += whole + (attractor->propagator.discrete ? 0 : EXTRA_STEPS * ends) +
                        (double)sample.segments * (double)sample.pieces;
    plan->cost.segments += whole + (double)sample.segments;
    return MSS_OK;
}

/* ---- The stages. */

/* With noise, the shadowing direction is the plain tangent if that decays, and is of no use
 * otherwise. Brute force also has the slope by a frequency, which held clocks cannot give. */
static bool is_useless(const Shadowing *s) {
    const Motion *motion = &s->segments.motion;
    return motion->kind == MOTION_NOISY && !is_asked_for(s) &&
           s->base.question->config->settings.verify.quick == QUICK_AUTO &&
           (!motion->attracts ||
            require_slopes(&s->segments, &s->choice.solved, &(Error){0}) == MSS_INVALID);
}

static mss_status choose_step(Shadowing *s, Error *error) {
    const Question *question = s->base.question;
    if (s->method) return MSS_OK;
    if (!s->answered) row_clear((Row){&s->row, 0});
    s->left_out = !s->choice.type;
    if (s->left_out) return MSS_OK;
    stage_begin(question->clock, "time step", 0.15, 0.17);

    if (!s->trajectory.known)
        TRY(trajectory_init(&s->trajectory, question->attractor, planned_segments(s), error));
    if (!s->segments.groups)
        TRY(choose_segment_steps(&s->segments, &s->trajectory, segment_scheme(s), error));
    if (s->size.kind != TO_BE_SIZED || is_useless(s)) return MSS_OK;
    stage_begin(question->clock, "sizing", 0.17, 0.17);
    return find_size(question, &s->choice, &s->segments, &s->search, &s->found, error);
}

/* A parameter by which the means have no derivative is refused here, even if shadowing is not done.
 */
static mss_status require_parameters(Shadowing *s, Error *error) {
    mss_status status = require_slopes(&s->segments, &s->choice.solved, error);
    if (status == MSS_INVALID)
        config_blame(s->choice.request.config, "sensitivity.parameters", error);
    return status;
}

static mss_status leave_out(Shadowing *s, Error *error) {
    TRY(require_parameters(s, error));
    *row_at((Row){&s->row, 0}, OUTPUT_MOTION) =
        shown_motion(s->base.question->attractor, s->segments.motion.kind);
    s->left_out = true;
    return MSS_OK;
}

static mss_status begin_method(Shadowing *s, Error *error) {
    if (s->method) return MSS_OK;
    if (is_useless(s)) {
        *row_at((Row){&s->row, 0}, OUTPUT_MOTION) = MOTION_NOISY;
        s->left_out = true;
        free_stages(s);
        return MSS_OK;
    }
    if (s->size.kind != TO_BE_SIZED) return open_method(s, error);
    if (s->found.kind == SIZED_OUT) return leave_out(s, error);
    adopt_size(s, s->found);
    mode_search_free(&s->search);
    mss_status status = has_room(s, s->size.count, error);
    if (status == MSS_OK) status = segments_recount(&s->segments, s->size.count, error);
    if (status != MSS_OK) free_stages(s);
    return status == MSS_OK ? open_method(s, error) : status;
}

static mss_status find_centres(Shadowing *s, Error *error) {
    if (!s->centres.known)
        stage_begin(s->choice.request.clock, CENTRES_PROGRESS, 0.17, METHOD_BEGINS);
    TRY(centres_find(&s->centres, &s->segments, error));
    return require_parameters(s, error);
}

static mss_status linearise(Shadowing *s, Error *error) {
    if (!is_stepped(&s->segments, FIRST_GROUP) && leads(s->segments.propagator.control->ranks))
        TRY(announce_cost(s->method, error));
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
    if (!attractor->steady) return MSS_OK;
    if (s->size.kind == UNSIZED) return start_over(s, s->segments.count, error);
    adopt_size(s, (Size){TO_BE_SIZED, 0, 0});
    return start_over(s, planned_segments(s), error);
}

static mss_status solve(Shadowing *s, Error *error) {
    return descend_ladder(s->method, &s->base.stalled, error);
}

/* The segments that would make the end effect harmless, as far as work and memory allow. */
static size_t lengthened_count(const Shadowing *s) {
    enum { SEGMENT_OVERHEAD = 5000 }; /* as Cost.work */
    const Propagator *p = &s->segments.propagator;
    double effect = s->answer.end_effect, count = (double)s->segments.count, n = (double)p->n;
    if (!isnan(s->choice.request.config->settings.time.horizon) ||
        s->segments.count != usual_segments(p) || p->dynamics.model->timed || p->costly_calls ||
        effect < NOTICEABLE_END_EFFECT ||
        (s->size.kind != UNSIZED && brute_force_leads(s->base.question, &s->segments.motion)))
        return 0;
    double work = SEGMENT_OVERHEAD +
                  p->type->cost(p, RECOMPUTE_INTERIORS).work * n / (double)p->group_size +
                  n * n * n;
    double factor =
        fmin(fmin(effect / HARMLESS_END_EFFECT, MOST_LENGTHENING), LENGTHENED_WORK / work / count);
    size_t longer = (size_t)factor * s->segments.count;
    return has_room(s, longer, &(Error){0}) == MSS_OK ? longer : 0;
}

static mss_status fill_row(Shadowing *s, Row row, Error *error) {
    const Question *question = s->base.question;
    SCOPED_BY(list_free) TextList warnings = {0}, doubts = {0};
    Text lines = {0};
    row_clear(row);
    answer_fill(&s->answer, s->method, row);
    warn_of_statistics(&s->centres, &s->segments, &warnings);
    diagnose(s->method, &s->answer, question->in_ensemble, &warnings,
             brute_force_leads(question, &s->segments.motion) ? &doubts : &warnings);
    for (size_t k = 0; k < doubts.count; k++)
        text_printf(&lines, "%s%s", k ? "\n" : "", doubts.items[k]);
    free(s->doubts);
    s->doubts = lines.data;
    if (warnings.failed || doubts.failed || lines.failed) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < warnings.count; k++) TRY(row_say(row, warnings.items[k], error));
    return MSS_OK;
}

static mss_status find_answer(Shadowing *s, Error *error) {
    if (s->answered) return MSS_OK;
    stage_begin(s->choice.request.clock, ANSWER_PROGRESS, METHOD_ENDS, 0.98);
    TRY(answer_compute(&s->answer, s->method, error));
    size_t count = lengthened_count(s);
    if (count > s->segments.count) return start_over(s, count, error);
    return fill_row(s, (Row){&s->row, 0}, error);
}

static mss_status take_sample(Shadowing *s, Error *error) {
    TRY(fine_sample_open(&s->sample, s->base.question, s->segments.count, error));
    stage_begin(s->choice.request.clock, SAMPLE_PROGRESS, 0.98, 1);
    return fine_sample_compute(&s->sample, &s->segments, error);
}

/* Also after a pause, so that a restart ends with the same count. Ranks that only repeat the
 * leader's work do not count. */
static mss_status count_work(Shadowing *s, Error *error) {
    Ranks ranks = s->choice.request.propagator->control->ranks;
    size_t applications = atomic_exchange(&s->segments.applications, 0);
    if (!leads(ranks) && !s->segments.split.ranks.last) applications = 0;
    TRY(ranks_total(ranks, &applications, error));
    if (!s->answered) s->applications += applications;
    stage_add(s->choice.request.clock, TRAJECTORY_PROGRESS, s->trajectory.seconds);
    s->trajectory.seconds = 0;
    return MSS_OK;
}

/* Brute force needs none of the pilot. */
static void end_without_shadowing(Shadowing *s) {
    s->stage = FINISHED;
    if (s->found.kind != SIZED_OUT) return;
    adopt_size(s, s->found);
    free_stages(s);
    note_left_out(s);
}

/* Where no key has asked for it, a solve that fails must not cost the user the gradient. */
static bool is_dispensable(const Shadowing *s) {
    const Settings *given = &s->base.question->config->settings;
    return isnan(given->time.horizon) && given->verify.quick == QUICK_AUTO && !s->base.stalled &&
           !is_asked_for(s) && brute_force_leads(s->base.question, &s->segments.motion);
}

static mss_status give_up(Shadowing *s, Error *error) {
    Error cause = *error;
    error_prefix(&cause, "shadowing is left out");
    row_clear((Row){&s->row, 0});
    TRY(leave_out(s, error));
    free_stages(s);
    return row_say((Row){&s->row, 0}, cause.text, error);
}

/* A stage ends for all ranks together. One that a pause has found done takes it up again with the
 * others, and finds nothing left to do. */
static mss_status advance_shadowing(Estimator *estimator, Error *error) {
    static mss_status (*const STAGES[])(Shadowing *, Error *) = {
        choose_step, begin_method, find_centres, linearise,
        notice_rest, solve,        find_answer,  take_sample};
    Shadowing *s = (Shadowing *)estimator;
    ShadowingStage stage = s->stage;
    if (stage == FINISHED) return MSS_OK;
    estimator->stalled = false;
    s->stage++;
    mss_status status = STAGES[stage](s, error);
    status = ranks_settle(s->choice.request.propagator->control->ranks, IN_STAGE, status, error);
    if (count_work(s, error) != MSS_OK && status == MSS_OK) status = MSS_FAILED;
    if (status == MSS_FAILED && stage == SOLVE && !is_out_of_memory(error) && is_dispensable(s))
        status = give_up(s, error);
    if (status != MSS_OK) s->stage = s->method ? stage : CHOOSE_STEP;
    s->left_out &= status == MSS_OK;
    if (s->left_out) end_without_shadowing(s);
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
    if (s->answered && s->doubts && estimator->question->config->settings.verify.quick == QUICK_NO)
        TRY(row_say(row, s->doubts, error));
    if (!s->answered && s->method && s->method->solving) answer_fill(&s->answer, s->method, row);
    *row_at(row, OUTPUT_APPLICATIONS) = (double)s->applications;
    return MSS_OK;
}

static Slope shadowing_slope(Row row, size_t j, size_t p) {
    size_t pair = j * row.table->parameters + p;
    double value = row_at(row, OUTPUT_SENSITIVITY)[pair];
    bool sure = *row_at(row, OUTPUT_ON_CYCLE) != 0 && *row_at(row, OUTPUT_MOTION) != MOTION_NOISY;
    Outcome outcome = isnan(value) ? NO_OUTCOME : sure ? SLIGHT_BIAS : UNKNOWN_BIAS;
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

mss_status require_shooting(Estimator *shadowing, Error *error) {
    MethodChoice *choice = &((Shadowing *)shadowing)->choice;
    choice->given = true;
    if (choice->type == &shooting_method) return MSS_OK;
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
            control_stopped(s->choice.request.propagator->control))
            TRY(status);
    }
    if (s->left_out)
        return FAIL(error, MSS_FAILED, "there is no spectrum: %s", row_message((Row){&s->row, 0}));
    *system = (const Shooting *)s->method;
    *gamma = *row_at((Row){&s->row, 0}, OUTPUT_GAMMA);
    return MSS_OK;
}
