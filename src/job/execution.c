/* Computes what a command needs, and checkpoints on the way. */
#include "job/execution.h"

#include <math.h>

#include "base/ranks/collect.h"
#include "config/command_line.h"
#include "job/model_commands.h"
#include "job/stored_data.h"
#include "job/teamwork.h"
#include "method/mss/shooting.h"
#include "model/command/command.h"
#include "run/forecast.h"
#include "run/gradients.h"
#include "run/problem_record.h"
#include "run/report.h"
#include "run/stages.h"
#include "run/stages/checks.h"
#include "study/lead.h"
#include "study/resolution.h"

static const Stage GOALS[] = {[MSS_SOLVE] = STAGE_ANSWER,
                              [MSS_VERIFY] = STAGE_VERIFY,
                              [MSS_SPECTRUM] = STAGE_SPECTRUM,
                              [MSS_LYAPUNOV] = STAGE_LYAPUNOV};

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
    if (e->is_study && goal == STAGE_ANSWER) {
        control_progress(&e->control, "study", 0);
        return study_advance(&e->study, e->error);
    }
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
    if (e->run.propagator.black_box) {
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
                 e->job->output ? outlook : "there is no output file to continue from");
}

static mss_status finish(Execution *e, mss_status status) {
    Occasion occasion = occasion_of(e, status);
    e->destination.facts.dear =
        e->run.propagator.black_box && !e->is_study && stage_has_work(&e->run, STAGE_SPINUP);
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

static mss_status compute_and_store(Execution *e) {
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

static mss_status check_command(const Execution *e) {
    const Config *config = &e->job->config;
    if (e->job->shard.count > 1 && (!e->is_study || e->command != MSS_SOLVE))
        return FAIL(e->error, MSS_INVALID,
                    "only a study's solve has shards; add [ensemble] or [sweep]");
    if (e->command == MSS_SPECTRUM ? e->is_study
                                   : e->command == MSS_LYAPUNOV && config->sweep.count)
        return FAIL(e->error, MSS_INVALID, "this command needs %s; remove the [sweep]%s",
                    e->command == MSS_SPECTRUM ? "one trajectory" : "one set of parameters",
                    e->command == MSS_SPECTRUM ? " and the [ensemble]" : "");
    if (e->command == MSS_SPECTRUM && plan_method(&e->run.request) != &shooting_method)
        return BLAME(config, "solver.method", e->error,
                     "the spectrum is that of multiple shooting; set this to pcg or direct");
    if (e->command == MSS_VERIFY && config->sweep.count && config->settings.verify.windows)
        return BLAME(config, "verify.windows", e->error,
                     "this needs one set of parameters; set it to no, or remove the [sweep]");
    const Settings *s = &config->settings;
    if (e->is_study && (!isnan(s->output.sample_every) || s->output.sample_length > 0))
        return BLAME(
            config, isnan(s->output.sample_every) ? "output.sample_length" : "output.sample_every",
            e->error, "a study keeps no trajectory; remove this key, or make a single run");
    if (e->command != MSS_LYAPUNOV && !e->problem.selection.parameter_count)
        return FAIL(e->error, MSS_INVALID,
                    "the model has no parameters; name one under [parameters]");
    return check_keys(&e->run.request, e->error);
}

static mss_status compile_if_asked(Execution *e) {
    if (e->command != MSS_COMPILE || !e->job->config.equations.count) return MSS_OK;
    return run_compile(&e->job->config, e->problem.pieces, &e->control, &e->job->results, e->error);
}

/* A node without a compiler goes through the same coarser models, so all are compiled. */
static mss_status settle_model(Execution *e, const Resources *resources) {
    for (Resolution resolution = {0}; e->command != MSS_CHECK;) {
        TRY(refine_histories(&resolution, &e->problem, resources, &e->control, e->error));
        if (resolution.settled) break;
        TRY(compile_if_asked(e));
    }
    return MSS_OK;
}

static mss_status forecast(Execution *e) {
    const Table *table = &e->study.table;
    if (!e->is_study) return forecast_calls(&e->run, e->goal, 1, 1, e->error);
    size_t shards = e->job->shard.count;
    return forecast_calls(&e->run, e->goal, ceil_div(run_count(table), shards),
                          ceil_div(table->points, shards), e->error);
}

static mss_status open_problem(Execution *e, const Resources *resources) {
    mss_job *job = e->job;
    control_progress(&e->control, "model", 0);
    TRY(config_check_directions(&job->config, e->error));
    if (job->config.equations.count) TRY(data_load(job, &e->control, e->error));
    TRY(compile_if_asked(e));
    if (job->existing == MSS_RESTART && same_file(job->config.settings.time.initial, job->output))
        return BLAME(&job->config, "time.initial", e->error,
                     "this is also the output, so each restart would begin from another state; "
                     "write to another file");
    Given given = {job->has_model ? &job->model : NULL, job->initial, &e->control, job->output};
    TRY(problem_open(&e->problem, &job->config, given, e->error));
    return settle_model(e, resources);
}

static mss_status execute(Execution *e, Resources *resources) {
    mss_job *job = e->job;
    /* The leader goes first, so that the others find typed equations in the cache. */
    bool waits = !leads(job->ranks) && job->config.equations.count;
    if (!waits) TRY(open_problem(e, resources));
    TRY(ranks_meet(job->ranks, e->error));
    if (waits) TRY(open_problem(e, resources));
    if (e->command == MSS_COMPILE) return MSS_OK;
    if (e->command == MSS_CHECK)
        return run_check(&e->problem, &e->control, &job->results, e->error);
    TRY(admit_model(&e->problem, &e->control, e->error));
    resources->threads = e->control.threads;
    run_init(&e->run, &e->problem, e->problem.model.parameters, 0, resources, &e->control);
    TRY(check_command(e));
    TRY(note_ignored_keys(&e->problem, &e->control, e->error));
    if (!takes_part(e)) return MSS_OK;
    TRY(e->is_study
            ? study_init(&e->study, &e->problem, job->shard, resources, &e->control, e->error)
            : require_room(&e->run, e->error));
    e->goal = GOALS[e->command];
    e->basis = e->command == MSS_LYAPUNOV ? STAGE_SPINUP : STAGE_ANSWER;
    if (leads(job->ranks)) TRY(destination_open(&e->destination, job, e->error));
    TRY(resume(e));
    if (e->run.propagator.black_box) TRY(forecast(e));
    return compute_and_store(e);
}

static mss_status refuse_stored_command(mss_job *job) {
    Text quoted = {0};
    command_quote(&quoted, job->stored_command);
    mss_status status = quoted.failed
                            ? OUT_OF_MEMORY(&job->error)
                            : FAIL(&job->error, MSS_INVALID,
                                   "%s was made with a program, and a result file never starts a "
                                   "command by itself; if you trust it, add model.command=%s",
                                   job->source, quoted.data);
    free(quoted.data);
    return status;
}

mss_status job_run(mss_job *job, mss_command command, int offered_threads) {
    const Settings *settings = &job->config.settings;
    if (job->stored_plugin && !settings->model.plugin)
        return FAIL(
            &job->error, MSS_INVALID,
            "%s was made with a plugin, and a result file never loads code by itself; if you "
            "trust it, add model.plugin=%s",
            job->source, job->stored_plugin);
    if (job->stored_command && !settings->model.command) return refuse_stored_command(job);
    Resources resources;
    TRY(agree_on_resources(job, offered_threads, &resources, &job->error));
    double wall_time = isnan(settings->output.wall_time) ? INFINITY : settings->output.wall_time;
    Execution e = {.job = job,
                   .command = command,
                   .control = {resources.threads, &job->stop, INFINITY, clock_seconds() + wall_time,
                               job->listener, job->context, job->ranks},
                   .destination = {.job = job},
                   .is_study = is_study(&job->config),
                   .error = &job->error};
    mss_status status = ranks_settle(job->ranks, IN_JOB, execute(&e, &resources), &job->error);
    if (status != MSS_FAILED && warn_of_failed_calls(&e, &job->error) != MSS_OK)
        status = MSS_FAILED;
    sweep_check_free(&e.sweep_check);
    study_free(&e.study);
    run_free(&e.run);
    problem_free(&e.problem);
    data_arrays_free(&job->config.arrays);
    destination_close(&e.destination); /* last, since the replaced file is freed meanwhile */
    return status == MSS_OK && job->results.failed ? OUT_OF_MEMORY(&job->error) : status;
}
