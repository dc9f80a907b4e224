#include "job/model_commands.h"

#include "attractor/attractor.h"
#include "base/linalg.h"
#include "base/text.h"
#include "job/plugin_state.h"
#include "model/model.h"
#include "propagator/stepper/stepper.h"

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
    double *errors = record_new(findings, "/check/error", ENTRY_REALS, SHAPE(count));
    double *tolerances = record_new(findings, "/check/tolerance", ENTRY_REALS, SHAPE(count));
    if (!errors || !tolerances) return OUT_OF_MEMORY(error);
    const CallbackCheck *wrong = NULL;
    for (size_t c = 0; c < count; c++) {
        list_add(&callbacks, "%s", checks[c].callback);
        list_add(&against, "%s", checks[c].against);
        errors[c] = checks[c].error;
        tolerances[c] = checks[c].tolerance;
        if (!wrong && !(errors[c] <= tolerances[c])) wrong = &checks[c];
    }
    record_list(findings, "/check/callback", &callbacks);
    record_list(findings, "/check/against", &against);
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
    Attractor attractor;
    p.dynamics.ties = (Ties){0};
    mss_status status =
        attractor_init(&attractor, &(AttractorPlan){.stepper = "auto"}, &p, exam->states, error);
    if (status == MSS_OK) status = measure_scales(&attractor, error);
    if (status == MSS_OK)
        status = check_model(attractor.propagator.dynamics, exam->states, exam->count, checks,
                             count, error);
    attractor_free(&attractor);
    return status;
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
    double *u = new_doubles(2, p.n);
    mss_status status =
        u ? start_state(&problem->start, p.dynamics, problem->settings->time.seed, 0, u, error)
          : OUT_OF_MEMORY(error);
    if (status == MSS_OK && problem->settings->model.plugin && control->threads > 1) {
        copy_doubles(u + p.n, u, p.n);
        status = watch_stepper(problem, p, u + p.n, &findings, error);
    }
    if (status == MSS_OK) status = admit_plugin_state(&findings, problem->settings, control, error);
    if (status == MSS_OK) status = stepper_admit(&p, u, &problem->model.fingerprint, error);
    free(u);
    return status;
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
    double *rate = new_zeros(n, 1), *work = new_doubles(model->work_size, 1), found = NAN;
    if (rate && work) {
        model->rhs(&(mss_call){model, problem->model.parameters, work}, exam->states, rate);
        found = rate[n - 1] - (model->discrete ? exam->states[n - 1] : 0);
    }
    bool allocated = rate && work;
    free(rate);
    free(work);
    if (!allocated) return OUT_OF_MEMORY(error);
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
        char *path = NULL;
        status = equations_build(code.source, isa, control, &path, error);
        if (status == MSS_OK) list_add(&paths, "%s", path);
        free(path);
    }
    equation_code_free(&code);
    record_list(findings, "/compile/files", &paths);
    return status;
}
