/* Stores the shadowing estimator, and resumes what a change of the keys leaves valid. */
#include "estimate/shadowing/state.h"

#include "estimate/shadowing/mss/shooting.h"

size_t planned_segments(const Shadowing *s) {
    if (s->trajectory.known) return s->trajectory.segment_count;
    return s->size.kind == UNSIZED       ? s->base.question->attractor->segment_count
           : s->size.kind == TO_BE_SIZED ? PILOT_SEGMENTS
                                         : s->size.count;
}

mss_status has_room(const Shadowing *s, size_t segment_count, Error *error) {
    return s->choice.type->plan(&s->choice.request, segment_count, &(MethodPlan){0}, error);
}

const Scheme *segment_scheme(const Shadowing *s) {
    int scheme = s->choice.request.config->settings.time.scheme;
    if (scheme == CHOICE_AUTO) return natural_scheme(s->base.question->attractor);
    return s->choice.request.propagator->type->scheme(config_word("time.scheme", scheme));
}

void adopt_size(Shadowing *s, Size size) {
    MethodChoice *choice = &s->choice;
    s->size = size;
    choice->request.modes = size.modes;
    choice->request.matrix_free = size.kind == SIZED_MATRIX_FREE;
    if (!choice->given && !choice->request.propagator->costly_calls)
        take_method(choice, size.kind == SIZED_FOR_NILSS ? &nilss_method : &shooting_method);
}

/* The answer at rest is exact, so there even a given gamma is left out. */
mss_status open_method(Shadowing *s, Error *error) {
    MethodRequest request = s->choice.request;
    request.audience = s->base.question->audience;
    TRY(centres_open(&s->centres, &s->choice.solved, &s->segments, error));
    if (needs_no_gamma(&s->segments.motion) &&
        (s->base.question->attractor->steady || request.ladder.limit > 1))
        request.ladder = (Ladder){1, 1, {0}};
    return method_open(s->choice.type, &request, &s->segments, &s->method, error);
}

void note_left_out(const Shadowing *s) {
    control_report(s->choice.request.propagator->control, MSS_NOTE,
                   "shadowing is left out, since even a short trajectory would cost far more than "
                   "the gradient; a time.horizon or a solver.method asks for it");
}

void update_reach(Shadowing *s) {
    const Method *method = s->method;
    bool costly = s->choice.request.propagator->costly_calls && s->trajectory.known;
    s->base.reach = s->answered                                ? REACHED_ANSWER
                    : method && method->solving                ? REACHED_SOLVE
                    : (method && method->linearised) || costly ? REACHED_SETUP
                                                               : REACHED_LITTLE;
    s->base.split = s->segments.split;
    s->base.done = s->stage == FINISHED;
}

/* ---- Storing and resuming. */

static mss_status declare_row(Shadowing *s, const Work *outer) {
    Work work = work_group(outer, "answer/");
    double *applications = row_at((Row){&s->row, 0}, OUTPUT_APPLICATIONS);
    *applications = (double)s->applications;
    TRY(table_declare(&s->row, &work));
    s->applications = (size_t)*applications;
    work_texts(&work, "warnings", 1, s->row.messages);
    if (work_has(&work, "left_out", s->left_out)) work_flag(&work, "left_out", &s->left_out);
    if (work_has(&work, "doubts", s->doubts)) work_texts(&work, "doubts", 1, &s->doubts);
    return work.status;
}

static mss_status declare_size(Size *size, size_t n, Work *work) {
    size_t kind = size->kind;
    if (!work_has(work, "progress/sizing", kind != UNSIZED)) return MSS_OK;
    work_count(work, "progress/sizing", &kind, SIZED_OUT);
    work_count(work, "progress/modes", &size->modes, n);
    size->kind = (SizeKind)kind;
    return work->status;
}

mss_status declare_stages(Shadowing *s, const Work *work) {
    if (!work->resumed && !s->segments.groups) return MSS_OK;
    TRY(segments_declare(&s->segments, &s->trajectory, segment_scheme(s), work));
    if (!s->segments.groups) return MSS_OK;
    if (s->size.kind == TO_BE_SIZED)
        return work_outdated(work, RESULT_CHANGES)
                   ? MSS_OK
                   : mode_search_declare(&s->search, &s->segments, work);
    if (work->resumed) TRY(open_method(s, work->error));
    if (!s->method) return MSS_OK;
    TRY(centres_declare(&s->centres, &s->segments, work));
    s->method->answered = s->answered;
    return s->centres.known ? s->method->type->declare(s->method, work) : MSS_OK;
}

/* The trajectory has its first state as soon as the attractor is settled. */
static mss_status store(Shadowing *s, Work *work) {
    Attractor *attractor = s->base.question->attractor;
    bool empty = !s->choice.type || s->size.kind == SIZED_OUT;
    Trajectory start = {attractor, empty ? 0 : planned_segments(s), .known = 1,
                        .states = attractor->state, .next_steps = &attractor->next_step};
    Trajectory *trajectory = s->trajectory.known ? &s->trajectory : &start;
    if (attractor->stage < SURVEYED) return MSS_OK;
    record_include(work->record, "/", &s->dormant, "/", false);
    record_include(work->record, "/", &s->results, "/", false);
    work_count(work, fact_path(FACT_SEGMENT_COUNT) + 1, &trajectory->segment_count, MAX_SEGMENTS);
    work_count(work, "progress/applications", &s->applications, SIZE_MAX);
    TRY(declare_size(&s->size, attractor->propagator.n, work));
    if (attractor->stage == SETTLED) TRY(trajectory_declare(trajectory, work));
    TRY(declare_stages(s, work));
    TRY(fine_sample_declare(&s->sample, trajectory, work));
    if (s->answered) TRY(declare_row(s, work));
    if (s->base.question->keeps_arrays && s->method && s->method->solving && !s->results.count)
        answer_record(&s->answer, s->method, work->record);
    return work->record->failed ? OUT_OF_MEMORY(work->error) : work->status;
}

/* A file keeps the size that it has, also the whole one of a run without a check, until the horizon
 * changes or it has no trajectory to keep. */
static Size size_to_keep(const Shadowing *s, Size stored, const Work *work) {
    const Question *question = s->base.question;
    if (!is_sizable(question)) return (Size){UNSIZED, 0, 0};
    bool open = work_outdated(work, AFFECTS_HORIZON);
    if (stored.kind == SIZED_OUT)
        open |= s->choice.given || work_outdated(work, RESULT_CHANGES) ||
                !work_has(work, "answer/left_out", false) || wants_sample(question);
    else
        open |= declared_rows(work, "trajectory/states", 0) < 2 ||
                (stored.kind == UNSIZED && work_outdated(work, AFFECTS_QUICK_CHECK) &&
                 !work_has(work, "answer/", false));
    if (open) return (Size){TO_BE_SIZED, 0, 0};
    if (stored.kind == SIZED_FOR_NILSS && s->choice.type == &shooting_method && s->choice.given)
        stored.kind = SIZED;
    return stored;
}

/* What sizing chose counts as a key's value, whose change outdates the same work. */
static void outdate_by_size(Size stored, Size size, size_t count, Work *work) {
    if (count != stored.count) work->reuse->changes |= AFFECTS_HORIZON;
    if (size.kind != stored.kind && stored.kind == SIZED_FOR_NILSS)
        work->reuse->changes |= AFFECTS_SOLVE;
    if (size.kind != stored.kind && stored.kind == SIZED_MATRIX_FREE)
        work->reuse->changes |= AFFECTS_OPERATOR;
}

/* An automatic horizon that was lengthened stays so. Without shadowing, the trajectory is only
 * carried along. */
static mss_status resume_trajectory(Shadowing *s, Work *work) {
    const Attractor *attractor = s->base.question->attractor;
    Size stored = {UNSIZED, 0, 0};
    work_count(work, fact_path(FACT_SEGMENT_COUNT) + 1, &stored.count, MAX_SEGMENTS);
    TRY(declare_size(&stored, attractor->propagator.n, work));
    TRY(work->status);
    adopt_size(s, size_to_keep(s, stored, work));
    size_t count = planned_segments(s);
    bool stays = isnan(s->choice.request.config->settings.time.horizon) &&
                 !work_outdated(work, AFFECTS_HORIZON) && s->size.kind != TO_BE_SIZED;
    if ((stays && stored.count > count) || !s->choice.type) count = stored.count;
    /* The size that is found may cut it. */
    if (s->choice.type && s->size.kind == TO_BE_SIZED &&
        (stored.kind != TO_BE_SIZED || work_outdated(work, RESULT_CHANGES)))
        work->reuse->loses_work |=
            declared_rows(work, "trajectory/states", 0) > FEWEST_SEGMENTS + 1;
    if (s->choice.type) outdate_by_size(stored, s->size, count, work);
    if (s->choice.type && stays && count) TRY(has_room(s, count, work->error));
    if (!work_outdated(work, RESULT_CHANGES))
        work_count(work, "progress/applications", &s->applications, SIZE_MAX);
    if (!count) return work->status;
    TRY(trajectory_init(&s->trajectory, attractor, count, work->error));
    s->trajectory.earlier_count = stored.count;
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
    int keep = s->choice.request.config->settings.output.keep_operator;
    bool leader = leads(s->choice.request.propagator->control->ranks);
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
            list_add(&work->reuse->reused, "the answer");
            if (s->size.kind == SIZED_OUT) note_left_out(s);
            return MSS_OK;
        }
        if (!s->choice.type || !s->trajectory.known) return work_damaged(work, "answer/left_out");
        /* An iteration that was cut short may get further with another limit. */
        bool iterated = *row_at((Row){&s->row, 0}, OUTPUT_ITERATIONS) > 0;
        if (!iterated || !work_outdated(work, AFFECTS_ITERATION_LIMIT))
            return resume_answer(s, work);
    }
    if (!s->choice.type) {
        /* The tangents of a plugin or a stepper may have taken any time. */
        const MethodRequest *request = &s->choice.request;
        work->reuse->loses_work |= (isinf(request->effort) || request->propagator->costly_calls) &&
                                   work_has(work, "sweeps/", false);
        return MSS_OK;
    }
    TRY(declare_stages(s, work));
    return s->centres.known ? resume_sample(s, work) : MSS_OK;
}

mss_status declare_shadowing(Estimator *estimator, Work *work) {
    Shadowing *s = (Shadowing *)estimator;
    AttractorStage stage = estimator->question->attractor->stage;
    if (!work->resumed) return work->status = store(s, work);
    unsigned changes = work->reuse->changes;
    if (stage == SETTLED) work->status = resume(s, work);
    /* Another size is nothing to the other estimators. */
    work->reuse->changes &=
        changes | ~(unsigned)(AFFECTS_HORIZON | AFFECTS_SOLVE | AFFECTS_OPERATOR);
    work->reuse->loses_work |=
        stage >= SPINNING_UP
            ? size_max(s->trajectory.known, 1) < declared_rows(work, "trajectory/states", 0)
            : work_has(work, "trajectory/", false);
    update_reach(s);
    return work->status;
}
