/* What a run takes over from an earlier file. */
#include "job/execution.h"
#include "job/stored_data.h"
#include "run/problem_record.h"
#include "study/lead.h"

static void note_reuse(const Execution *e, const char *path, const TextList *reused,
                       unsigned changes) {
    Text text = {0};
    for (size_t i = 0; i < reused->count; i++)
        text_printf(&text, "%s%s", i ? ", " : "", reused->items[i]);
    if (text.length && !text.failed)
        control_report(&e->control, MSS_NOTE, "reused from %s: %s", path, text.data);
    else
        control_report(&e->control, MSS_NOTE, "nothing is reused from %s%s", path,
                       changes & AFFECTS_PHYSICS ? ", whose model or trajectory differs" : "");
    free(text.data);
}

/* problem_changes has checked the entry's shape. */
static bool same_config(const Execution *e, const Record *previous) {
    char *text = config_write(e->problem.config);
    bool same = text && strcmp(text, record_find(previous, "/config")->texts.items[0]) == 0;
    free(text);
    return same;
}

static void note_facts(Execution *e, const Reuse *reuse, Reach reach) {
    bool has_result = reuse_has(reuse, "/result/sensitivity");
    bool loses_study = !e->is_study && reuse_has(reuse, "/study/status");
    bool loses_answer = has_result && reuse->changes & RESULT_CHANGES && e->basis != STAGE_ANSWER;
    bool loses =
        reuse->loses_work || reuse->changes & AFFECTS_PHYSICS || loses_study || loses_answer;
    e->destination.facts.file = loses ? OTHER_WORK : TAKEN_OVER;
    e->destination.facts.file_reach = reach;
    e->destination.facts.news = !same_config(e, reuse->record);
}

static Reach file_reach(const Execution *e, const Reuse *reuse) {
    bool has_result = reuse_has(reuse, "/result/sensitivity"),
         solve_taken = stage_has_work(&e->run, STAGE_SOLVE);
    return has_result && solve_taken   ? REACHED_ANSWER
           : has_result || solve_taken ? REACHED_SOLVE
                                       : REACHED_LITTLE;
}

/* Other data make another model, wherever their files lie. */
static mss_status compare_data(const Execution *e, const char *path, Reuse *reuse) {
    Record now = {0};
    data_save(&e->job->config.arrays, &now);
    bool failed = now.failed, same = same_data(&now, reuse->record);
    record_free(&now);
    if (failed) return OUT_OF_MEMORY(e->error);
    if (same) return MSS_OK;
    reuse->changes |= AFFECTS_PHYSICS;
    control_report(&e->control, MSS_NOTE, "the arrays under [data] differ from those in %s", path);
    return MSS_OK;
}

static mss_status take_over(Execution *e, const char *path, const Record *previous) {
    Reuse reuse = {.record = previous, .error = e->error};
    TRY(problem_changes(&e->problem, previous, &reuse.changes, e->error));
    TRY(compare_data(e, path, &reuse));
    mss_status status = e->is_study ? study_load(&e->study, &reuse) : run_load(&e->run, &reuse);
    if (status == MSS_OK) note_reuse(e, path, &reuse.reused, reuse.changes);
    list_free(&reuse.reused);
    TRY(status);
    if (e->is_study) TRY(lead_load(&e->run, LEAD_GROUP, previous, reuse.changes, e->error));
    if (e->is_study) run_load_findings(&e->run, &reuse);
    bool retries = e->is_study && e->command == MSS_SOLVE && !e->destination.read_only;
    size_t retried = retries ? study_retry(&e->study) : 0;
    if (retried) control_report(&e->control, MSS_NOTE, "trying %zu failed run(s) again", retried);
    Reach reach = file_reach(e, &reuse);
    if (reach == REACHED_ANSWER) e->basis = STAGE_ANSWER; /* so that the new file has it too */
    if (same_file(path, e->job->output)) note_facts(e, &reuse, reach);
    return MSS_OK;
}

/* No long work starts that could not be stored. */
static mss_status admit_read_only(const Execution *e) {
    Shard shard = e->job->shard;
    bool answered = e->is_study
                        ? !count_share(&e->study.table, shard.index, shard.count, RUN_PENDING)
                        : e->destination.facts.file_reach == REACHED_ANSWER;
    if (!answered) {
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
    if (!path) return MSS_OK;
    control_progress(&e->control, "reading", 0);
    destination_inherit(&e->destination, path);
    Record previous = {0};
    mss_status status = store_read(path, "/", &previous, e->error);
    if (status == MSS_OK) {
        status = take_over(e, path, &previous);
        if (status == MSS_FAILED) error_prefix(e->error, "%s", path);
    }
    record_free(&previous);
    return status == MSS_OK && *read_only && leads(job->ranks) ? admit_read_only(e) : status;
}
