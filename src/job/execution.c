/* Opens a job's problem, refuses what cannot be done with it, and sets the work going. */
#include "job/execution.h"

#include <math.h>

#include "base/isa.h"
#include "base/linalg.h"
#include "config/command_line.h"
#include "model/command/command.h"
#include "study/problem_record.h"
#include "study/resolution.h"
#include "study/upgrade.h"

/* ---- What several ranks must agree on, and tell each other. */

static mss_status require_same(Ranks ranks, const char *text, const char *complaint, Error *error) {
    double hash = (double)(hash_bytes(HASH_START, text, strlen(text)) >> 12),
           range[] = {hash, -hash};
    TRY(ranks_least(ranks, 2, range, error));
    return range[0] == -range[1] ? MSS_OK : FAIL(error, MSS_INVALID, "%s", complaint);
}

static mss_status require_alike(const mss_job *job, Error *error) {
    SCOPED char *config = config_write(&job->config);
    SCOPED char *machine =
        format_string("%s %s %s", MSS_VERSION, isa_names[isa_best()], linalg_kernels());
    if (!config || !machine) return OUT_OF_MEMORY(error);
    TRY(require_same(job->ranks, config,
                     "the ranks have different configs; give each the same arguments, and "
                     "a folder that all nodes share",
                     error));
    return require_same(
        job->ranks, machine,
        "the ranks have different processors or releases, and would round differently; use one "
        "kind of node, or set MSS_ISA and OPENBLAS_CORETYPE to what all of them have",
        error);
}

/* The threads and the memory of one rank. It fails unless all have the same config, release and
 * kind of processor, without which their bits would differ. */
static mss_status agree_on_resources(const mss_job *job, int offered_threads, Resources *resources,
                                     Error *error) {
    const Settings *s = &job->config.settings;
    /* Each call of a program has a thread that waits for it. */
    size_t threads = s->model.calls ? s->model.calls : s->resources.threads;
    if (!job->ranks.last) {
        *resources = find_resources(threads, s->resources.memory, offered_threads);
        return MSS_OK;
    }
    /* The key is the budget of all ranks together, and a machine's limits hold for those on it. */
    double neighbours = (double)job->ranks.meetings->neighbours;
    *resources =
        find_resources(threads, s->resources.memory / (double)rank_count(job->ranks) * neighbours,
                       offered_threads);
    resources->memory /= neighbours;
    TRY(require_alike(job, error));
    return ranks_least(job->ranks, 1, &resources->memory, error);
}

/* The check and the survey go on without a call that fails, which must not pass unseen. */
static mss_status warn_of_failed_calls(const mss_job *job, const Model *model, Error *error) {
    const char *first;
    size_t count = command_failures(model, &first);
    SCOPED_BY(text_free) Text firsts = {0};
    if (count) text_append(&firsts, first, strlen(first) + 1);
    TRY(ranks_total(job->ranks, &count, error));
    TRY(ranks_join(job->ranks, &firsts, error));
    Control listener = listener_of(job);
    if (count)
        control_report(&listener, MSS_WARNING,
                       "%zu call(s) failed, and the run went on without them. In the first, %s",
                       count, firsts.data);
    return MSS_OK;
}

/* ---- What a job takes over from an earlier file. */

static void note_reuse(const Execution *e, const char *path, const Reuse *reuse) {
    SCOPED_BY(text_free) Text text = {0};
    for (size_t i = 0; i < reuse->reused.count; i++)
        text_printf(&text, "%s%s", i ? ", " : "", reuse->reused.items[i]);
    if (text.length && !text.failed)
        control_report(&e->control, MSS_NOTE, "reused from %s: %s", path, text.data);
    else
        control_report(&e->control, MSS_NOTE, "nothing is reused from %s%s", path,
                       reuse->changes & AFFECTS_PHYSICS ? ", whose model or trajectory differs"
                                                        : "");
}

/* problem_changes has checked the entry's shape. */
static bool same_config(const Execution *e, const Record *previous) {
    SCOPED char *text = config_write(e->problem.config);
    return text && strcmp(text, record_find(previous, "/config")->texts.items[0]) == 0;
}

static void note_facts(Execution *e, const Record *previous, const Reuse *reuse) {
    FileFacts *facts = &e->destination.facts;
    Reach reach = reach_of(e);
    bool other_answer = reach < REACHED_ANSWER && record_find(previous, "/result/shares");
    bool loses = reuse->loses_work || reuse->changes & AFFECTS_PHYSICS ||
                 (other_answer && e->command == MSS_LYAPUNOV);
    facts->file = loses ? OTHER_WORK : TAKEN_OVER;
    facts->file_reach = other_answer ? REACHED_SOLVE : reach;
    facts->news = !same_config(e, previous);
    const char *group = command_group(e->command);
    if (group) record_include(&e->earlier_findings, group, previous, group, true);
    if (group) record_remove(&e->earlier_findings, path_in(group, WORK_GROUP).text);
}

/* Other data make another model, wherever their files lie. */
static mss_status compare_data(const Execution *e, const char *path, const Record *previous,
                               Reuse *reuse) {
    SCOPED_BY(record_free) Record now = {0};
    data_save(&e->job->config.arrays, &now);
    if (now.failed) return OUT_OF_MEMORY(e->error);
    if (same_data(&now, previous)) return MSS_OK;
    reuse->changes |= AFFECTS_PHYSICS;
    control_report(&e->control, MSS_NOTE, "the arrays under [data] differ from those in %s", path);
    return MSS_OK;
}

static mss_status take_over(Execution *e, const char *path, Record *previous, Reuse *reuse) {
    if (e->command != MSS_FIT && record_has_group(previous, GROUP_FIT))
        return FAIL(e->error, MSS_INVALID,
                    "%s holds a fit; show or continue it with `mss fit`, or start from the config",
                    path);
    TRY(problem_changes(&e->problem, previous, &reuse->changes, e->error));
    TRY(compare_data(e, path, previous, reuse));
    if (e->command == MSS_FIT) {
        TRY(fit_resume(&e->fit, previous, reuse, e->error));
    } else {
        TRY(upgrade_record(previous, &e->problem, reuse, e->error));
        TRY(study_resume(&e->study, previous, reuse, e->error));
    }
    note_reuse(e, path, reuse);
    size_t retried =
        e->command == MSS_SOLVE && !e->destination.read_only ? study_retry(&e->study) : 0;
    if (retried) control_report(&e->control, MSS_NOTE, "trying %zu failed run(s) again", retried);
    if (same_file(path, e->job->output)) note_facts(e, previous, reuse);
    return e->earlier_findings.failed ? OUT_OF_MEMORY(e->error) : MSS_OK;
}

/* No long work starts that could not be stored. */
static mss_status admit_read_only(const Execution *e) {
    if (reach_of(e) < REACHED_ANSWER) {
        *e->error = e->destination.refusal;
        return MSS_FAILED;
    }
    control_report(&e->control, MSS_NOTE, "%s cannot be written now, and stays as it is",
                   e->job->output);
    return MSS_OK;
}

/* Takes over what the job's earlier file still offers, and notes the facts of that file. */
static mss_status resume(Execution *e) {
    const mss_job *job = e->job;
    bool *read_only = &e->destination.read_only;
    bool restart = *read_only || (job->existing == MSS_RESTART && e->destination.output &&
                                  output_exists(e->destination.output));
    TRY(ranks_broadcast(e->control.ranks, 0, sizeof *read_only, read_only, e->error));
    TRY(ranks_broadcast(e->control.ranks, 0, sizeof restart, &restart, e->error));
    const char *path = restart ? job->output : job->source;
    /* Only a continued run must finish a unit of work whatever its wall time, to get further. */
    if (!path) {
        e->problem.model.log->admitted = 0;
        return MSS_OK;
    }
    control_progress(&e->control, "reading", 0);
    destination_inherit(&e->destination, path);
    SCOPED_BY(record_free) Record previous = {0};
    Reuse reuse = {0};
    mss_status status = store_read(path, "/", &previous, e->error);
    if (status == MSS_OK) {
        status = take_over(e, path, &previous, &reuse);
        if (status == MSS_FAILED) error_prefix(e->error, "%s", path);
    }
    list_free(&reuse.reused);
    return status == MSS_OK && *read_only && leads(job->ranks) ? admit_read_only(e) : status;
}

/* ---- The job. */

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
    SCOPED_BY(text_free) Text quoted = {0};
    command_quote(&quoted, job->stored_command);
    if (quoted.failed) return OUT_OF_MEMORY(&job->error);
    return FAIL(&job->error, MSS_INVALID,
                "%s was made with a program, and a result file never starts a "
                "command by itself; if you trust it, add model.command=%s",
                job->source, quoted.data);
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
