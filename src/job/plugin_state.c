#include "job/plugin_state.h"

#include "model/model.h"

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

mss_status find_plugin_state(const Problem *problem, const Control *control, TestedModel subject,
                             uint64_t loaded, Effort effort, StateFindings *findings,
                             Error *error) {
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

mss_status judge_plugin_state(const StateFindings *findings, Error *error) {
    for (StateCheck which = 0; which < STATE_CHECKS; which++)
        if (failed(findings, which)) return explain(findings, which, MSS_FAILED, error);
    return MSS_OK;
}

mss_status admit_plugin_state(const StateFindings *findings, const Settings *settings,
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
