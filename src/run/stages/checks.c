#include "run/stages/checks.h"

#include <math.h>

#include "diagnostics/windows.h"
#include "estimate/differences/brute_force.h"
#include "estimate/differences/thresholds.h"
#include "run/report.h"

/* How much costlier a step is than Cost.work has it, as measured on the calibration systems: twice
 * for a large state, and more again for equations with many operations. */
static double effort_of(const Model *model) {
    static const double USUAL_OPERATIONS = 10; /* for each variable */
    double n = (double)model->definition.state_size;
    return fmax(2 * (n + 2), (n + 6) / 2 + model->operations / USUAL_OPERATIONS) / (n + 6);
}

static CheckPlan plan_check(const Run *run, Patience patience, double work) {
    return (CheckPlan){patience,
                       work / effort_of(&run->problem->model),
                       .memory = run->request.resources.memory,
                       .step = run->problem->settings->verify.step,
                       .trajectories = BATCH_SIZE,
                       .accuracy = NAN,
                       .run_segments = run->segment_count};
}

static mss_status check(Run *run, CheckPlan *plan, const char *group, Error *error) {
    const Selection *selection = &run->problem->selection;
    plan->sensitivities = run->shadowing;
    plan->errors = run->shadowing + selection->objective_count * selection->parameter_count;
    return brute_force(&run->attractor, run->problem->settings->time.seed, selection, plan, group,
                       &run->findings, error);
}

/* The least that a run costs, in segments of a batch: a lone trajectory in finer steps, and some
 * tangents along it. It is the same for every solver, so a check outlives a change of those. */
static double run_cost(const Run *run, const Times *times) {
    enum { FEWEST_TANGENTS = 32 };
    static const double TRAJECTORY = 1.5, TANGENT = 1.5 / BATCH_SIZE;
    double tangents = (double)size_min(run->propagator.n, FEWEST_TANGENTS);
    return (double)times->segment_count * (TRAJECTORY + TANGENT * tangents);
}

/* What a stepper's steps cost is unknown. So its check takes as many as a typical run, but at least
 * enough for one difference by each of a few parameters. */
static void budget_stepper(const Run *run, size_t segment_count, double factor, CheckPlan *plan) {
    enum { USUAL_MODES = 14 };
    size_t parameters = size_min(run->problem->selection.parameter_count, MOST_ONE_AT_A_TIME);
    double integrations =
        (double)(segment_count * (2 + parameters + size_min(run->propagator.n, USUAL_MODES)));
    plan->work = 0;
    plan->segment_budget =
        factor * fmax(integrations / BATCH_SIZE, 2.0 * (double)parameters * SHORTEST_STEPPER_CHECK);
}

static mss_status plan_quick(const Run *run, CheckPlan *plan, Error *error) {
    Times times;
    TRY(plan_times(run->problem->config, &run->propagator, run->attractor.propagator.duration,
                   &times, error));
    *plan = plan_check(run, QUICK, QUICK_WORK);
    plan->segment_budget = QUICK_RUNS * run_cost(run, &times);
    if (run->propagator.costly_calls) budget_stepper(run, times.segment_count, 1, plan);
    return MSS_OK;
}

static CheckPlan plan_verify(const Run *run) {
    const Settings *s = run->problem->settings;
    bool many = run->problem->selection.parameter_count > MOST_ONE_AT_A_TIME;
    CheckPlan plan = plan_check(run, PATIENT, VERIFY_WORK * (many ? MANY_PARAMETERS_SHARE : 1));
    plan.trajectories = s->verify.trajectories;
    plan.segments = segments_in(&run->attractor.propagator, s->verify.horizon, 0);
    plan.accuracy = s->verify.accuracy;
    if (run->propagator.costly_calls)
        budget_stepper(run, run->segment_count, STEPPER_VERIFY_RUNS, &plan);
    return plan;
}

mss_status check_calls(const Run *run, Stage stage, CallCount *count, Error *error) {
    enum { STARTS = 2 * (BATCH_SIZE - 1) };
    CheckPlan plan = plan_verify(run);
    if (stage == STAGE_QUICK) TRY(plan_quick(run, &plan, error));
    Replicas replicas = {&run->attractor, run->attractor.propagator, .settling = NUDGE_SEGMENTS};
    Design design = outline_check(&replicas, &run->problem->selection, &plan);
    double probes = design.length ? (double)probe_count(&design) : 0;
    double longest = fmax(
        floor(LONGEST_CALL / (double)tick_count(&run->propagator, replicas.propagator.duration)),
        1);
    double pieces = ceil((double)design.length / fmin((double)design.round, longest)) + 1;
    *count = (CallCount){probes * (STARTS + BATCH_SIZE * pieces),
                         probes * (0.6 * STARTS + BATCH_SIZE * (double)design.length)};
    return MSS_OK;
}

mss_status quick_compute(Run *run, Error *error) {
    CheckPlan plan;
    TRY(plan_quick(run, &plan, error));
    return check(run, &plan, QUICK_GROUP, error);
}

mss_status quick_load(Run *run, Reuse *reuse, Progress *progress) {
    bool follows_answer = record_has_group(reuse->record, QUICK_GROUP "directions/");
    if (follows_answer && reuse->changes & RESULT_CHANGES) return MSS_OK;
    record_include(&run->findings, QUICK_GROUP, reuse->record, QUICK_GROUP, true);
    if (has_evidence(&run->findings, QUICK_GROUP)) *progress = DONE;
    return run->findings.failed ? OUT_OF_MEMORY(reuse->error) : MSS_OK;
}

static mss_status find_windows(const Run *run, const Replicas *replicas, Estimate *means,
                               Record *windows, Error *error) {
    const Selection *selection = &run->problem->selection;
    Shape shape = SHAPE(WINDOW_LENGTHS, selection->objective_count, selection->parameter_count);
    double *lengths = record_new(windows, "/length", ENTRY_REALS, SHAPE(WINDOW_LENGTHS));
    double *magnitudes = record_new(windows, "/magnitude", ENTRY_REALS, shape);
    if (!means || !lengths || !magnitudes) return OUT_OF_MEMORY(error);
    for (int k = 0; k < WINDOW_LENGTHS; k++)
        lengths[k] = ldexp(run->attractor.propagator.duration, k);
    TRY(window_sensitivities(replicas, selection, means, magnitudes, error));
    record_estimates(windows, "/mean", "/standard_error", shape, means);
    return MSS_OK;
}

static mss_status make_windows(Run *run, Record *windows, Error *error) {
    const Selection *selection = &run->problem->selection;
    Replicas replicas;
    Estimate *means = new_array(selection->objective_count * selection->parameter_count,
                                WINDOW_LENGTHS * sizeof *means);
    mss_status status = replicas_init(&replicas, &run->attractor, run->problem->settings->time.seed,
                                      &run->findings, VERIFY_GROUP PENDING_GROUP, error);
    if (status == MSS_OK) status = find_windows(run, &replicas, means, windows, error);
    free(means);
    replicas_free(&replicas);
    return status;
}

/* The windows come first, since the end of the check replaces the whole group. */
mss_status verify_compute(Run *run, Error *error) {
    CheckPlan plan = plan_verify(run);
    Record windows = {0};
    mss_status status =
        run->problem->settings->verify.windows ? make_windows(run, &windows, error) : MSS_OK;
    if (status == MSS_OK) status = check(run, &plan, VERIFY_GROUP, error);
    if (status == MSS_OK) record_absorb(&run->findings, VERIFY_GROUP "windows/", &windows);
    record_free(&windows);
    return status;
}
