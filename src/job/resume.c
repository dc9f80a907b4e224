/* What a job takes over from an earlier file. */
#include "job/execution.h"

#include "job/stored_data.h"
#include "study/problem_record.h"
#include "study/upgrade.h"

static void note_reuse(const Execution *e, const char *path, const Reuse *reuse) {
    Text text = {0};
    for (size_t i = 0; i < reuse->reused.count; i++)
        text_printf(&text, "%s%s", i ? ", " : "", reuse->reused.items[i]);
    if (text.length && !text.failed)
        control_report(&e->control, MSS_NOTE, "reused from %s: %s", path, text.data);
    else
        control_report(&e->control, MSS_NOTE, "nothing is reused from %s%s", path,
                       reuse->changes & AFFECTS_PHYSICS ? ", whose model or trajectory differs"
                                                        : "");
    free(text.data);
}

/* problem_changes has checked the entry's shape. */
static bool same_config(const Execution *e, const Record *previous) {
    char *text = config_write(e->problem.config);
    bool same = text && strcmp(text, record_find(previous, "/config")->texts.items[0]) == 0;
    free(text);
    return same;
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
    Record now = {0};
    data_save(&e->job->config.arrays, &now);
    bool failed = now.failed, same = same_data(&now, previous);
    record_free(&now);
    if (failed) return OUT_OF_MEMORY(e->error);
    if (same) return MSS_OK;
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

mss_status resume(Execution *e) {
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
    Record previous = {0};
    Reuse reuse = {0};
    mss_status status = store_read(path, "/", &previous, e->error);
    if (status == MSS_OK) {
        status = take_over(e, path, &previous, &reuse);
        if (status == MSS_FAILED) error_prefix(e->error, "%s", path);
    }
    list_free(&reuse.reused);
    record_free(&previous);
    return status == MSS_OK && *read_only && leads(job->ranks) ? admit_read_only(e) : status;
}
