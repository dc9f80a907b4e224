#include "job/destination.h"

#include "config/command_line.h"
#include "config/input_file.h"
#include "config/state_file.h"

mss_status destination_open(Destination *destination, mss_job *job, bool may_show, Error *error) {
    *destination = (Destination){
        .job = job,
        .facts = {.file = NO_FILE, .news = true, .forced = job->existing == MSS_OVERWRITE}};
    if (!job->output) return MSS_OK;
    mss_status status = output_claim(job->output, &destination->output, error);
    if (status != MSS_OK) {
        bool continued = job->existing == MSS_RESTART ? store_is_hdf5(job->output)
                                                      : same_file(job->source, job->output);
        destination->read_only = may_show && continued;
        destination->refusal = *error;
        return destination->read_only ? MSS_OK : status;
    }
    if (output_exists(destination->output)) destination->facts.file = OTHER_WORK;
    return MSS_OK;
}

void destination_close(Destination *destination) {
    if (destination->output) output_release(destination->output);
    list_free(&destination->older_files);
}

void destination_inherit(Destination *destination, const char *path) {
    for (size_t i = 0; i < destination->older_files.count; i++)
        if (same_file(destination->older_files.items[i], path)) return;
    list_add(&destination->older_files, "%s", path);
}

Fate destination_fate(const Destination *destination, Occasion occasion, Reach run_reach) {
    FileFacts facts = destination->facts;
    facts.occasion = occasion;
    facts.run_reach = run_reach;
    /* Someone may have put a file there, or taken it away, since the run began. */
    if (!destination->output || !output_exists(destination->output))
        facts.file = NO_FILE, facts.file_reach = REACHED_LITTLE;
    else if (facts.file == NO_FILE)
        facts.file = OTHER_WORK;
    return file_fate(facts);
}

static mss_status move_aside(Destination *destination, Error *error) {
    const mss_job *job = destination->job;
    char *moved;
    TRY(output_set_aside(destination->output, &moved, error));
    Control control = listener_of(job);
    control_report(&control, MSS_NOTE, "moved the older %s to %s", job->output, moved);
    free(moved);
    return MSS_OK;
}

/* Whether the file at the output path has additions that the new one lacks. */
static bool report_additions(const mss_job *job, const OlderFile *older) {
    Control control = listener_of(job);
    for (size_t i = 0; i < older->renamed.count; i++)
        control_report(&control, MSS_NOTE, "in %s, your %s, since its name is taken", job->output,
                       older->renamed.items[i]);
    for (size_t i = 0; i < older->missed.count; i++)
        control_report(&control, MSS_NOTE,
                       "HDF5 %s could not copy %s from %s, which may be damaged, or need more "
                       "memory, a filter or a newer HDF5; what you added stays in the older file",
                       store_hdf5_version(), older->missed.items[i], older->path);
    return older->missed.count && same_file(older->path, job->output);
}

static mss_status replace_file(Destination *destination, Fate fate, const Record *record,
                               Error *error) {
    size_t count = destination->older_files.count;
    SCOPED OlderFile *older_files =
        destination->older_files.failed ? NULL : new_array(count, sizeof *older_files);
    if (!older_files) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < count; i++) older_files[i].path = destination->older_files.items[i];
    mss_status status =
        output_draft(destination->output, (FileContent){record, older_files, count}, error);
    bool loses_additions = false;
    for (size_t i = 0; i < count; i++) {
        if (status == MSS_OK)
            loses_additions |= report_additions(destination->job, &older_files[i]);
        list_free(&older_files[i].renamed);
        list_free(&older_files[i].missed);
    }
    if (status == MSS_OK && fate_with_additions(fate, loses_additions) == MOVE_ASIDE_AND_WRITE)
        status = move_aside(destination, error);
    return status == MSS_OK ? output_commit(destination->output, error) : status;
}

mss_status destination_write(Destination *destination, Fate fate, Reach run_reach,
                             const Record *record, Error *error) {
    if (record->failed) return OUT_OF_MEMORY(error);
    if (!destination->output || fate == LEAVE_FILE) return MSS_OK;
    double began = clock_seconds();
    TRY(replace_file(destination, fate, record, error));
    list_free(&destination->older_files);
    destination_inherit(destination, destination->job->output);
    destination->facts.file = TAKEN_OVER;
    destination->facts.file_reach = run_reach;
    destination->facts.news = false;
    destination->last_seconds = clock_seconds() - began;
    destination->seconds += destination->last_seconds;
    return MSS_OK;
}

/* ---- Keeps a job's result file and its export off its inputs, and off each other. */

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
    SCOPED_BY(input_file_free) InputFile file = {0};
    TRY(input_file_parse(value, &file, error));
    return spare(output, file.path, role, error);
}

static mss_status spare_program_on_path(const char *output, const char *name, Error *error) {
    for (const char *next = getenv("PATH"); next && *next;) {
        size_t length = strcspn(next, ":");
        SCOPED char *path = format_string("%.*s/%s", (int)length, next, name);
        if (!path) return OUT_OF_MEMORY(error);
        if (same_file(output, path))
            TRY(spare(output, path, "the program of model.command", error));
        next += length + (next[length] == ':');
    }
    return MSS_OK;
}

/* A call runs in a folder of its own, so the files that it names have full paths. */
static mss_status spare_command(const char *output, const char *command, Error *error) {
    SCOPED_BY(list_free) TextList words = {0};
    TRY(command_split(command, &words, error));
    if (words.count && words.items[0][0] != '/')
        TRY(spare_program_on_path(output, words.items[0], error));
    for (size_t i = 0; i < words.count; i++) {
        const char *word = words.items[i], *value = strstr(word, "=/");
        const char *path = word[0] == '/' ? word : value ? value + 1 : NULL;
        TRY(spare(output, path, "a file of model.command", error));
    }
    return MSS_OK;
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

mss_status mss_export(mss_job *job, const void *bytes, size_t size) {
    if (!job) return MSS_INVALID;
    if (!job->export_path || !bytes)
        return FAIL(&job->error, MSS_INVALID, "mss_export needs bytes, and mss_set_export first");
    TRY(spare_results(job, &job->error));
    return output_write_bytes(job->export_path, bytes, size, &job->error);
}
