/* What is behind the public handle, and what its parts ask of each other. */
#ifndef MSS_JOB_JOB_H
#define MSS_JOB_JOB_H

#include <locale.h>

#include "study/study.h"

struct mss_job {
    Config config;
    char *source;         /* the result file that the config came from, or NULL */
    char *stored_plugin;  /* the plugin that it named, which is never loaded on its word */
    char *stored_command; /* and the command, which is never started on it */
    bool has_model;       /* in memory */
    mss_model model;
    double *initial; /* (N) with it, or NULL */
    char *output, *export_path;
    mss_existing existing;
    Shard shard;
    Ranks ranks; /* that run this job together */
    mss_listener *listener;
    void *context;
    atomic_int stop;
    locale_t c_locale;
    Record results;
    Text help;
    Error error;
};

/* For reports outside of a computation. */
static inline Control listener_of(const mss_job *job) {
    return (Control){.threads = 1, .listener = job->listener, .context = job->context};
}

mss_status job_run(mss_job *job, mss_command command, int offered_threads);
mss_status job_merge(mss_job *job, const char *const *paths, size_t count);

/* Refuses a result file or an export that would replace a file of the config, one of the shards or
 * each other, and an export that cannot be written. Call it before any work. */
mss_status require_safe_outputs(const mss_job *job, const Config *config, const char *const *shards,
                                size_t shard_count, Error *error);

/* Gives the job what callers may ask for, but no fetched entry, and its listener the warnings. */
mss_status publish(mss_job *job, const Record *record, const Control *control, Error *error);

/* ---- model_commands.c. The commands that concern only the model. Each adds its own group to
 * `findings`. */

/* MSS_FAILED names the first callback that is wrong. */
mss_status run_check(Problem *problem, const Control *control, Record *findings, Error *error);

/* Refuses a plugin whose state would give this run wrong numbers, or lowers the threads for it. */
mss_status admit_model(Problem *problem, Control *control, Error *error);

/* Compiles for every instruction set, since the nodes that will run it may have any. */
mss_status run_compile(const Config *config, const size_t *pieces, const Control *control,
                       Record *findings, Error *error);

/* ---- stored_data.c. The arrays under [data]: read from their files, and kept under /data in the
 * result. */

/* Fills job->config.arrays, which the caller frees, also after a failure. A job that was loaded
 * from a result takes them from there, as does one that continues a result whose file is gone. */
mss_status data_load(mss_job *job, const Control *control, Error *error);

void data_save(const DataArrays *arrays, Record *record);

/* Whether the two hold the same names with the same arrays. */
bool same_data(const Record *a, const Record *b);

/* Whether both records have this entry, with equal contents. */
bool same_entry(const Record *a, const Record *b, const char *path);

#endif
