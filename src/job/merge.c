/* Joins the shards of a study. It reads their tables alone, and loads no model. */
#include "base/outputs.h"
#include "job/destination.h"
#include "study/problem_record.h"
#include "study/upgrade.h"

typedef struct {
    Record first; /* has the config and the names */
    Config config;
    StudyResults results;
} Merged;

static mss_status read_shard(const char *path, Record *record, Config *config,
                             StudyResults *results, Error *error) {
    TRY(config_init(config, error));
    TRY(store_read(path, "/", record, error));
    if (!record_find(record, path_in(GROUP_STUDY, OUTPUTS[OUTPUT_STATUS].name).text))
        return FAIL(error, MSS_INVALID, "%s holds no study; merge joins the files of --shard runs",
                    path);
    mss_status status = read_stored_config(record, config, error);
    const TextList *name;
    if (status == MSS_OK)
        status = record_get_texts(record, fact_path(FACT_MODEL_NAME), &name, error);
    if (status == MSS_OK && name->count != 1) status = DAMAGED(error, fact_path(FACT_MODEL_NAME));
    if (status == MSS_OK) status = upgrade_record(record, NULL, NULL, error);
    if (status == MSS_OK) status = results_read(results, record, error);
    if (status != MSS_OK) error_prefix(error, "%s", path);
    return status;
}

static void merged_free(Merged *merged) {
    record_free(&merged->first);
    config_free(&merged->config);
    results_free(&merged->results);
}

static mss_status add_shard(Merged *merged, const char *first_path, const char *path,
                            Error *error) {
    SCOPED_BY(merged_free) Merged shard = {0};
    TRY(read_shard(path, &shard.first, &shard.config, &shard.results, error));
    bool same_model =
        !(config_changes(&merged->config, &shard.config) & (RESULT_CHANGES | AFFECTS_STUDY)) &&
        same_entry(&merged->first, &shard.first, "/model/fingerprint") &&
        same_entry(&merged->first, &shard.first, "/model/parameter_values");
    if (!same_model || !same_data(&merged->first, &shard.first))
        return FAIL(error, MSS_INVALID, "%s and %s belong to different studies; compare their %s",
                    first_path, path, same_model ? "/data" : "/config");
    size_t absorbed = 0;
    return results_absorb(&merged->results, &shard.results, &absorbed, error);
}

static mss_status store_merged(Destination *destination, Merged *merged, Error *error) {
    const char *const kept[] = {"/config", "/model/", "/data/", fact_path(FACT_PARAMETERS),
                                fact_path(FACT_OBJECTIVES)};
    SCOPED_BY(record_free) Record record = {0};
    for (size_t i = 0; i < sizeof kept / sizeof kept[0]; i++)
        record_include(&record, kept[i], &merged->first, kept[i], false);
    mark_layout(&record);
    Work work = work_to_store(&record, error);
    TRY(summarise(&merged->results, error));
    TRY(results_declare(&merged->results, &work));
    summary_store(&merged->results, &record);
    Fate fate = destination_fate(destination, ON_COMPLETION, REACHED_LITTLE);
    Control control = {.threads = 1};
    mss_status status = destination_write(destination, fate, REACHED_LITTLE, &record, error);
    mss_status published = publish(destination->job, &record, &control, error);
    TRY(published);
    TRY(status);
    size_t pending = count_runs(&merged->results, WHOLE_STUDY, RUN_PENDING);
    if (!pending) return results_status(&merged->results, WHOLE_STUDY, error);
    return FAIL(
        error, MSS_STOPPED,
        "%zu of the study's %zu runs are in none of these files; merge the other shards too, "
        "or continue the merged file",
        pending, run_count(&merged->results));
}

mss_status job_merge(mss_job *job, const char *const *paths, size_t count) {
    Error *error = &job->error;
    if (!count) return FAIL(error, MSS_INVALID, "name the shards' result files");
    SCOPED_BY(destination_close) Destination destination = {0};
    SCOPED_BY(merged_free) Merged merged = {0};
    Control control = listener_of(job);
    control_progress(&control, "merging", 0);
    TRY(read_shard(paths[0], &merged.first, &merged.config, &merged.results, error));
    TRY(require_safe_outputs(job, &merged.config, paths, count, error));
    TRY(destination_open(&destination, job, false, error));
    for (size_t i = 1; i < count; i++) TRY(add_shard(&merged, paths[0], paths[i], error));
    for (size_t i = 0; i < count; i++) destination_inherit(&destination, paths[i]);
    return store_merged(&destination, &merged, error);
}
