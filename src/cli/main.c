/* The mss program: a thin client of libmss. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/system/files.h"
#include "cli/launch.h"
#include "cli/process.h"
#include "cli/results.h"

/* ---- The files */

/* A bare name that is not in this folder is looked up among the shipped configs. For free(). */
static char *find_input(const char *name) {
    /* From the program's folder: in a checkout, and when installed. */
    static const char *const folders[] = {"configs", "../share/mss/configs"};
    char program[PATH_MAX], *path;
    if (strchr(name, '/') || access(name, F_OK) == 0 ||
        !own_program_folder(program, sizeof program))
        return strdup(name);
    for (size_t i = 0; i < sizeof folders / sizeof folders[0]; i++) {
        if (asprintf(&path, "%s/%s/%s", program, folders[i], name) < 0) return NULL;
        if (access(path, F_OK) == 0) return path;
        free(path);
    }
    return strdup(name);
}

static bool is_hdf5(const char *path) {
    char start[4] = "";
    struct stat status; /* reading from a pipe would use up the config */
    FILE *file = stat(path, &status) == 0 && S_ISREG(status.st_mode) ? fopen(path, "rbe") : NULL;
    if (!file) return false;
    bool hdf5 = fread(start, 1, sizeof start, file) == sizeof start && !memcmp(start, "\x89HDF", 4);
    fclose(file);
    return hdf5;
}

/* For free(). */
static char *output_path(const Options *options, const char *input) {
    if (options->output) return strdup(options->output);
    const char *name = strrchr(input, '/') ? strrchr(input, '/') + 1 : input;
    const char *shard = strstr(name, ".shard-"), *dot = strrchr(name, '.');
    int stem = (int)(shard               ? shard - name
                     : dot && dot > name ? dot - name
                                         : (ptrdiff_t)strlen(name));
    if (options->merge && !shard) return strdup("merged.h5");
    if (!options->merge && (shard || !options->shard_count) && is_hdf5(input)) return strdup(input);
    char *path;
    int length = options->shard_count ? asprintf(&path, "%.*s.shard-%zu-of-%zu.h5", stem, name,
                                                 options->shard_index, options->shard_count)
                                      : asprintf(&path, "%.*s.h5", stem, name);
    return length < 0 ? NULL : path;
}

static bool is_open_as(const char *path, int descriptor) {
    struct stat named, opened;
    return stat(path, &named) == 0 && fstat(descriptor, &opened) == 0 &&
           named.st_dev == opened.st_dev && named.st_ino == opened.st_ino;
}

/* The program's own stream that the path leads to, or NULL. */
static FILE *standard_stream(const char *path) {
    return is_open_as(path, STDOUT_FILENO)   ? stdout
           : is_open_as(path, STDERR_FILENO) ? stderr
                                             : NULL;
}

/* A pipe, a device or a file that the caller has opened, which is added to and never replaced. */
static bool is_stream(const char *path) {
    struct stat status;
    if (stat(path, &status) != 0 || S_ISDIR(status.st_mode)) return false;
    return !S_ISREG(status.st_mode) || names_open_file(path) || standard_stream(path);
}

/* Zero if there is no such file. */
static struct stat file_status(const char *path) {
    struct stat status;
    return stat(path, &status) == 0 ? status : (struct stat){0};
}

static bool was_replaced(const char *path, const struct stat *before) {
    struct stat after = file_status(path);
    return after.st_ino != before->st_ino || after.st_mtim.tv_sec != before->st_mtim.tv_sec ||
           after.st_mtim.tv_nsec != before->st_mtim.tv_nsec;
}

/* ---- The job */

/* Passes on the library's message. */
static mss_status relay(const mss_job *job, mss_status status) {
    return status == MSS_OK ? MSS_OK : complain(status, "%s", mss_message(job));
}

static mss_status configure(mss_job *job, const Options *options, const char *input) {
    mss_status status = relay(job, mss_load(job, input));
    for (size_t i = 1; status == MSS_OK && i < options->argument_count; i++) {
        char *key = options->arguments[i], *equals = strchr(key, '=');
        if (!equals)
            return complain(MSS_INVALID,
                            "'%s' is not of the form section.key=value; see mss --help", key);
        *equals = '\0';
        status = relay(job, mss_set(job, key, equals + 1));
    }
    if (status != MSS_OK || !options->shard_count) return status;
    return relay(job, mss_set_shard(job, options->shard_index, options->shard_count));
}

/* A failure may leave a table that explains it, or an answer that could not be stored. */
static bool worth_showing(const Results *r, mss_status status) {
    if (status == MSS_OK) return true;
    if (status == MSS_INVALID) return false;
    if (r->options->command == MSS_CHECK) return fact_count(r, FACT_CHECK_CALLBACK);
    if (r->options->command == MSS_FIT) return fact_count(r, FACT_FITTED);
    if (status == MSS_STOPPED) return r->objectives;
    if (r->options->command == MSS_LYAPUNOV) return fact_count(r, FACT_EXPONENTS);
    return r->swept || point_number(r, 0, OUTPUT_CONVERGED, 0) == 1;
}

static mss_status cannot_write(const char *path) {
    return complain(MSS_FAILED, "cannot write %s: %s", path, strerror(errno));
}

static mss_status add_to_stream(const char *path, const char *text) {
    FILE *open_already = standard_stream(path);
    FILE *file = open_already ? open_already : fopen(path, "ae");
    if (!file) return cannot_write(path);
    bool written = fputs(text, file) >= 0;
    if (!open_already && fclose(file) != 0) written = false;
    return written ? MSS_OK : cannot_write(path);
}

static mss_status write_csv(mss_job *job, const Results *results, const char *path) {
    char *text = csv_text(results);
    mss_status status = !text             ? complain(MSS_FAILED, "out of memory")
                        : is_stream(path) ? add_to_stream(path, text)
                                          : relay(job, mss_export(job, text, strlen(text)));
    free(text);
    return status;
}

static mss_status show(mss_job *job, const Options *options, const char *output, bool written,
                       mss_status status) {
    Results results = results_of(job, options, status == MSS_FAILED ? NULL : output);
    results.written = written;
    results.stopped = status == MSS_STOPPED;
    if (!worth_showing(&results, status)) return status;
    (options->json ? print_json : print_tables)(&results);
    if (options->csv && write_csv(job, &results, options->csv) != MSS_OK) return MSS_FAILED;
    return status;
}

/* The library keeps the outputs off the inputs, but knows nothing of the program's streams. */
static mss_status name_outputs(mss_job *job, const Options *options, const char *output) {
    if (standard_stream(output))
        return complain(MSS_INVALID,
                        "%s would get both the result and the printed text; give them two files",
                        output);
    const char *csv = options->csv;
    mss_status status = relay(job, mss_set_output(job, output, options->existing));
    if (status != MSS_OK || !csv) return status;
    if (!is_stream(csv)) return relay(job, mss_set_export(job, csv));
    bool usable = standard_stream(csv) || access(csv, W_OK) == 0;
    return usable ? MSS_OK : cannot_write(csv);
}

static mss_status run(mss_job *job, const Options *options, const char *input, const char *output) {
    mss_status status = options->merge ? MSS_OK : configure(job, options, input);
    if (status == MSS_OK) status = name_outputs(job, options, output);
    if (status != MSS_OK) return status;
    struct stat before = file_status(output);
    progress_start(job, options->quiet);
    /* Not before: Ctrl-C must still end a program that waits for a config from a terminal. */
    stop_on_signals(job);
    status = options->merge
                 ? mss_merge(job, (const char *const *)options->arguments, options->argument_count)
                 : mss_run(job, options->command);
    stop_on_signals(NULL);
    progress_end(job);
    return show(job, options, output, was_replaced(output, &before), relay(job, status));
}

static mss_status dispatch(mss_job *job, const Options *options) {
    if (options->help) print_help(job);
    if (options->version) printf("mss %s\n", mss_version());
    if (options->help || options->version) return MSS_OK;
    prepare_process(job);
    char *input = find_input(options->arguments[0]);
    char *output = input ? output_path(options, input) : NULL;
    mss_status status =
        output ? run(job, options, input, output) : complain(MSS_FAILED, "out of memory");
    free(input);
    free(output);
    return status;
}

static mss_status run_command_line(int argc, char **argv, bool leading) {
    Options options;
    if (parse_options(argc, argv, &options) != MSS_OK) return MSS_INVALID;
    if (!leading && options.merge) return MSS_OK;
    if (!leading) options.csv = NULL, options.quiet = true;
    mss_job *job = mss_create();
    if (!job) return complain(MSS_FAILED, "out of memory");
    launch_enlist(job);
    mss_status status = dispatch(job, &options);
    mss_destroy(job);
    if (fflush(stdout) != 0 || ferror(stdout))
        return complain(MSS_FAILED, "cannot write to standard output: %s", strerror(errno));
    return status;
}

int main(int argc, char **argv) {
    bool leading = launch_begin(&argc, &argv);
    return launch_end(run_command_line(argc, argv, leading));
}
