/* Computes what a command needs, checkpoints on the way, and stores the outcome. */
#include "job/execution.h"

#include <math.h>

#include "base/ranks/collect.h"
#include "job/results.h"
#include "job/stored_data.h"
#include "job/teamwork.h"
#include "run/gradients.h"
#include "run/problem_record.h"
#include "run/report.h"
#include "run/stages.h"
#include "run/stages/checks.h"
#include "study/lead.h"

static mss_status gather(const Execution *e, Record *record, Error *error) {
    problem_save(&e->problem, record);
    data_save(&e->job->config.arrays, record);
    if (e->is_study) {
        study_save(&e->study, record);
        record_include(record, "/", &e->run.findings, "/", false);
        if (e->goal != STAGE_ANSWER && !stage_done(&e->run, e->goal))
            lead_save(&e->run, LEAD_GROUP, record);
    } else {
        run_save(&e->run, record);
        run_report(&e->run, record);
    }
    return add_gradients(record, error);
}

static Reach run_reach(const Run *run) {
    return stage_done(run, STAGE_ANSWER)          ? REACHED_ANSWER
           : stage_has_work(run, STAGE_SOLVE)     ? REACHED_SOLVE
           : stage_done(run, STAGE_LINEARISATION) ? REACHED_OPERATOR
                                                  : REACHED_LITTLE;
}

typedef struct {
    Execution *e;
    Fate fate;
    bool last;
} Write;

/* After the last write the job gets its results, even if that write fails. */
static mss_status write_whole(void *context, const Record *record, Error *error) {
    const Write *write = context;
    Execution *e = write->e;
    mss_status written = destination_write(&e->destination, write->fate, run_reach(&e->run), record,
                                           &e->control, error);
    if (!write->last) return written;
    mss_status published = publish(e->job, record, &e->control, error);
    if (written == MSS_OK) written = destination_settle(&e->destination, error);
    return published == MSS_OK ? written : published;
}

/* Only the leader has the file, and so only its fate counts. */
static mss_status store(Execution *e, Occasion occasion, Error *error) {
    Write write = {e, destination_fate(&e->destination, occasion, run_reach(&e->run)),
                   occasion != AT_CHECKPOINT};
    control_progress(&e->control, "writing", 0);
    Record record = {0};
    mss_status status = ranks_settle(e->control.ranks, IN_STAGE, gather(e, &record, error), error);
    if (occasion == ON_COMPLETION && !e->is_study) run_forget(&e->run, &record);
    if (status == MSS_OK)
        status = use_whole_record(e->control.ranks, e->run.segments.split, &record, ACTIVE_GROUP,
                                  write_whole, &write, error);
    record_free(&record);
    return status;
}

/* A check is set against the results so far, which may be a study's. */
static mss_status check_results(Execution *e, Stage goal, Record *results) {
    const Selection *selection = &e->problem.selection;
    TRY(gather(e, results, e->error));
    if (e->job->config.sweep.count) {
        e->run.progress[goal] = UNDER_WAY;
        TRY(sweep_check_advance(&e->sweep_check, &e->study, results, &e->run.findings, e->error));
        e->run.progress[goal] = DONE;
        return MSS_OK;
    }
    Shape shape = SHAPE(selection->objective_count, selection->parameter_count);
    const double *sensitivities, *errors;
    TRY(record_get(results, "/result/sensitivity", shape, &sensitivities, e->error));
    TRY(record_get(results, "/result/standard_error", shape, &errors, e->error));
    TRY(run_set_shadowing(&e->run, sensitivities, errors, e->error));
    return run_advance(&e->run, goal, e->error);
}

/* The answer of a study is that of all its runs, with their quick checks. */
static mss_status advance(Execution *e, Stage goal) {
    if (e->is_study && goal == STAGE_ANSWER) return study_advance(&e->study, e->error);
    if (goal > STAGE_ANSWER) e->destination.facts.news = true;
    if (goal != STAGE_QUICK && goal != STAGE_VERIFY) return run_advance(&e->run, goal, e->error);
    Record results = {0};
    mss_status status = check_results(e, goal, &results);
    record_free(&results);
    return status;
}

static mss_status complete(Execution *e, Stage goal) {
    enum { WORK_PER_WRITE = 30 }; /* keeps checkpoints under a few per cent of the time */
    double every = e->job->output ? e->problem.settings->output.checkpoint_every : INFINITY;
    for (bool expired;;) {
        double interval = every > 0 ? fmax(every, WORK_PER_WRITE * e->destination.last_seconds) : 0;
        TRY(ranks_broadcast(e->control.ranks, 0, sizeof interval, &interval, e->error));
        e->control.pause_at = fmin(e->control.deadline, clock_seconds() + interval);
        mss_status status = ranks_settle(e->control.ranks, IN_TURN, advance(e, goal), e->error);
        if (status != MSS_STOPPED || run_stalled(&e->run)) return status;
        TRY(any_expired(e, &expired));
        if (expired) return status;
        TRY(store(e, AT_CHECKPOINT, e->error));
    }
}

static mss_status complete_basis(Execution *e) {
    /* A file with its answer may lack the operator. No checkpoint could replace that file while the
     * operator is built again, so this is not paused. */
    if (!e->is_study && e->destination.facts.file_reach == REACHED_ANSWER)
        TRY(run_advance(&e->run, STAGE_ANSWER, e->error));
    TRY(complete(e, e->basis));
    if (stage_done(&e->run, STAGE_ANSWER) && !stage_done(&e->run, STAGE_SAMPLE))
        TRY(complete(e, STAGE_SAMPLE));
    bool unchecked = !e->is_study && e->basis == STAGE_ANSWER && !stage_done(&e->run, STAGE_QUICK);
    return unchecked && wants_quick_check(e->problem.settings) ? complete(e, STAGE_QUICK) : MSS_OK;
}

/* An answer is stored before an analysis starts, which may fail or take long. */
static mss_status analyse(Execution *e) {
    if (e->basis == STAGE_ANSWER) TRY(store(e, AT_CHECKPOINT, e->error));
    return complete(e, e->goal);
}

static Occasion occasion_of(const Execution *e, mss_status status) {
    if (status == MSS_OK || (status == MSS_STOPPED && run_stalled(&e->run))) return ON_COMPLETION;
    return status == MSS_STOPPED ? ON_INTERRUPTION : status == MSS_FAILED ? ON_FAILURE : ON_REFUSAL;
}

static mss_status deliver(Execution *e, Occasion occasion, Error *error) {
    mss_status status = store(e, occasion, error);
    if (e->run.propagator.costly_calls) {
        const StepperLog *log = e->problem.model.log;
        record_copy(&e->job->results, "/timing/calls", SHAPE(2),
                    (double[]){(double)log->calls, (double)log->steps});
    }
    if (!e->is_study) run_timing(&e->run, e->destination.seconds, &e->job->results);
    return status;
}

static void explain_stop(const Execution *e, const char *outlook) {
    error_format(e->error, "stopped %s; %s",
                 control_stopped(&e->control) ? "on request" : "at the wall time",
                 e->destination.read_only ? "the file stays as it was"
                 : e->job->output         ? outlook
                                          : "there is no output file to continue from");
}

static mss_status finish(Execution *e, mss_status status) {
    Occasion occasion = occasion_of(e, status);
    e->destination.facts.dear =
        e->run.propagator.costly_calls && !e->is_study && stage_has_work(&e->run, STAGE_SPINUP);
    Fate fate = destination_fate(&e->destination, occasion, run_reach(&e->run));
    bool left =
        fate == LEAVE_FILE && (occasion >= ON_FAILURE || !stage_done(&e->run, STAGE_ANSWER));
    TRY(ranks_broadcast(e->control.ranks, 0, sizeof left, &left, e->error));
    if (left) {
        if (occasion != ON_FAILURE) TRY(destination_settle(&e->destination, e->error));
        if (occasion == ON_INTERRUPTION) explain_stop(e, "the file keeps its answer");
        return status;
    }
    Error write_error;
    if (deliver(e, occasion, &write_error) != MSS_OK) {
        if (occasion != ON_FAILURE) *e->error = write_error;
        return MSS_FAILED;
    }
    if (occasion == ON_INTERRUPTION)
        explain_stop(e, "the checkpoint is written, and a restart continues it");
    return status;
}

static size_t unconverged_runs(const Execution *e) {
    return count_share(&e->study.table, e->job->shard.index, e->job->shard.count, RUN_UNCONVERGED);
}

/* Scripts submit a shard for as long as it stops, so one that can get no further must fail. */
static mss_status judge_study(const Execution *e, size_t unconverged_before) {
    Shard shard = e->job->shard;
    if (shard.count == 1 || !unconverged_before)
        return table_verdict(&e->study.table, shard.index, shard.count, e->error);
    return FAIL(e->error, MSS_FAILED,
                "%zu of this shard's runs did not converge, and a restart with the same settings "
                "cannot help; raise solver.max_iterations",
                unconverged_runs(e));
}

mss_status compute_and_store(Execution *e) {
    size_t unconverged = unconverged_runs(e);
    mss_status status = complete_basis(e), verdict = MSS_OK;
    if (status == MSS_OK && e->is_study && e->basis == STAGE_ANSWER)
        verdict = judge_study(e, unconverged);
    if (status == MSS_OK && verdict == MSS_OK && e->goal != e->basis) status = analyse(e);
    status = finish(e, ranks_settle(e->control.ranks, IN_COMMAND, status, e->error));
    /* An earlier run's findings stay in the file, and must not pass for those of this one. */
    if (STAGES[e->goal].findings && !stage_done(&e->run, e->goal))
        record_remove(&e->job->results, STAGES[e->goal].findings);
    return status == MSS_OK ? verdict : status;
}
