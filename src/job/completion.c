/* Computes what a command needs, checkpoints on the way, and stores the outcome. */
#include <math.h>

#include "base/collect.h"
#include "base/outputs.h"
#include "equations/graph/grid.h"
#include "job/execution.h"
#include "model/builtin/builtin.h"
#include "study/problem_record.h"

/* ---- Writing. */

typedef struct {
    Execution *e;
    Occasion occasion;
} Write;

static Fate fate_now(Execution *e, Occasion occasion) {
    e->destination.facts.news |= atomic_exchange(&e->study.news, false) || e->fit.news;
    e->fit.news = false;
    return destination_fate(&e->destination, occasion, reach_of(e));
}

/* After the last write the job gets its results, even if that write fails. */
static mss_status write_whole(void *context, const Record *record, Error *error) {
    const Write *write = context;
    Execution *e = write->e;
    const char *group = command_group(e->command);
    if (group && loses_findings(&e->earlier_findings, record, group)) {
        e->destination.facts.file = OTHER_WORK;
        record_free(&e->earlier_findings);
    }
    mss_status written = destination_write(&e->destination, fate_now(e, write->occasion),
                                           reach_of(e), record, error);
    if (write->occasion == AT_CHECKPOINT) return written;
    mss_status published = publish(e->job, record, &e->control, error);
    return published == MSS_OK ? written : published;
}

/* Of the nodes, if the state is one field on a line whose walls are those of the config. */
static void save_positions(const Problem *problem, Record *record) {
    const mss_model *model = &problem->model.definition;
    const Settings *s = problem->settings;
    bool typed = problem->config->equations.count,
         ks = !s->model.plugin && !s->model.command && strcmp(model->name, "ks") == 0;
    if (model->grid_nodes != model->state_size || problem->given.model ||
        !(typed ? !problem->config->boundaries.count && s->model.n == model->grid_nodes : ks))
        return;
    bool at_face = s->model.boundary == BOUNDARY_ZERO_FLUX;
    Axis axis = {.n = (long)model->grid_nodes,
                 .length = s->model.length > 0 ? s->model.length : 0,
                 .periodic = s->model.boundary == BOUNDARY_PERIODIC,
                 .at_face = {at_face, at_face}};
    double spacing = typed ? axis_spacing(&axis) : ((const OneField *)model->data)->spacing;
    double first = typed ? axis_margin(&axis, LOW) : 1;
    double *x = record_new(record, "/model/positions", ENTRY_REALS, SHAPE(model->grid_nodes));
    for (size_t i = 0; x && i < model->grid_nodes; i++) x[i] = (first + (double)i) * spacing;
}

/* Only the leader has the file. */
static mss_status store(Execution *e, Occasion occasion, Error *error) {
    control_progress(&e->control, "writing", 0);
    SCOPED_BY(record_free) Record record = {0};
    problem_save(&e->problem, &record);
    save_positions(&e->problem, &record);
    data_save(&e->job->config.arrays, &record);
    mss_status status = e->command == MSS_FIT ? fit_store(&e->fit, &record, error)
                                              : study_store(&e->study, &record, error);
    TRY(ranks_settle(e->control.ranks, IN_STAGE, status, error));
    const Run *run = single_run(&e->study);
    return use_whole_record(e->control.ranks,
                            run ? run->estimators[FIRST_ESTIMATOR]->split : (Split){0}, &record,
                            ACTIVE_GROUP, write_whole, &(Write){e, occasion}, error);
}

/* These are never stored, so that equal runs give equal files. */
static void publish_timing(const Execution *e) {
    Record *results = &e->job->results;
    const StepperLog *log = e->problem.model.log;
    if (is_stepper(&e->problem.model.definition))
        record_copy(results, fact_path(FACT_CALLS), SHAPE(2),
                    (double[]){(double)log->calls, (double)log->steps});
    const Run *run = single_run(&e->study);
    if (!run) return;
    StageClock clock = run->clock;
    stage_add(&clock, "writing", e->destination.seconds);
    record_texts(results, fact_path(FACT_STAGES), clock.names, clock.count);
    record_copy(results, fact_path(FACT_SECONDS), SHAPE(clock.count), clock.seconds);
}

/* ---- Computing. */

/* Only other settings would let it go on. */
static bool is_stalled(const Execution *e) {
    return e->command == MSS_FIT ? is_out_of_steps(&e->fit) : study_stalled(&e->study);
}

/* Whether the wall time has come on any rank, or a request to stop, which it passes on to all. */
static mss_status any_expired(mss_job *job, const Control *control, bool *expired, Error *error) {
    double going[] = {!control_stopped(control), !control_expired(control)};
    TRY(ranks_least(control->ranks, 2, going, error));
    if (going[0] == 0) job->stop = 1;
    *expired = going[1] == 0;
    return MSS_OK;
}

/* Does the work of one command, with a checkpoint at each pause. */
static mss_status complete(Execution *e, mss_command command) {
    enum { WORK_PER_WRITE = 30 }; /* keeps checkpoints under a few per cent of the time */
    double every = e->job->output ? e->problem.settings->output.checkpoint_every : INFINITY;
    for (bool expired;;) {
        double interval = every > 0 ? fmax(every, WORK_PER_WRITE * e->destination.last_seconds) : 0;
        TRY(ranks_broadcast(e->control.ranks, 0, sizeof interval, &interval, e->error));
        e->control.pause_at = fmin(e->control.deadline, clock_seconds() + interval);
        mss_status status = command == MSS_SOLVE ? study_solve(&e->study, e->error)
                            : command == MSS_FIT ? fit_search(&e->fit, e->error)
                                                 : study_request(&e->study, command, e->error);
        status = ranks_settle(e->control.ranks, IN_TURN, status, e->error);
        if (status != MSS_STOPPED || is_stalled(e)) return status;
        TRY(any_expired(e->job, &e->control, &expired, e->error));
        if (expired) return status;
        TRY(store(e, AT_CHECKPOINT, e->error));
    }
}

static Occasion occasion_of(const Execution *e, mss_status status) {
    if (status == MSS_OK || (status == MSS_STOPPED && is_stalled(e))) return ON_COMPLETION;
    return status == MSS_STOPPED ? ON_INTERRUPTION : status == MSS_FAILED ? ON_FAILURE : ON_REFUSAL;
}

static void explain_stop(const Execution *e) {
    error_format(e->error, "stopped %s; %s",
                 control_stopped(&e->control) ? "on request" : "at the wall time",
                 e->destination.read_only ? "the file stays as it was"
                 : e->job->output         ? "the checkpoint is written, and a restart continues it"
                                          : "there is no output file to continue from");
}

static mss_status finish(Execution *e, mss_status status) {
    Occasion occasion = occasion_of(e, status);
    bool left = occasion >= ON_FAILURE && fate_now(e, occasion) == LEAVE_FILE;
    TRY(ranks_broadcast(e->control.ranks, 0, sizeof left, &left, e->error));
    if (left) return status;
    Error write_error;
    mss_status written = store(e, occasion, &write_error);
    publish_timing(e);
    if (written != MSS_OK) {
        if (occasion != ON_FAILURE) *e->error = write_error;
        return MSS_FAILED;
    }
    if (occasion == ON_INTERRUPTION) explain_stop(e);
    return status;
}

/* Scripts submit a shard for as long as it stops, so one that can get no further must fail. */
static mss_status judge_runs(const Execution *e, size_t unconverged_before) {
    const Study *study = &e->study;
    if (study->shard.count == 1 || !unconverged_before)
        return results_status(&study->results, study->shard, e->error);
    return FAIL(e->error, MSS_FAILED,
                "%zu of this shard's runs did not converge, and a restart with the same settings "
                "cannot help; raise solver.max_iterations",
                count_runs(&study->results, study->shard, RUN_UNCONVERGED));
}

mss_status compute_and_store(Execution *e) {
    if (e->command == MSS_FIT)
        return finish(e,
                      ranks_settle(e->control.ranks, IN_COMMAND, complete(e, MSS_FIT), e->error));
    size_t unconverged = count_runs(&e->study.results, e->study.shard, RUN_UNCONVERGED);
    const char *group = command_group(e->command);
    mss_status status = MSS_OK, runs = MSS_OK;
    if (e->command != MSS_LYAPUNOV) {
        status = complete(e, MSS_SOLVE);
        if (status == MSS_OK) runs = judge_runs(e, unconverged);
        /* The answer is stored first, since what follows may fail or take long. */
        if (status == MSS_OK && runs == MSS_OK && group) status = store(e, AT_CHECKPOINT, e->error);
    }
    if (status == MSS_OK && runs == MSS_OK && group) status = complete(e, e->command);
    status = ranks_settle(e->control.ranks, IN_COMMAND, status, e->error);
    bool whole = status == MSS_OK && runs == MSS_OK;
    status = finish(e, status);
    /* An earlier run's findings stay in the file, and must not pass for those of this one. */
    if (group && !whole) record_remove(&e->job->results, group);
    return status == MSS_OK ? runs : status;
}
