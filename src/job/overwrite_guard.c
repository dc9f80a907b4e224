/* Keeps a job's result file and its export off its inputs, and off each other. */
#include "config/command_line.h"
#include "config/input_file.h"
#include "config/state_file.h"
#include "job/job.h"
#include "store/store.h"

/* `input` may be NULL. */
static mss_status spare(const char *output, const char *input, const char *role, Error *error) {
    if (!input || !output_replaces(output, input)) return MSS_OK;
    if (strcmp(output, input) == 0)
        return FAIL(error, MSS_INVALID, "the output %s would overwrite %s; choose another name",
                    output, role);
    return FAIL(error, MSS_INVALID,
                "the output %s would overwrite %s, which is %s; choose another name", output, input,
                role);
}

/* `value` is a path and its options. */
static mss_status spare_file(const char *output, const char *value, const char *role,
                             Error *error) {
    InputFile file;
    mss_status status = input_file_parse(value, &file, error);
    if (status == MSS_OK) status = spare(output, file.path, role, error);
    free(file.path);
    return status;
}

static mss_status spare_program_on_path(const char *output, const char *name, Error *error) {
    mss_status status = MSS_OK;
    for (const char *next = getenv("PATH"); status == MSS_OK && next && *next;) {
        size_t length = strcspn(next, ":");
        char *path = format_string("%.*s/%s", (int)length, next, name);
        if (!path) return OUT_OF_MEMORY(error);
        if (same_file(output, path))
            status = spare(output, path, "the program of model.command", error);
        free(path);
        next += length + (next[length] == ':');
    }
    return status;
}

/* A call runs in a folder of its own, so the files that it names have full paths. */
static mss_status spare_command(const char *output, const char *command, Error *error) {
    TextList words = {0};
    mss_status status = command_split(command, &words, error);
    if (status == MSS_OK && words.count && words.items[0][0] != '/')
        status = spare_program_on_path(output, words.items[0], error);
    for (size_t i = 0; status == MSS_OK && i < words.count; i++) {
        const char *word = words.items[i], *value = strstr(word, "=/");
        const char *path = word[0] == '/' ? word : value ? value + 1 : NULL;
        status = spare(output, path, "a file of model.command", error);
    }
    list_free(&words);
    return status;
}

static mss_status spare_inputs(const mss_job *job, const char *output, const Config *config,
                               const char *const *shards, size_t shard_count, Error *error) {
    const Settings *s = &config->settings;
    for (size_t i = 0; i < shard_count; i++)
        TRY(spare(output, shards[i], "one of the files to merge", error));
    if (!job->source) TRY(spare(output, config->file, "the config itself", error));
    TRY(spare(output, s->model.plugin, "the plugin", error));
    if (initial_kind(s->time.initial) == INITIAL_FILE)
        TRY(spare_file(output, s->time.initial, "the state of time.initial", error));
    if (s->fit.targets) TRY(spare_file(output, s->fit.targets, "the table of fit.targets", error));
    for (size_t i = 0; i < config->data.count; i++)
        TRY(spare_file(output, config->data.lines[i].value, "a file under [data]", error));
    return s->model.command ? spare_command(output, s->model.command, error) : MSS_OK;
}

static mss_status spare_results(const mss_job *job, Error *error) {
    const char *path = job->export_path, *result = job->output;
    TRY(spare(path, job->source, "the result that is read", error));
    TRY(spare(path, result, "the result file", error));
    if (result && (output_replaces(result, path) || output_may_move_to(result, path)))
        return FAIL(error, MSS_INVALID, "%s is a name that %s may need; choose another", path,
                    result);
    return store_is_hdf5(path) ? spare(path, path, "an HDF5 file", error) : MSS_OK;
}

mss_status require_safe_outputs(const mss_job *job, const Config *config, const char *const *shards,
                                size_t shard_count, Error *error) {
    if (job->output) {
        TRY(spare_inputs(job, job->output, config, shards, shard_count, error));
        /* A result is continued in its place, but must not lie where its draft goes. */
        if (!same_file(job->source, job->output))
            TRY(spare(job->output, job->source, "the result that is read", error));
    }
    if (!job->export_path) return MSS_OK;
    TRY(spare_inputs(job, job->export_path, config, shards, shard_count, error));
    TRY(spare_results(job, error));
    OutputFile *trial;
    TRY(output_claim(job->export_path, &trial, error));
    output_release(trial);
    return MSS_OK;
}

mss_status mss_set_export(mss_job *job, const char *path) {
    if (!job) return MSS_INVALID;
    if (path && !*path) return FAIL(&job->error, MSS_INVALID, "the output needs a name");
    char *copy = path ? strdup(path) : NULL;
    if (path && !copy) return OUT_OF_MEMORY(&job->error);
    free(job->export_path);
    job->export_path = copy;
    return MSS_OK;
}

mss_status mss_export(mss_job *job, const void *bytes, size_t size) {
    if (!job) return MSS_INVALID;
    if (!job->export_path || !bytes)
        return FAIL(&job->error, MSS_INVALID, "mss_export needs bytes, and mss_set_export first");
    TRY(spare_results(job, &job->error));
    return output_write_bytes(job->export_path, bytes, size, &job->error);
}
