/* `mss check` and `mss compile`, and the tests that a model passes before a run. */
#include "attractor/attractor.h"
#include "base/linalg.h"
#include "base/outputs.h"
#include "base/text.h"
#include "job/job.h"
#include "model/checks.h"
#include "model/model.h"
#include "propagator/stepper/stepper.h"

/* ---- A plugin whose callbacks keep state */

typedef enum { BY_CALL_ORDER, BY_THREADS, BY_FIRST_CALL, BY_WRITES, STATE_CHECKS } StateCheck;

typedef struct {
    CallbackCheck checks[STATE_CHECKS];
    bool made[STATE_CHECKS];
} StateFindings;

/* A quick test leaves out the threads if the run has only one. */
typedef enum { QUICK_TEST, THOROUGH_TEST } Effort;

#define REMOVE_STATE "remove its static or SAVE variables, and use call->work for scratch"

/* When a result changes, and the remedy. */
static const char *const FAULTS[][2] = {
    [BY_CALL_ORDER] = {"after other calls", REMOVE_STATE},
    [BY_THREADS] = {"while another thread is in the plugin",
                    REMOVE_STATE ", or set resources.threads = 1"},
    [BY_FIRST_CALL] = {"with the parameters of its first call",
                       "derivatives, sweeps and verify are wrong for a parameter that it stores, "
                       "so read call->parameters in every call"}};

static bool failed(const StateFindings *findings, StateCheck which) {
    const CallbackCheck *check = &findings->checks[which];
    return findings->made[which] && !(check->error <= check->tolerance);
}

static mss_status explain(const StateFindings *findings, StateCheck which, mss_status status,
                          Error *error) {
    const CallbackCheck *check = &findings->checks[which];
    if (which == BY_WRITES)
        return FAIL(error, status,
                    "the plugin keeps state: its callback %s writes to static memory, which all "
                    "threads share; " REMOVE_STATE,
                    check->callback);
    return FAIL(error, status,
                "the plugin keeps state: the result of its callback %s changes (by a relative "
                "%.2g) %s; %s",
                check->callback, check->error, FAULTS[which][0], FAULTS[which][1]);
}

/* A plugin may well refuse to be loaded twice, which is no fault. */
static mss_status try_fresh_copy(const Problem *problem, TestedModel subject,
                                 StateFindings *findings, Error *error) {
    mss_model_options options = model_options(problem->config);
    Model copy = {0};
    Error ignored;
    findings->made[BY_FIRST_CALL] =
        plugin_copy(problem->settings->model.plugin, &options, &copy, &ignored) == MSS_OK &&
        copy.fingerprint == problem->model.fingerprint;
    mss_status status = MSS_OK;
    if (findings->made[BY_FIRST_CALL])
        status =
            check_fresh_copy(subject, &copy.definition, &findings->checks[BY_FIRST_CALL], error);
    model_free(&copy);
    return status;
}

/* `loaded` is the static_memory_hash from before the first callback. */
static mss_status find_plugin_state(const Problem *problem, const Control *control,
                                    TestedModel subject, uint64_t loaded, Effort effort,
                                    StateFindings *findings, Error *error) {
    static const struct {
        size_t interruptions;
        double seconds;
    } LENGTHS[] = {[QUICK_TEST] = {100, 0.01}, [THOROUGH_TEST] = {2000, 1}};
    *findings = (StateFindings){.made[BY_CALL_ORDER] = true};
    TRY(check_call_order(subject, &findings->checks[BY_CALL_ORDER], error));
    if (failed(findings, BY_CALL_ORDER)) return MSS_OK; /* the others would only repeat that */
    if (effort == THOROUGH_TEST || control->threads > 1) {
        findings->made[BY_WRITES] = findings->made[BY_THREADS] = true;
        TRY(check_static_writes(subject, &problem->model, &findings->checks[BY_WRITES], error));
        Effort length = failed(findings, BY_WRITES) ? THOROUGH_TEST : effort;
        TRY(check_two_threads(subject, LENGTHS[length].interruptions, LENGTHS[length].seconds,
                              &findings->checks[BY_THREADS], error));
    }
    if (static_memory_hash(&problem->model) == loaded) return MSS_OK;
    return try_fresh_copy(problem, subject, findings, error);
}

/* For `mss check`, which fails on any state. */
static mss_status judge_plugin_state(const StateFindings *findings, Error *error) {
    for (StateCheck which = 0; which < STATE_CHECKS; which++)
        if (failed(findings, which)) return explain(findings, which, MSS_FAILED, error);
    return MSS_OK;
}

/* For a run, which is refused only if the state would change its own numbers. Where that is in
 * doubt, this lowers control->threads to one, unless the config asks for a number. */
static mss_status admit_plugin_state(const StateFindings *findings, const Settings *settings,
                                     Control *control, Error *error) {
    /* An iteration that starts from its last solution may leave this much. */
    static const double HARMLESS_CHANGE = 1e-7;
    bool slight = control->threads == 1 && findings->checks[BY_CALL_ORDER].error <= HARMLESS_CHANGE;
    for (StateCheck which = 0; which < STATE_CHECKS; which++) {
        if (!failed(findings, which)) continue;
        if (which == BY_THREADS || (which == BY_CALL_ORDER && !slight))
            return explain(findings, which, MSS_INVALID, error);
        /* A stored parameter may never be varied, and static memory may be under a lock. */
        Error warning;
        explain(findings, which, MSS_OK, &warning);
        bool cautious = which == BY_WRITES && !settings->resources.threads;
        if (cautious) control->threads = 1;
        control_report(control, MSS_WARNING, "%s%s", warning.text,
                       cautious ? ". This run takes one thread; if the writes are safe, set "
                                  "resources.threads"
                                : "");
    }
    return MSS_OK;
}

/* ---- The commands */

/* States along the start of the trajectory, which are in the model's domain. Needs only rhs. */
static mss_status states_to_check(const Problem *problem, const Control *control, double *states,
                                  size_t *count, Error *error) {
    enum { STEPS_APART = 30 };
    Propagator p = problem_propagator(problem, problem->model.parameters, control);
    size_t n = p.n;
    Integrator *integrator;
    mss_status status = p.type->open_integrator(&p, rough_integrator(false), &integrator, error);
    if (status == MSS_OK)
        status = start_state(&problem->start, p.dynamics, problem->settings->time.seed, 0, states,
                             error);
    Stretch stretch = {.duration = 100, .tolerance = ROUGH_TOLERANCE, .max_steps = STEPS_APART};
    for (*count = 1; status == MSS_OK && *count < CHECKED_STATES; ++*count) {
        copy_doubles(states + *count * n, states + (*count - 1) * n, n);
        if (p.type->integrate(integrator, &stretch, states + *count * n, error) != MSS_OK) break;
    }
    integrator_close(integrator);
    return status;
}

static mss_status report_checks(const CallbackCheck *checks, size_t count, Record *findings,
                                Error *error) {
    TextList callbacks = {0}, against = {0};
    double *errors = record_new(findings, fact_path(FACT_CHECK_ERROR), ENTRY_REALS, SHAPE(count));
    double *tolerances =
        record_new(findings, fact_path(FACT_CHECK_TOLERANCE), ENTRY_REALS, SHAPE(count));
    if (!errors || !tolerances) return OUT_OF_MEMORY(error);
    const CallbackCheck *wrong = NULL;
    for (size_t c = 0; c < count; c++) {
        list_add(&callbacks, "%s", checks[c].callback);
        list_add(&against, "%s", checks[c].against);
        errors[c] = checks[c].error;
        tolerances[c] = checks[c].tolerance;
        if (!wrong && !(errors[c] <= tolerances[c])) wrong = &checks[c];
    }
    record_list(findings, fact_path(FACT_CHECK_CALLBACK), &callbacks);
    record_list(findings, fact_path(FACT_CHECK_AGAINST), &against);
    if (!wrong) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "the callback %s is wrong: its relative error is %.2g against %s", wrong->callback,
                wrong->error, wrong->against);
}

typedef struct {
    double *states;
    size_t count;
    StateFindings state; /* none are made unless the model is a plugin */
} Examination;

/* Free the states also after a failure. */
static mss_status examine(const Problem *problem, const Control *control, Effort effort,
                          Examination *exam, Error *error) {
    Dynamics dynamics = {.model = &problem->model.definition,
                         .parameters = problem->model.parameters};
    size_t n = dynamics.model->state_size;
    bool plugin = problem->settings->model.plugin;
    uint64_t loaded = plugin ? static_memory_hash(&problem->model) : 0;
    *exam = (Examination){.states = new_doubles(CHECKED_STATES, n)};
    if (!exam->states) return OUT_OF_MEMORY(error);
    TRY(states_to_check(problem, control, exam->states, &exam->count, error));
    if (!plugin) return MSS_OK;
    TestedModel subject = {dynamics, exam->states, exam->states + (exam->count - 1) * n};
    return find_plugin_state(problem, control, subject, loaded, effort, &exam->state, error);
}

/* The differences that callbacks are compared with move each variable by its own scale. */
static mss_status check_in_own_units(const Problem *problem, const Control *control,
                                     const Examination *exam, CallbackCheck *checks, size_t *count,
                                     Error *error) {
    Propagator p = problem_propagator(problem, problem->model.parameters, control);
    SCOPED double *memory = new_doubles(2, p.n);
    if (!memory) return OUT_OF_MEMORY(error);
    p.dynamics.ties = (Ties){0};
    TRY(measure_units(&p, exam->states, memory, &p.dynamics.units, error));
    return check_model(p.dynamics, exam->states, exam->count, checks, count, error);
}

/* Tables that the first call fills are no state. u is used up. */
static mss_status watch_stepper(const Problem *problem, Propagator p, double *u,
                                StateFindings *findings, Error *error) {
    uint64_t hashes[2];
    p.duration = p.tick;
    for (size_t k = 0; k < 2; k++) {
        TRY(p.type->advance(&p, 1, &p.dynamics.parameters, u, NULL, error));
        hashes[k] = static_memory_hash(&problem->model);
    }
    findings->made[BY_WRITES] = true;
    findings->checks[BY_WRITES] =
        (CallbackCheck){"step", "its static memory", hashes[0] != hashes[1], 0};
    return MSS_OK;
}

static mss_status admit_stepper(Problem *problem, Control *control, Error *error) {
    Propagator p = problem_propagator(problem, problem->model.parameters, control);
    if (p.dynamics.model->step_many) control->threads = 1;
    StateFindings findings = {0};
    SCOPED double *u = new_doubles(2, p.n);
    if (!u) return OUT_OF_MEMORY(error);
    TRY(start_state(&problem->start, p.dynamics, problem->settings->time.seed, 0, u, error));
    if (problem->settings->model.plugin && control->threads > 1) {
        copy_doubles(u + p.n, u, p.n);
        TRY(watch_stepper(problem, p, u + p.n, &findings, error));
    }
    TRY(admit_plugin_state(&findings, problem->settings, control, error));
    return stepper_admit(&p, u, &problem->model.fingerprint, error);
}

/* Its tests have no error to show: one that fails says why. */
static mss_status check_stepper(Problem *problem, const Control *control, Record *findings,
                                Error *error) {
    const mss_model *model = &problem->model.definition;
    Control own = *control;
    mss_status status = admit_stepper(problem, &own, error);
    if (status != MSS_OK) return status == MSS_INVALID ? MSS_FAILED : status;
    CallbackCheck checks[] = {{"step", "itself, and two shorter runs", 0, 0},
                              {"step_tangent", "finite differences", 0, 0},
                              {"step_adjoint", "finite differences", 0, 0}};
    if (!model->step_tangent) checks[1] = checks[2];
    return report_checks(checks, 1 + !!model->step_tangent + !!model->step_adjoint, findings,
                         error);
}

mss_status run_check(Problem *problem, const Control *control, Record *findings, Error *error) {
    CallbackCheck checks[MOST_CHECKS + STATE_CHECKS];
    if (is_stepper(&problem->model.definition))
        return check_stepper(problem, control, findings, error);
    size_t count;
    Examination exam;
    mss_status status = examine(problem, control, THOROUGH_TEST, &exam, error);
    if (status == MSS_OK)
        status = check_in_own_units(problem, control, &exam, checks, &count, error);
    free(exam.states);
    TRY(status);
    for (StateCheck which = 0; which < STATE_CHECKS; which++)
        if (exam.state.made[which]) checks[count++] = exam.state.checks[which];
    status = report_checks(checks, count, findings, error);
    /* State also makes right derivatives look wrong, so it is named first. */
    TRY(judge_plugin_state(&exam.state, error));
    return status;
}

static mss_status require_clock(const Problem *problem, const Examination *exam, Error *error) {
    const mss_model *model = &problem->model.definition;
    size_t n = model->state_size;
    if (!model->timed) return MSS_OK;
    SCOPED double *rate = new_zeros(n, 1), *work = new_doubles(model->work_size, 1);
    if (!rate || !work) return OUT_OF_MEMORY(error);
    model->rhs(&(mss_call){model, problem->model.parameters, work}, exam->states, rate);
    double found = rate[n - 1] - (model->discrete ? exam->states[n - 1] : 0);
    if (fabs(found - 1) < 1e-9) return MSS_OK;
    return BLAME(problem->config, "model.plugin", error,
                 "the model is timed, but its last variable advances at the rate %g; make rhs "
                 "advance it by 1",
                 found);
}

mss_status admit_model(Problem *problem, Control *control, Error *error) {
    const mss_model *model = &problem->model.definition;
    if (is_stepper(model)) return admit_stepper(problem, control, error);
    if (!problem->given.model && !problem->settings->model.plugin) return MSS_OK;
    Examination exam;
    mss_status status = examine(problem, control, QUICK_TEST, &exam, error);
    if (status == MSS_OK) status = require_clock(problem, &exam, error);
    /* Nothing else tells a model in memory from the one that made a file. */
    if (status == MSS_OK && problem->given.model)
        problem->model.fingerprint =
            hash_bytes(HASH_START, exam.states, exam.count * model->state_size * sizeof(double));
    free(exam.states);
    if (status != MSS_OK || problem->given.model) return status;
    return admit_plugin_state(&exam.state, problem->settings, control, error);
}

mss_status run_compile(const Config *config, const size_t *pieces, const Control *control,
                       Record *findings, Error *error) {
    TextList paths = {0};
    EquationText text = equation_text(config, pieces);
    EquationCode code = {0};
    mss_status status = equations_translate(&text, &code, error);
    for (Isa isa = 0; status == MSS_OK && isa < ISA_COUNT; isa++) {
        char *path = NULL, *held = NULL;
        status = equations_build(code.plugin.source, isa, control, &path, error);
        if (status == MSS_OK && code.held.source)
            status = equations_build(code.held.source, isa, control, &held, error);
        if (status == MSS_OK) list_add(&paths, "%s", path);
        if (status == MSS_OK && held) list_add(&paths, "%s", held);
        free(path);
        free(held);
    }
    equation_code_free(&code);
    record_list(findings, fact_path(FACT_COMPILED_FILES), &paths);
    return status;
}
