/* libmss: sensitivities of long-time averages of chaotic systems, by multiple shooting shadowing.
 *
 * Create a job, load or set its config, run it, and read the results by name. The library never
 * exits, aborts or prints: a call that fails returns a status, and mss_message says why.
 * Use one job at a time in a process (HDF5 is not thread-safe); a run starts its own threads.
 */
#ifndef MSS_H
#define MSS_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MSS_VERSION "1.2.0"
#define MSS_API __attribute__((visibility("default")))

/* The values are the program's exit statuses. */
typedef enum {
    MSS_OK = 0,
    MSS_FAILED = 1,  /* the computation or the I/O failed */
    MSS_INVALID = 2, /* wrong usage or config */
    MSS_STOPPED = 3  /* stopped before convergence; a checkpoint can be continued */
} mss_status;

typedef struct mss_job mss_job;

/* The version of the library that is running. */
MSS_API const char *mss_version(void);

/* Returns a job with the default config and no output file, or NULL if memory is short. */
MSS_API mss_job *mss_create(void);

/* Frees the job and its results. Accepts NULL. */
MSS_API void mss_destroy(mss_job *job);

/* Why the last call on this job failed. Valid until the next call. */
MSS_API const char *mss_message(const mss_job *job);

/* Replaces the job's config by that of an INI file, or of a result file, whose stages the next
 * run then continues; the output stays as it is set. MSS_INVALID: no such file, or a mistake in it.
 * MSS_FAILED: a damaged result file. */
MSS_API mss_status mss_load(mss_job *job, const char *path);

/* Sets "section.key" as a line of the config would. MSS_INVALID: unknown key or bad value. */
MSS_API mss_status mss_set(mss_job *job, const char *key, const char *value);

/* Gives the job a model or a stepper in memory, in place of the config's; NULL takes it away. Pass
 * MSS_MODEL_VERSION of mss_model.h as the version. The struct is copied, but all that it points to
 * must outlive the runs, and its `release` is never called. initial is NULL, or a state that is
 * copied and takes the place of time.initial. To continue a result file, give both again. */
struct mss_model;
MSS_API mss_status mss_set_model(mss_job *job, const struct mss_model *model, int version,
                                 const double *initial);

/* What a run does about a file that is already at the output path. */
typedef enum {
    MSS_KEEP_OLD = 0, /* move it to a numbered name */
    MSS_RESTART = 1,  /* continue from it */
    MSS_OVERWRITE = 2
} mss_existing;

/* Names the HDF5 file for checkpoints and results; NULL for none. A run refuses one that is among
 * its inputs with MSS_INVALID, but for the result file that it continues. */
MSS_API mss_status mss_set_output(mss_job *job, const char *path, mss_existing existing);

/* Names a regular file, such as a CSV, for mss_export to fill after a run or a merge; NULL for
 * none. Those refuse it before any work if it is an input or a result, or cannot be written. */
MSS_API mss_status mss_set_export(mss_job *job, const char *path);

/* Replaces that file by these bytes, whole or not at all. It keeps its permissions and links. */
MSS_API mss_status mss_export(mss_job *job, const void *bytes, size_t size);

/* Restricts a study to share `index` of `count`. Count from 0 or from 1: share 0 is share `count`.
 * MSS_INVALID: the index is out of range. */
MSS_API mss_status mss_set_shard(mss_job *job, size_t index, size_t count);

typedef enum {
    MSS_PROGRESS = 0, /* text names the stage; fraction is the share done, or 0 if unknown */
    MSS_NOTE = 1,     /* what was reused or moved */
    MSS_WARNING = 2,  /* a reason to doubt the answer, with its remedy */
    MSS_STEP = 3      /* a line on the step that a fit has just taken */
} mss_event;

/* Called during a run, on any of its threads but never on two at once. Ignore events that you do
 * not know. */
typedef void mss_listener(void *context, mss_event event, const char *text, double fraction);
MSS_API void mss_set_listener(mss_job *job, mss_listener *listener, void *context);

typedef enum {
    MSS_SOLVE = 0,    /* the sensitivities, and the gradients after a quick check */
    MSS_VERIFY = 1,   /* the same, after a patient check */
    MSS_SPECTRUM = 2, /* those, and the singular values and eigenvalues of the system */
    MSS_LYAPUNOV = 3,
    MSS_CHECK = 4,   /* test the model's derivatives; writes no file */
    MSS_COMPILE = 5, /* put the equations' compiled code into the cache; writes no file */
    MSS_FIT = 6      /* move the parameters until the means meet [targets]; see "/fit/fitted" */
} mss_command;

/* Runs the command and replaces the job's results. May return any status. A time.initial file is
 * read once: its numbers take its place in the config. */
MSS_API mss_status mss_run(mss_job *job, mss_command command);

/* Joins the result files of a study's shards into the job's results and its output file.
 * MSS_INVALID: they belong to different studies. MSS_STOPPED: some runs are still missing. */
MSS_API mss_status mss_merge(mss_job *job, const char *const *paths, size_t count);

/* Makes this run, or else the next, write a checkpoint and return MSS_STOPPED. Safe in a signal
 * handler. */
MSS_API void mss_request_stop(mss_job *job);

/* A result by its path in the file format, such as "/result/gradient", in row-major order.
 * Returns NULL, and a count of 0, if there is none. Valid until the next run. count may be NULL. */
MSS_API const double *mss_numbers(const mss_job *job, const char *path, size_t *count);

/* The number of axes of a result, of numbers or texts, or -1 if there is none. extents gets up to
 * `capacity` of its extents. */
MSS_API int mss_shape(const mss_job *job, const char *path, size_t *extents, size_t capacity);

/* The path of result `index`, in no special order; NULL past the last. Valid until the next run. */
MSS_API const char *mss_path(const mss_job *job, size_t index);

/* Entry `index` of a text result, such as "/result/parameters". NULL past the end. */
MSS_API const char *mss_text(const mss_job *job, const char *path, size_t index);

/* Describes config key `index` in one line for people to read; NULL past the last. Valid until the
 * next call on this job. */
MSS_API const char *mss_key_help(mss_job *job, size_t index);

#ifdef __cplusplus
}
#endif
#endif
