/* Opens a job's problem, refuses what cannot be done with it, and sets the work going. */
#include "job/execution.h"

#include <math.h>

#include "config/command_line.h"
#include "job/job.h"
#include "job/model_commands.h"
#include "job/stored_data.h"
#include "job/teamwork.h"
#include "study/resolution.h"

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

static mss_status open_problem(Execution *e, const Resources *resources) {
    mss_job *job = e->job;
    control_progress(&e->control, "model", 0);
    TRY(require_equal_directions(&job->config, e->error));
    if (e->command == MSS_FIT) TRY(config_load_targets(&job->config, e->error));
    if (job->config.equations.count) TRY(data_load(job, &e->control, e->error));
    TRY(compile_if_asked(e));
    Given given = {job->has_model ? &job->model : NULL, job->initial, &e->control, job->output};
    TRY(problem_open(&e->problem, &job->config, given, e->error));
    return settle_model(e, resources);
}

static mss_status execute_fit(Execution *e, const Resources *resources) {
    if (e->job->shard.count > 1)
        return FAIL(e->error, MSS_INVALID, "a fit has no shards; spread it with mss-mpi");
    TRY(fit_open(&e->fit, &e->problem, resources, &e->control, e->error));
    if (leads(e->job->ranks)) TRY(destination_open(&e->destination, e->job, true, e->error));
    TRY(resume(e));
    return compute_and_store(e);
}

static mss_status execute(Execution *e, Resources *resources) {
    mss_job *job = e->job;
    if (leads(job->ranks) && e->command != MSS_CHECK && e->command != MSS_COMPILE)
        TRY(require_safe_outputs(job, &job->config, NULL, 0, e->error));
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
    if (e->command == MSS_FIT) return execute_fit(e, resources);
    const char *lone_work = job->ranks.last ? study_lone_work(&e->problem, e->command) : NULL;
    if (lone_work) {
        control_report(&e->control, MSS_NOTE,
                       "%s does not spread over ranks, so the other %zu stay idle", lone_work,
                       job->ranks.last);
        e->control.ranks = ALONE;
        if (!leads(job->ranks)) return MSS_OK;
    }
    TRY(study_open(&e->study, &e->problem, e->command, job->shard, resources, &e->control,
                   e->error));
    if (leads(job->ranks))
        TRY(destination_open(&e->destination, job, e->command == MSS_SOLVE, e->error));
    TRY(resume(e));
    TRY(study_forecast(&e->study, e->command, e->error));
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
                   .error = &job->error};
    mss_status status = ranks_settle(job->ranks, IN_JOB, execute(&e, &resources), &job->error);
    if (status != MSS_FAILED && warn_of_failed_calls(job, &e.problem.model, &job->error) != MSS_OK)
        status = MSS_FAILED;
    study_free(&e.study);
    fit_free(&e.fit);
    record_free(&e.earlier_findings);
    problem_free(&e.problem);
    data_arrays_free(&job->config.arrays);
    destination_close(&e.destination); /* last, since the replaced file is freed meanwhile */
    return status == MSS_OK && job->results.failed ? OUT_OF_MEMORY(&job->error) : status;
}
