/* The shadowing estimator: its plan, and its stages from a settled attractor to a row. */
#include "estimate/shadowing/shadowing.h"

#include <math.h>

#include "attractor/black_box.h"
#include "attractor/rest.h"
#include "config/keys.h"
#include "estimate/shadowing/centres.h"
#include "estimate/shadowing/gamma.h"
#include "estimate/shadowing/lss/intervals.h"
#include "estimate/shadowing/lss/lss.h"
#include "estimate/shadowing/mss/shooting.h"
#include "estimate/shadowing/nilss/nilss.h"
#include "estimate/shadowing/segments/pipeline.h"
#include "estimate/shadowing/state.h"
#include "estimate/shadowing/warnings.h"
#include "propagator/stepper/stepper.h"

#define ANSWER_OUTPUTS                                                                             \
    (OUTPUT_BIT(OUTPUT_GAMMA) | OUTPUT_BIT(OUTPUT_ITERATIONS) | OUTPUT_BIT(OUTPUT_APPLICATIONS) |  \
     OUTPUT_BIT(OUTPUT_MEAN) | OUTPUT_BIT(OUTPUT_MEAN_ERROR) | OUTPUT_BIT(OUTPUT_SENSITIVITY) |    \
     OUTPUT_BIT(OUTPUT_STANDARD_ERROR) | OUTPUT_BIT(OUTPUT_ON_CYCLE) | OUTPUT_BIT(OUTPUT_MOTION))

/* ---- From the config's keys to a request. */

/* A stepper has few calls to spare, and takes nilss. */
static const char *method_word(const Question *question) {
    int method = question->config->settings.solver.method;
    return method == CHOICE_AUTO && is_stepper(&question->model->definition)
               ? "nilss"
               : config_word("solver.method", method);
}

static mss_status select_solved(Shadowing *s, Error *error) {
    const Question *question = s->base.question;
    const Selection *shown = question->selection;
    const Averages *averages = shown->averages;
    const mss_model *model = &question->model->definition;
    Selection *solved = &s->solved;
    *solved = *shown;
    solved->objectives =
        new_array(shown->objective_count + averages->coupling_count, sizeof(size_t));
    if (!solved->objectives) return OUT_OF_MEMORY(error);
    for (size_t j = 0; j < shown->objective_count; j++) {
        solved->objectives[j] = shown->objectives[j];
        for (size_t k = 0; k < averages->coupling_count; k++)
            if (averages->couplings[k].statistic == shown->objectives[j])
                solved->objectives[solved->objective_count++] = coupling_objective(averages, k);
    }
    solved->coupling_count = solved->objective_count - shown->objective_count;
    int form = question->config->settings.sensitivity.form;
    bool has_any_adjoint = s->method_type == &shooting_method || model->step_adjoint ||
                           (has_tangent(model) && has_adjoint(model));
    solved->adjoint_form =
        form == FORM_AUTO ? has_any_adjoint && solved->objective_count < solved->parameter_count
                          : form == FORM_ADJOINT;
    return MSS_OK;
}

/* The gamma of regularize = after has a meaning of its own, which only multiple shooting knows. */
static Ladder choose_ladder(const Settings *s, const MethodType *type) {
    bool ignored = type != &shooting_method && s->solver.regularize == REGULARIZE_AFTER;
    Ladder ladder = {1, 1, {s->solver.gamma}};
    if (!isnan(s->solver.gamma) && !ignored) return ladder;
    ladder.limit = gamma_ladder(ladder.gammas);
    ladder.count = USUAL_RUNGS;
    return ladder;
}

/* A plugin's call may take any time. */
static double model_effort(const Model *model) {
    static const double USUAL_OPERATIONS = 20; /* for each variable */
    if (model->fingerprint) return INFINITY;
    return fmax(model->operations / (double)model->definition.state_size / USUAL_OPERATIONS, 1);
}

static mss_status note_unused_keys(const Shadowing *shadowing, Error *error) {
    static const char *const KEYS[] = {"solver.operator",       "solver.rank_tolerance",
                                       "solver.preconditioner", "solver.modes",
                                       "solver.sweeps",         "solver.gamma",
                                       "solver.regularize",     "solver.tolerance",
                                       "solver.max_iterations", "solver.reorthogonalize"};
    const Settings *s = &shadowing->request.config->settings;
    if (shadowing->method_type == &shooting_method) return MSS_OK;
    Config defaults;
    Text text = {0};
    mss_status status = config_init(&defaults, error);
    for (size_t k = 0; status == MSS_OK && k < sizeof KEYS / sizeof *KEYS; k++) {
        bool used =
            strcmp(KEYS[k], "solver.gamma") == 0
                ? s->solver.regularize != REGULARIZE_AFTER
                : strcmp(KEYS[k], "solver.modes") == 0 && shadowing->method_type == &nilss_method;
        if (!used && !value_equal(s, &defaults.settings, key_named(KEYS[k])))
            text_printf(&text, "%s%s", text.length ? ", " : "", KEYS[k]);
    }
    if (text.length && !text.failed)
        control_report(shadowing->request.propagator->control, MSS_NOTE,
                       "%s ignores what only multiple shooting uses: %s",
                       method_word(shadowing->base.question), text.data);
    free(text.data);
    config_free(&defaults);
    return status;
}

static void note_idle_ranks(const Shadowing *s) {
    const Control *control = s->request.propagator->control;
    bool shoots = s->method_type == &shooting_method;
    if (!control->ranks.last || (shoots && shooting_ranks(&s->request).last)) return;
    control_report(
        control, MSS_NOTE,
        "%s does not spread over ranks, so the other %zu repeat it, and share only the check",
        shoots ? "the global preconditioner" : method_word(s->base.question), control->ranks.last);
}

static const char *sample_key(const Settings *s) {
    return isnan(s->output.sample_every) ? "output.sample_length" : "output.sample_every";
}

static mss_status make_request(Shadowing *s, Error *error) {
    const Question *question = s->base.question;
    const Config *config = question->config;
    const Settings *settings = &config->settings;
    const char *word = method_word(question);
    s->method_type = strcmp(word, "nilss") == 0 ? &nilss_method
                     : strcmp(word, "lss") == 0 ? &lss_method
                                                : &shooting_method;
    TRY(select_solved(s, error));
    s->request = (Request){config,
                           &s->solved,
                           &question->attractor->propagator,
                           question->resources,
                           choose_ladder(settings, s->method_type),
                           model_effort(question->model)};
    if (!question->keeps_arrays &&
        (!isnan(settings->output.sample_every) || settings->output.sample_length > 0))
        return BLAME(config, sample_key(settings), error,
                     "a study keeps no trajectory; remove this key, or make a single run");
    TRY(s->method_type->check_keys(&s->request, error));
    TRY(note_unused_keys(s, error));
    note_idle_ranks(s);
    s->row = (Table){ANSWER_OUTPUTS, SCALAR, .objectives = question->selection->objective_count,
                     .parameters = question->selection->parameter_count};
    return table_allocate(&s->row, error);
}

static void free_stages(Shadowing *s) {
    fine_sample_free(&s->sample);
    answer_free(&s->answer);
    if (s->method) s->method->type->close(s->method);
    s->method = NULL;
    segments_free(&s->segments);
    trajectory_free(&s->trajectory);
}

static void close_shadowing(Estimator *estimator) {
    Shadowing *s = (Shadowing *)estimator;
    if (!s) return;
    free_stages(s);
    record_free(&s->centring);
    record_free(&s->results);
    record_free(&s->dormant);
    table_free(&s->row);
    free(s->centred);
    free(s->solved.objectives);
    free(s);
}

static mss_status open_shadowing(const Question *question, Estimator **estimator, Error *error) {
    Shadowing *s = new_array(1, sizeof *s);
    if (!s) return OUT_OF_MEMORY(error);
    s->base = (Estimator){&shadowing_estimator, .question = question};
    mss_status status = make_request(s, error);
    if (status == MSS_OK)
        *estimator = &s->base;
    else
        close_shadowing(&s->base);
    return status;
}

/* ---- The plan. */

SamplePlan wanted_sample(const Shadowing *s, size_t segment_count) {
    const Question *question = s->base.question;
    const Settings *settings = &question->config->settings;
    double every = settings->output.sample_every, length = settings->output.sample_length;
    if (!question->keeps_arrays || (question->attractor->steady && isnan(every) && isnan(length)))
        length = 0;
    return plan_fine_sample(s->request.propagator, segment_count, every, length);
}

/* The results of a job hold a second copy. */
static mss_status require_room_for_sample(const Shadowing *s, SamplePlan plan, Error *error) {
    const Settings *settings = &s->request.config->settings;
    if (isnan(settings->output.sample_every) && isnan(settings->output.sample_length))
        return MSS_OK;
    double bytes = fine_sample_bytes(plan, s->request.propagator);
    if (2 * bytes <= s->request.resources.memory) return MSS_OK;
    return BLAME(s->request.config, sample_key(settings), error,
                 "the fine sample would take %.3g MB, which is over half of the memory; raise "
                 "output.sample_every, or shorten output.sample_length",
                 bytes / 1e6);
}

/* The tangents and adjoints on one segment. Without an adjoint, each is N + P tangents. */
static double perturbations(const Shadowing *s, size_t modes) {
    const Selection *selection = &s->solved;
    const Propagator *p = s->request.propagator;
    if (s->method_type == &nilss_method) return (double)(modes + right_side_count(selection));
    double adjoint = p->can.own_adjoint ? 1 : (double)(p->n + p->dynamics.model->parameter_count);
    return (double)(p->n + selection->parameter_count) +
           (double)(selection->objective_count + (s->method_type != &lss_method)) * adjoint;
}

/* The look at the motion usually ends after ten segments. */
static CallCount count_calls(const Shadowing *s, size_t modes) {
    enum { USUAL_LOOK = 10 };
    const Attractor *attractor = s->base.question->attractor;
    const Propagator *p = &attractor->propagator;
    double extra = p->discrete ? 0 : EXTRA_STEPS, count = (double)attractor->segment_count;
    double whole = (double)spinup_stretches(attractor) + SCALE_LOOKS + 2 * USUAL_LOOK +
                   count * (2 + perturbations(s, modes));
    double calls = whole + extra * (count + USUAL_LOOK);
    if (s->method_type != &lss_method) return (CallCount){calls, whole};
    double intervals = count * (double)intervals_in_segment(p);
    return (CallCount){calls + (intervals - count) * perturbations(s, modes) +
                           intervals * (1 + extra),
                       whole + count};
}

static mss_status plan_shadowing(const Estimator *estimator, Plan *plan, Error *error) {
    const Shadowing *s = (const Shadowing *)estimator;
    const Attractor *attractor = estimator->question->attractor;
    const Propagator *p = &attractor->propagator;
    size_t count = attractor->segment_count, modes = nilss_first_modes(&s->request);
    bool surveyed = attractor->stage >= SURVEYED;
    *plan = (Plan){.applies = true};
    SamplePlan sample = surveyed ? wanted_sample(s, count) : (SamplePlan){0};
    TRY(require_room_for_sample(s, sample, error));
    TRY(s->method_type->require_room(&s->request, count, error));
    if (!surveyed || !p->costly_calls) return MSS_OK;
    plan->cost = count_calls(s, modes);
    plan->cost.calls += (double)sample.segments * (double)sample.pieces;
    plan->cost.segments += (double)sample.segments;
    if (s->method_type != &nilss_method || modes + !p->discrete >= p->n) return MSS_OK;
    plan->modes = modes;
    plan->calls_of_mode = (double)(count + size_min(count, LONGEST_NILSS_PILOT));
    return MSS_OK;
}

/* ---- The time step, and the averages inside statistics. */

const Scheme *segment_scheme(const Shadowing *s) {
    int scheme = s->request.config->settings.time.scheme;
    if (scheme == CHOICE_AUTO) return natural_scheme(s->base.question->attractor);
    return s->request.propagator->type->scheme(config_word("time.scheme", scheme));
}

/* Gives the segments parameters of their own, with room for the centres. */
static mss_status own_parameters(Shadowing *s, Error *error) {
    Dynamics dynamics = s->request.propagator->dynamics;
    size_t count = dynamics.model->parameter_count;
    if (!s->solved.averages->count) return MSS_OK;
    if (!s->centred) s->centred = new_zeros(count + s->solved.averages->user_objectives, 1);
    if (!s->centred) return OUT_OF_MEMORY(error);
    copy_doubles(s->centred, dynamics.parameters, count);
    s->segments.propagator.dynamics.parameters = s->centred;
    return MSS_OK;
}

/* The answer at rest is exact, so there even a given gamma is left out. */
mss_status open_method(Shadowing *s, Error *error) {
    Request request = s->request;
    TRY(own_parameters(s, error));
    if (needs_no_gamma(&s->segments.motion) &&
        (s->base.question->attractor->steady || request.ladder.limit > 1))
        request.ladder = (Ladder){1, 1, {0}};
    return s->method_type->open(&request, &s->segments, &s->method, error);
}

static mss_status choose_step(Shadowing *s, Error *error) {
    const Attractor *attractor = s->base.question->attractor;
    if (!s->trajectory.states)
        TRY(trajectory_init(&s->trajectory, attractor, attractor->segment_count, error));
    TRY(choose_segment_steps(&s->segments, &s->trajectory, segment_scheme(s), error));
    return open_method(s, error);
}

static double *definedness_of(const Shadowing *s) {
    return s->centred + s->request.propagator->dynamics.model->parameter_count;
}

static mss_status find_centres(Shadowing *s, Error *error) {
    if (!s->solved.averages->count) return MSS_OK;
    Work work = work_open(&s->centring, CENTRING, SIGNATURE((double)s->segments.count), error);
    mss_status status = centre_on_segments(&s->segments, s->solved.averages, &work, s->centred,
                                           definedness_of(s), error);
    if (status != MSS_STOPPED) work_discard(&work);
    return status;
}

/* The name of the first; NULL if there is none. */
static const char *selected_with(const Shadowing *s, Definedness definedness) {
    const Selection *selection = s->base.question->selection;
    for (size_t j = 0; selection->averages->count && j < selection->objective_count; j++)
        if (definedness_of(s)[selection->objectives[j]] == definedness)
            return s->request.propagator->dynamics.model->objective_names[selection->objectives[j]];
    return NULL;
}

static mss_status require_defined(const Shadowing *s, Error *error) {
    const char *name = selected_with(s, UNDEFINED);
    if (!name) return MSS_OK;
    return FAIL(
        error, MSS_FAILED,
        "%s or its slope is not finite %s, as when a mean that is 0 divides, or a variance "
        "that is 0 is under a root; ask for those averages themselves, or leave it out of "
        "sensitivity.objectives",
        name, s->base.question->attractor->steady ? "at this steady state" : "on this trajectory");
}

/* ---- The method's stages. */

/* Adds the integrations that all ranks have made since `before`, even if the work is unfinished. */
static mss_status count_since(const Shadowing *s, size_t before, mss_status status, size_t *total,
                              Error *error) {
    Ranks ranks = s->segments.split.ranks;
    size_t count = s->segments.applications - before;
    status = ranks_settle(ranks, IN_METHOD, status, error);
    TRY(ranks_total(ranks, &count, error));
    if (s->progress[SHADOW_ANSWER] != DONE) *total += count;
    return status;
}

/* Work that a checkpoint keeps is counted in it too, so a restart ends with the same count. */
static mss_status counted(Shadowing *s, mss_status (*work)(Method *, Error *), Error *error) {
    size_t before = s->segments.applications;
    TRY(ranks_meet(s->segments.split.ranks, error));
    return count_since(s, before, work(s->method, error), &s->applications, error);
}

static mss_status start_over(Shadowing *s, size_t segment_count, Error *error) {
    double seconds = s->trajectory.seconds;
    free_stages(s);
    for (ShadowStage stage = 0; stage < SHADOW_STAGES; stage++) s->progress[stage] = NOT_BEGUN;
    TRY(trajectory_init(&s->trajectory, s->base.question->attractor, segment_count, error));
    s->trajectory.seconds = seconds;
    return MSS_OK;
}

static mss_status run_pilot(Shadowing *s, Error *error) {
    mss_status status = segments_admit(&s->segments, s->base.question->selection, error);
    if (status == MSS_INVALID) config_blame(s->request.config, "sensitivity.parameters", error);
    TRY(status);
    TRY(require_defined(s, error));
    return counted(s, s->method->type->pilot, error);
}

/* Chaos may be a long transient, and a slow decay may outlast the spin-up. */
static mss_status linearise(Shadowing *s, Error *error) {
    Attractor *attractor = s->base.question->attractor;
    TRY(counted(s, s->method->type->linearise, error));
    if (attractor->steady || s->progress[SHADOW_ANSWER] == DONE) return MSS_OK;
    mss_status status = look_for_rest(attractor, s->trajectory.known, s->trajectory.states, error);
    TRY(ranks_settle(s->segments.split.ranks, IN_METHOD, status, error));
    return attractor->steady ? start_over(s, s->segments.count, error) : MSS_OK;
}

static mss_status make_preconditioner(Shadowing *s, Error *error) {
    return counted(s, s->method->type->precondition, error);
}

static mss_status begin_solve(Shadowing *s, Error *error) {
    return counted(s, s->method->type->begin_solve, error);
}

/* Goes down the ladder until the answer settles, and lengthens it if need be. */
static mss_status solve(Shadowing *s, Error *error) {
    Method *method = s->method;
    Ladder *ladder = &method->request.ladder;
    RungOutcome outcome = RUNG_SOLVED;
    while (outcome == RUNG_SOLVED) {
        size_t solved = method->rungs_solved, before;
        bool settled = solved == ladder->limit;
        /* At the end of the ladder a plateau may lie anywhere; before, only where it is new. */
        if (!settled)
            TRY(ladder_settled(method, solved == ladder->count ? 0 : solved - size_min(solved, 2),
                               &settled, error));
        if (settled) return MSS_OK;
        if (solved == ladder->count)
            ladder->count = size_min(solved + FURTHER_RUNGS, ladder->limit);
        before = s->segments.applications;
        TRY(ranks_meet(s->segments.split.ranks, error));
        mss_status status = method->type->solve_rung(method, &outcome, error);
        TRY(count_since(s, before, status, &s->applications, error));
    }
    /* A ladder ends at a rung that is out of reach, once it has two to compare. */
    if (method->rungs_solved >= 2) return MSS_OK;
    if (outcome == RUNG_SINGULAR) return MSS_FAILED;
    s->base.stalled = true;
    return MSS_STOPPED;
}

/* ---- The answer. */

size_t shown_rung(const Shadowing *s) {
    if (s->answer.curve && s->progress[SHADOW_ANSWER] == DONE) return s->answer.chosen;
    return size_min(s->method->rungs_solved, s->method->request.ladder.count - 1);
}

size_t iteration_count(const Shadowing *s) {
    const Matrix *histories = s->method->type->histories(s->method, shown_rung(s));
    return size_max(most_rows(histories, right_side_count(&s->solved)), 1) - 1;
}

static bool moves_start(Dynamics dynamics, size_t parameter) {
    Ties led = ties_led_by(dynamics.ties, parameter);
    bool moves = initial_uses(dynamics.initial, parameter);
    for (size_t k = 0; k < led.count; k++)
        moves |= initial_uses(dynamics.initial, led.items[k].follower);
    return moves;
}

static void warn_of_start(const Shadowing *s, TextList *warnings) {
    const Attractor *attractor = s->base.question->attractor;
    Dynamics dynamics = attractor->propagator.dynamics;
    if (attractor->plan.start->kind != START_BY_FORMULAS || !conserves(attractor)) return;
    for (size_t k = 0; k < s->solved.parameter_count; k++) {
        if (!moves_start(dynamics, s->solved.parameters[k])) continue;
        list_add(warnings,
                 "[initial] depends on %s, and the motion keeps a quantity that the start sets, "
                 "but derivatives hold the start fixed; "
                 "for the whole effect, sweep that parameter, or subtract it from the variable in "
                 "the equations",
                 dynamics.model->parameter_names[s->solved.parameters[k]]);
        return;
    }
}

static mss_status say_warnings(const Shadowing *s, Row row, Error *error) {
    const Propagator *p = s->request.propagator;
    const char *singular = selected_with(s, NEARLY_SINGULAR);
    TextList warnings = {0};
    if (!p->can.exact_tangent && p->can.evaluate_rhs)
        list_add(&warnings,
                 "the model has no tangent, so its derivatives are finite differences and "
                 "the operator is dense; add tangent and adjoint for speed and accuracy");
    if (singular)
        list_add(&warnings,
                 "%s is far from linear within the noise of its averages, as when a mean that may "
                 "be 0 divides, so neither its value nor its errors can be trusted; ask for those "
                 "averages themselves, or use a longer time.horizon",
                 singular);
    warn_of_start(s, &warnings);
    diagnose(s->method, &s->answer, s->base.question->in_ensemble, &warnings);
    mss_status status = warnings.failed ? OUT_OF_MEMORY(error) : MSS_OK;
    for (size_t k = 0; status == MSS_OK && k < warnings.count; k++)
        status = row_say(row, warnings.items[k], error);
    list_free(&warnings);
    return status;
}

static void fill_progress(const Shadowing *s, Row row) {
    *row_at(row, OUTPUT_APPLICATIONS) = (double)s->applications;
    if (!has_work(s, SHADOW_SOLVE)) return;
    *row_at(row, OUTPUT_ITERATIONS) = (double)iteration_count(s);
    *row_at(row, OUTPUT_GAMMA) = s->method->request.ladder.gammas[shown_rung(s)];
}

static mss_status fill_answer(const Shadowing *s, Row row, Error *error) {
    const Answer *answer = &s->answer;
    row_clear(row);
    fill_progress(s, row);
    for (size_t j = 0; j < shown_objectives(&s->solved); j++) {
        Estimate mean = mean_estimate(&s->segments, &s->solved, j);
        row_at(row, OUTPUT_MEAN)[j] = mean.value;
        row_at(row, OUTPUT_MEAN_ERROR)[j] = mean.error;
    }
    for (size_t k = 0; k < answer->pairs; k++) {
        Estimate slope = answer->curve[answer->chosen * answer->pairs + k];
        row_at(row, OUTPUT_SENSITIVITY)[k] = slope.value;
        row_at(row, OUTPUT_STANDARD_ERROR)[k] = slope.error;
    }
    *row_at(row, OUTPUT_ON_CYCLE) = s->segments.motion.attracts;
    *row_at(row, OUTPUT_MOTION) = s->segments.motion.kind;
    return say_warnings(s, row, error);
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
    return s->method_type->require_room(&s->request, longer, &(Error){0}) == MSS_OK ? longer : 0;
}

static mss_status find_answer(Shadowing *s, Error *error) {
    size_t before = s->segments.applications, applications = 0;
    answer_free(&s->answer);
    TRY(answer_compute(&s->answer, s->method, error));
    TRY(count_since(s, before, MSS_OK, &applications, error));
    size_t count = lengthened_count(s);
    if (count > s->segments.count) return start_over(s, count, error);
    s->progress[SHADOW_ANSWER] = DONE;
    Row row = {&s->row, 0};
    TRY(fill_answer(s, row, error));
    *row_at(row, OUTPUT_APPLICATIONS) += (double)applications;
    return MSS_OK;
}

/* Only the MPI rank that writes the file has a sample. */
mss_status begin_sample(Shadowing *s, Error *error) {
    const Propagator *p = s->request.propagator;
    SamplePlan plan = wanted_sample(s, s->segments.count);
    if (!leads(p->control->ranks)) plan.segments = 0;
    size_t objectives =
        user_objective_count(s->solved.averages, p->dynamics.model->objective_count);
    fine_sample_free(&s->sample);
    return fine_sample_init(&s->sample, plan, p->n, objectives, error);
}

static mss_status take_sample(Shadowing *s, Error *error) {
    return fine_sample_compute(&s->sample, &s->segments, error);
}

/* ---- The stages in their order. */

static const struct {
    const char *name;
    double from, to;
    mss_status (*compute)(Shadowing *s, Error *error);
    mss_status (*begin)(Shadowing *s, Error *error);
} STAGES[SHADOW_STAGES] = {{"time step", 0.15, 0.17, choose_step, NULL},
                           {"averages", 0.17, 0.2, find_centres, NULL},
                           {PILOT_PROGRESS, 0.2, 0.25, run_pilot, NULL},
                           {LINEARISATION_PROGRESS, 0.25, 0.75, linearise, NULL},
                           {PRECONDITIONER_PROGRESS, 0.75, 0.8, make_preconditioner, NULL},
                           {SOLVE_PROGRESS, 0.8, 0.95, solve, begin_solve},
                           {ANSWER_PROGRESS, 0.95, 0.98, find_answer, NULL},
                           {SAMPLE_PROGRESS, 0.98, 1, take_sample, begin_sample}};

void update_reach(Shadowing *s) {
    bool costly = s->request.propagator->costly_calls && s->trajectory.states;
    s->base.reach = s->progress[SHADOW_ANSWER] == DONE                    ? REACHED_ANSWER
                    : has_work(s, SHADOW_SOLVE)                           ? REACHED_SOLVE
                    : s->progress[SHADOW_LINEARISATION] == DONE || costly ? REACHED_SETUP
                                                                          : REACHED_LITTLE;
    s->base.split = s->segments.split;
}

static mss_status work_on(Shadowing *s, ShadowStage stage, Error *error) {
    StageClock *clock = s->base.question->clock;
    stage_begin(clock, STAGES[stage].name, STAGES[stage].from, STAGES[stage].to);
    if (s->progress[stage] == NOT_BEGUN && STAGES[stage].begin) TRY(STAGES[stage].begin(s, error));
    s->progress[stage] = UNDER_WAY;
    mss_status status = STAGES[stage].compute(s, error);
    stage_add(clock, "trajectory", s->trajectory.seconds);
    s->trajectory.seconds = 0;
    if (status == MSS_OK && s->progress[stage] == UNDER_WAY) s->progress[stage] = DONE;
    return status;
}

/* Behind an answer from a file, the earlier stages are needed only for their operator. */
static ShadowStage next_stage(const Shadowing *s, bool needs_system) {
    bool answered = s->progress[SHADOW_ANSWER] == DONE;
    for (ShadowStage stage = 0; stage < SHADOW_STAGES; stage++) {
        bool needed = !answered || stage == SHADOW_SAMPLE || (needs_system && stage < SHADOW_SOLVE);
        if (needed && s->progress[stage] != DONE) return stage;
    }
    return SHADOW_STAGES;
}

/* In a stage that each rank computes by itself, a pause may find some of them done. They then wait
 * for the others. */
static mss_status take_stage(Shadowing *s, bool needs_system, bool *finished, Error *error) {
    Ranks ranks = s->request.propagator->control->ranks;
    ShadowStage own = next_stage(s, needs_system);
    double first = own;
    TRY(ranks_least(ranks, 1, &first, error));
    ShadowStage stage = (ShadowStage)first;
    *finished = stage == SHADOW_STAGES;
    if (*finished) return MSS_OK;
    s->base.stalled = false;
    mss_status status = stage == own ? work_on(s, stage, error) : MSS_OK;
    status = ranks_settle(ranks, IN_STAGE, status, error);
    if (status == MSS_FAILED || status == MSS_INVALID) s->progress[stage] = BROKEN;
    update_reach(s);
    return status;
}

static mss_status advance_shadowing(Estimator *estimator, Error *error) {
    Shadowing *s = (Shadowing *)estimator;
    bool kept = s->request.config->settings.output.keep_operator == OPERATOR_KEPT;
    return estimator->done ? MSS_OK : take_stage(s, kept, &estimator->done, error);
}

static mss_status estimate_shadowing(const Estimator *estimator, Row row, Error *error) {
    const Shadowing *s = (const Shadowing *)estimator;
    Row own = {&s->row, 0};
    if (s->progress[SHADOW_ANSWER] != DONE) {
        fill_progress(s, row);
        return MSS_OK;
    }
    for (OutputId output = 0; output < OUTPUT_COUNT; output++)
        if (table_has(own.table, output))
            copy_doubles(row_at(row, output), row_at(own, output), table_width(own.table, output));
    return row_say(row, row_message(own), error);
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
                                           .group = "/study/",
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
    TRY(wake_state(s, error));
    for (bool finished = false; !finished;) {
        mss_status status = take_stage(s, true, &finished, error);
        if (status != MSS_STOPPED || control_stopped(s->request.propagator->control)) TRY(status);
    }
    *system = (const Shooting *)s->method;
    *gamma = *row_at((Row){&s->row, 0}, OUTPUT_GAMMA);
    return MSS_OK;
}
