#include "job/destination.h"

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
    OlderFile *older_files =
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
    free(older_files);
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
