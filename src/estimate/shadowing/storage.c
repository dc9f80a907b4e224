/* The shadowing estimator in a file: its state, and the arrays of its answer. */
#include "base/linalg.h"
#include "estimate/shadowing/state.h"

#define STATES "/trajectory/states"
#define SAMPLE_PIECES "/sample/pieces"
#define SAMPLE_STATES "/sample/states"
#define SAMPLE_OBJECTIVES "/sample/objectives"

enum { NEUTRAL_COUNTS = 3 };

/* Whether the flow is a symmetry, the other symmetries, and the conserved quantities. */
static void count_neutrals(const Segments *segments, double counts[NEUTRAL_COUNTS]) {
    const Neutrals *neutrals = &segments->motion.neutrals;
    counts[0] = has_flow_direction(neutrals);
    counts[1] = (double)neutrals->symmetry_count - counts[0];
    counts[2] = (double)neutrals->conserved_count;
}

static mss_status declare_row(Shadowing *s, const Work *outer) {
    Work work = work_group(outer, "answer/");
    TRY(table_declare(&s->row, &work));
    work_texts(&work, "warnings", 1, s->row.messages);
    return work.status;
}

/* ---- Storing. */

static void store_trajectory(const Shadowing *s, Record *record) {
    const Attractor *attractor = s->base.question->attractor;
    const Trajectory *t = &s->trajectory;
    size_t known = t->known ? t->known : 1;
    record_integer(record, "/trajectory/segment_count",
                   t->known ? t->segment_count : attractor->segment_count);
    record_integer(record, "/progress/applications", s->applications);
    if (attractor->stage != SETTLED) return;
    record_view(record, "/trajectory/next_steps", ENTRY_REALS, SHAPE(known),
                t->known && t->next_steps ? t->next_steps : &attractor->next_step);
    record_view(record, STATES, ENTRY_REALS, SHAPE(known, attractor->propagator.n),
                t->known && t->states ? t->states : attractor->state);
    double *time = record_new(record, "/trajectory/time", ENTRY_REALS, SHAPE(known));
    for (size_t i = 0; time && i < known; i++) time[i] = (double)i * attractor->propagator.duration;
}

static mss_status store_steps(Shadowing *s, const Work *outer) {
    Segments *segments = &s->segments;
    Work work = work_group(outer, "sweeps/");
    size_t groups = segments->group_count,
           objectives = segments->propagator.dynamics.model->objective_count;
    TRY(declare_steps(s->base.question->attractor, segments->propagator.scheme, "steps",
                      &segments->propagator, &work));
    double counts[NEUTRAL_COUNTS];
    count_neutrals(segments, counts);
    record_copy(work.record, "/sweeps/neutral", SHAPE(NEUTRAL_COUNTS), counts);
    work_count_array(&work, "group_steps", SHAPE(groups), segments->steps, MAX_STEPS);
    work_array(&work, "mismatches", SHAPE(groups), segments->mismatches);
    work_array(&work, "integrals", SHAPE(segments->count, objectives), segments->integrals);
    return work.status;
}

static void store_centres(const Shadowing *s, Record *record) {
    const Averages *averages = s->solved.averages;
    const mss_model *model = s->request.propagator->dynamics.model;
    record_include(record, "/", &s->centring, "/", false);
    if (!averages->count || s->progress[SHADOW_CENTRES] != DONE) return;
    record_view(record, "/averages/centres", ENTRY_REALS, SHAPE(averages->count),
                s->centred + averages->user_parameters + 1);
    record_view(record, "/averages/footings", ENTRY_INTEGERS, SHAPE(averages->user_objectives),
                s->centred + model->parameter_count);
    TextList names = {0};
    for (size_t j = 0; j < s->solved.objective_count; j++)
        list_add(&names, "%s", model->objective_names[s->solved.objectives[j]]);
    record_list(record, SOLVED_OBJECTIVES, &names);
}

static void store_sample(const Shadowing *s, Record *record) {
    const FineSample *sample = &s->sample;
    const Propagator *p = s->request.propagator;
    size_t pieces = sample->plan.pieces, count = sample->done * pieces;
    if (!count) return;
    record_integer(record, SAMPLE_PIECES, pieces);
    record_view(record, SAMPLE_STATES, ENTRY_REALS, SHAPE(count + 1, p->n), sample->states);
    record_view(record, SAMPLE_OBJECTIVES, ENTRY_REALS, SHAPE(count, sample->objective_count),
                sample->objectives);
    double *time = record_new(record, "/sample/time", ENTRY_REALS, SHAPE(count + 1));
    for (size_t k = 0; time && k <= count; k++) time[k] = (double)k / (double)pieces * p->duration;
}

/* A shorter history repeats its last entry. A direct solve has one: the residual that it left. */
static void store_residuals(const Shadowing *s, Record *record) {
    size_t count = right_side_count(&s->solved), length = iteration_count(s) + 1;
    double *residuals = record_new(record, "/solver/residuals", ENTRY_REALS, SHAPE(count, length));
    for (size_t r = 0; residuals && r < count; r++) {
        const Matrix *history = &s->method->type->histories(s->method, shown_rung(s))[r];
        double only = s->progress[SHADOW_ANSWER] == DONE ? s->answer.solution.residuals[r] : 1;
        for (size_t k = 0; k < length; k++)
            residuals[r * length + k] =
                history->rows ? history->values[size_min(k, history->rows - 1)] : only;
    }
}

/* Back in the model's own units, in which an adjoint is per unit of each variable. */
static void store_vectors(Record *record, const char *path, Shape shape, const double *vectors,
                          const Segments *segments, bool adjoint) {
    Units units = segments->propagator.dynamics.units;
    size_t count = shape.extent[1], n = shape.extent[2];
    double *copy = units.scaled ? record_new(record, path, ENTRY_REALS, shape) : NULL;
    if (!units.scaled) record_view(record, path, ENTRY_REALS, shape, vectors);
    for (size_t row = 0; copy && row < shape.extent[0] * count; row++) {
        if (!split_holds(segments->split, size_min(row % count, segments->count - 1))) continue;
        for (size_t k = 0, at = row * n; k < n; k++, at++)
            copy[at] = adjoint ? vectors[at] / units.scales[k] : vectors[at] * units.scales[k];
    }
    record_spread(record, path, count, n);
}

static void store_answer(const Shadowing *s, Record *record) {
    const Answer *answer = &s->answer;
    const Selection *selection = &s->solved;
    size_t objectives = shown_objectives(selection), parameters = selection->parameter_count;
    size_t count = s->segments.count, n = s->segments.n, sides = right_side_count(selection);
    record_view(record, "/result/shares", ENTRY_REALS, SHAPE(objectives, parameters, count),
                answer->ladder.shares + answer->chosen * answer->pairs * count);
    if (answer->rungs > 1) {
        Shape shape = SHAPE(answer->rungs, objectives, parameters);
        record_copy(record, "/result/gamma_curve/gamma", SHAPE(answer->rungs), answer->gammas);
        double *values = record_new(record, "/result/gamma_curve/sensitivity", ENTRY_REALS, shape);
        double *errors =
            record_new(record, "/result/gamma_curve/standard_error", ENTRY_REALS, shape);
        for (size_t k = 0; values && errors && k < shape_count(shape); k++)
            values[k] = answer->curve[k].value, errors[k] = answer->curve[k].error;
    }
    record_text(record, "/solution/form", selection->adjoint_form ? "adjoint" : "tangent");
    if (answer->solution.has_vectors) {
        store_vectors(record, "/solution/v", SHAPE(sides, count + 1, n),
                      answer->solution.directions, &s->segments, selection->adjoint_form);
        store_vectors(record, "/solution/w", SHAPE(sides, count, n), answer->solution.multipliers,
                      &s->segments, true);
    } else {
        record_view(record, "/solution/lengths", ENTRY_REALS, SHAPE(sides, count + 1),
                    answer->solution.lengths);
    }
}

static mss_status store(Shadowing *s, Work *work) {
    Record *record = work->record;
    bool answered = s->progress[SHADOW_ANSWER] == DONE;
    if (s->base.question->attractor->stage < SURVEYED) return MSS_OK;
    store_trajectory(s, record);
    record_include(record, "/", &s->dormant, "/", false);
    record_include(record, "/", &s->results, "/", false);
    if (answered) TRY(declare_row(s, work));
    if (s->progress[SHADOW_STEP] != DONE)
        return record->failed ? OUT_OF_MEMORY(work->error) : MSS_OK;
    TRY(store_steps(s, work));
    store_centres(s, record);
    for (ShadowStage stage = SHADOW_PILOT; stage <= SHADOW_SOLVE; stage++)
        if (has_work(s, stage))
            s->method_type->save(s->method, (MethodStage)(stage - SHADOW_PILOT), record);
    if (answered && s->method_type->forget) s->method_type->forget(s->method, record);
    if (has_work(s, SHADOW_SAMPLE)) store_sample(s, record);
    if (s->base.question->keeps_arrays && has_work(s, SHADOW_SOLVE) &&
        (!answered || s->answer.curve)) {
        store_residuals(s, record);
        if (answered) store_answer(s, record);
    }
    return record->failed ? OUT_OF_MEMORY(work->error) : MSS_OK;
}

/* ---- Resuming. */

/* A group that gains or loses segments may choose other steps, so it is done again. */
static void count_kept(const Shadowing *s, SegmentReuse *r) {
    size_t count = s->trajectory.segment_count, size = s->request.propagator->group_size;
    r->kept = count == r->old_count ? count : size_min(count, r->old_count) / size * size;
    r->kept_groups = ceil_div(r->kept, size);
    r->old_groups = ceil_div(r->old_count, size);
}

static mss_status load_trajectory(Shadowing *s, SegmentReuse *r) {
    const Attractor *attractor = s->base.question->attractor;
    Trajectory *trajectory = &s->trajectory;
    size_t n = attractor->propagator.n, count = attractor->segment_count;
    TRY(record_get_integer(r->record, "/trajectory/segment_count", MAX_SEGMENTS, &r->old_count,
                           r->error));
    /* An automatic horizon that was lengthened stays so. */
    if (isnan(s->request.config->settings.time.horizon) && !(r->changes & AFFECTS_HORIZON) &&
        r->old_count > count) {
        count = r->old_count;
        TRY(s->method_type->require_room(&s->request, count, r->error));
    }
    size_t stored = record_extent(r->record, STATES, 0), known = size_min(stored, count + 1);
    if (!stored || stored > r->old_count + 1) return DAMAGED(r->error, STATES);
    TRY(trajectory_init(trajectory, attractor, count, r->error));
    TRY(reuse_start(r, STATES, SHAPE(stored, n), known * n, trajectory->states));
    TRY(reuse_start(r, "/trajectory/next_steps", SHAPE(stored), known, trajectory->next_steps));
    trajectory->known = known;
    list_add(&r->reused, "the trajectory to t = %g",
             (double)(known - 1) * attractor->propagator.duration);
    count_kept(s, r);
    if (r->changes & RESULT_CHANGES) return MSS_OK;
    return record_get_integer(r->record, "/progress/applications", SIZE_MAX, &s->applications,
                              r->error);
}

/* In a file, a group that has not been stepped has 0 steps. */
static mss_status load_groups(Segments *segments, const SegmentReuse *r) {
    size_t objectives = segments->propagator.dynamics.model->objective_count;
    const double *integrals;
    TRY(reuse_start(r, "/sweeps/group_steps", SHAPE(r->old_groups), r->kept_groups,
                    segments->steps));
    TRY(reuse_start(r, "/sweeps/mismatches", SHAPE(r->old_groups), r->kept_groups,
                    segments->mismatches));
    TRY(record_get(r->record, "/sweeps/integrals", SHAPE(r->old_count, objectives), &integrals,
                   r->error));
    copy_doubles(segments->integrals, integrals, r->kept * objectives);
    for (size_t group = 0; group < r->kept_groups; group++) {
        double steps = segments->steps[group];
        if (!is_count(steps, MAX_STEPS) ||
            (steps > 0 && steps < (double)fewest_steps(&segments->propagator)))
            return DAMAGED(r->error, "/sweeps/group_steps");
        segments->groups[group].stepped = steps > 0;
    }
    return MSS_OK;
}

/* Work that was done with other neutral directions is done again. */
static mss_status load_motion(Segments *segments, const SegmentReuse *r, bool *same) {
    const Control *control = segments->propagator.control;
    double stored[NEUTRAL_COUNTS], found[NEUTRAL_COUNTS];
    TRY(reuse_all(r, "/sweeps/neutral", SHAPE(NEUTRAL_COUNTS), stored));
    segments->propagator.control = &(Control){.threads = 1}; /* no signal may cut a load short */
    mss_status status = segments_find_motion(segments, r->error);
    segments->propagator.control = control;
    count_neutrals(segments, found);
    *same = squared_distance(NEUTRAL_COUNTS, stored, found) == 0;
    return status;
}

static mss_status load_steps(Shadowing *s, SegmentReuse *r) {
    if (!r->kept || r->changes & (AFFECTS_STEP | AFFECTS_SCHEME) || !reuse_has(r, "/sweeps/steps"))
        return MSS_OK;
    if (s->trajectory.known <=
        size_min(s->trajectory.segment_count, s->request.propagator->group_size))
        return DAMAGED(r->error, STATES);
    Propagator p;
    Work root = work_to_resume((Record *)r->record, NULL, r->error);
    Work work = work_group(&root, "sweeps/");
    TRY(declare_steps(s->base.question->attractor, segment_scheme(s), "steps", &p, &work));
    TRY(segments_init(&s->segments, &s->trajectory, p, r->error));
    bool same;
    TRY(load_motion(&s->segments, r, &same));
    if (!same) {
        segments_free(&s->segments);
        r->changes |= AFFECTS_SCHEME;
        return MSS_OK;
    }
    TRY(load_groups(&s->segments, r));
    TRY(open_method(s, r->error));
    s->progress[SHADOW_STEP] = DONE;
    return MSS_OK;
}

/* Another horizon has other centres, and so other objectives on every segment. */
static mss_status load_centres(Shadowing *s, SegmentReuse *r) {
    const Averages *averages = s->solved.averages;
    if (averages->count) {
        if (r->old_count != s->segments.count) return MSS_OK;
        record_include(&s->centring, CENTRING, r->record, CENTRING, true);
        if (!reuse_has(r, "/averages/centres")) return MSS_OK;
        if (s->trajectory.known <= s->segments.count) return DAMAGED(r->error, STATES);
        double *centres = s->centred + averages->user_parameters;
        centres[0] = 1;
        TRY(record_read(r->record, "/averages/centres", SHAPE(averages->count), centres + 1,
                        r->error));
        TRY(reuse_all(r, "/averages/footings", SHAPE(averages->user_objectives),
                      s->centred + s->request.propagator->dynamics.model->parameter_count));
    }
    s->progress[SHADOW_CENTRES] = DONE;
    return MSS_OK;
}

static mss_status stored_sample(const SegmentReuse *r, SamplePlan *stored) {
    *stored = (SamplePlan){0};
    if (!reuse_has(r, SAMPLE_PIECES)) return MSS_OK;
    TRY(record_get_integer(r->record, SAMPLE_PIECES, MAX_STEPS, &stored->pieces, r->error));
    if (!stored->pieces) return DAMAGED(r->error, SAMPLE_PIECES);
    stored->segments = record_extent(r->record, SAMPLE_OBJECTIVES, 0) / stored->pieces;
    return MSS_OK;
}

/* Takes over the segments that are still wanted, and whose steps stay. */
static mss_status load_sample(Shadowing *s, SegmentReuse *r) {
    FineSample *sample = &s->sample;
    SamplePlan stored;
    TRY(begin_sample(s, r->error));
    TRY(stored_sample(r, &stored));
    s->progress[SHADOW_SAMPLE] = UNDER_WAY;
    size_t n = s->segments.n, pieces = sample->plan.pieces, width = sample->objective_count;
    if (stored.pieces != pieces || !sample->plan.segments) return MSS_OK;
    size_t kept = size_min(size_min(stored.segments, r->kept), sample->plan.segments);
    if (kept < sample->plan.segments) kept -= kept % s->segments.propagator.group_size;
    TRY(reuse_start(r, SAMPLE_STATES, SHAPE(stored.segments * pieces + 1, n),
                    (kept * pieces + 1) * n, sample->states));
    TRY(reuse_start(r, SAMPLE_OBJECTIVES, SHAPE(stored.segments * pieces, width),
                    kept * pieces * width, sample->objectives));
    sample->done = kept;
    return MSS_OK;
}

static mss_status load_stages(Shadowing *s, SegmentReuse *r) {
    static const unsigned STALE_AFTER[] = {AFFECTS_NOTHING, AFFECTS_OPERATOR,
                                           AFFECTS_PRECONDITIONER,
                                           AFFECTS_SELECTION | AFFECTS_SOLVE};
    TRY(load_steps(s, r));
    if (has_work(s, SHADOW_STEP)) TRY(load_centres(s, r));
    for (MethodStage stage = METHOD_PILOT; stage <= METHOD_SOLVE; stage++) {
        bool taken;
        if (!has_work(s, SHADOW_CENTRES + stage) || r->changes & STALE_AFTER[stage]) break;
        TRY(s->method_type->load(s->method, stage, r, &taken));
        if (taken) s->progress[SHADOW_PILOT + stage] = UNDER_WAY;
    }
    return has_work(s, SHADOW_LINEARISATION) ? load_sample(s, r) : MSS_OK;
}

mss_status wake_state(Shadowing *s, Error *error) {
    if (!s->dormant.count) return MSS_OK;
    SegmentReuse r = {&s->dormant, .old_count = s->trajectory.segment_count, .error = error};
    count_kept(s, &r);
    mss_status status = load_stages(s, &r);
    list_free(&r.reused);
    TRY(status);
    record_free(&s->dormant);
    return has_work(s, SHADOW_SOLVE) ? MSS_OK : DAMAGED(error, "/solver/solved");
}

static void carry(Record *to, const Record *from, const char *const *prefixes) {
    for (; *prefixes; prefixes++) record_include(to, *prefixes, from, *prefixes, true);
}

/* An answer that still holds is taken as it is, and the state behind it only if more is asked for.
 */
static mss_status load_answer(Shadowing *s, SegmentReuse *r) {
    static const char *const RESULTS[] = {"/solution/", "/result/shares", "/result/gamma_curve/",
                                          "/solver/residuals", NULL};
    static const char *const STATE[] = {
        "/sweeps/",           "/averages/", "/forcing/",        "/operator/", "/solver/",
        "/sample/",           "/nilss/",    "/preconditioner/", "/lss/",      "/result/parameters",
        "/result/objectives", NULL};
    SamplePlan stored, wanted = wanted_sample(s, s->trajectory.segment_count);
    int keep = s->request.config->settings.output.keep_operator;
    bool leader = leads(s->request.propagator->control->ranks);
    if (s->trajectory.known <= s->trajectory.segment_count) return DAMAGED(r->error, STATES);
    TRY(stored_sample(r, &stored));
    s->progress[SHADOW_ANSWER] = DONE;
    if (leader) carry(&s->results, r->record, RESULTS);
    s->base.done =
        stored.segments == wanted.segments &&
        (!stored.segments || stored.pieces == wanted.pieces) &&
        !(keep == OPERATOR_KEPT && reuse_has(r, "/operator/type") && !reuse_has(r, "/operator/B"));
    if (!s->base.done) {
        TRY(load_stages(s, r));
        return has_work(s, SHADOW_SOLVE) ? MSS_OK : DAMAGED(r->error, "/solver/solved");
    }
    if (leader) carry(&s->dormant, r->record, STATE);
    if (keep != OPERATOR_KEPT && keep != OPERATOR_AUTO) {
        record_remove(&s->dormant, "/operator/rank");
        record_remove(&s->dormant, "/operator/B");
        record_remove(&s->dormant, "/operator/Q");
    }
    list_add(&r->reused, "the solution");
    return s->dormant.failed || s->results.failed ? OUT_OF_MEMORY(r->error) : MSS_OK;
}

static mss_status load(Shadowing *s, const Work *work, SegmentReuse *r) {
    TRY(load_trajectory(s, r));
    if (r->changes & RESULT_CHANGES || !work_has(work, "answer/", false)) return load_stages(s, r);
    TRY(declare_row(s, work));
    /* An iteration that was cut short may now get further. */
    bool iterated = *row_at((Row){&s->row, 0}, OUTPUT_ITERATIONS) > 0;
    return iterated && r->changes & AFFECTS_ITERATION_LIMIT ? load_stages(s, r) : load_answer(s, r);
}

static mss_status resume(Shadowing *s, Work *work) {
    AttractorStage stage = s->base.question->attractor->stage;
    Reuse *reuse = work->reuse;
    SegmentReuse r = {work->record, reuse->changes, .reused = reuse->reused, .error = work->error};
    mss_status status = stage == SETTLED ? load(s, work, &r) : MSS_OK;
    reuse->changes = r.changes;
    reuse->reused = r.reused;
    reuse->loses_work |= stage >= SPINNING_UP
                             ? s->trajectory.known < record_extent(work->record, STATES, 0)
                             : record_has_group(work->record, "/trajectory/");
    update_reach(s);
    return status;
}

mss_status declare_shadowing(Estimator *estimator, Work *work) {
    TRY(work->status);
    return work->status = (work->resumed ? resume : store)((Shadowing *)estimator, work);
}
