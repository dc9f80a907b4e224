/* The mss program: a thin client of libmss. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cli/csv.h"
#include "cli/launch.h"
#include "cli/paths.h"
#include "cli/process.h"
#include "cli/progress.h"
#include "cli/results.h"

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
    if (r->options->command == MSS_CHECK) return text_count(r, "/check/callback");
    if (status == MSS_STOPPED) return r->objectives;
    if (r->options->command == MSS_LYAPUNOV) return number_count(r, "/lyapunov/exponents");
    return r->swept || number_at(r, "/result/converged", 0) == 1;
}

static mss_status show(const mss_job *job, const Options *options, const char *output,
                       mss_status status) {
    Results results = results_of(job, options, status == MSS_FAILED ? NULL : output);
    if (!worth_showing(&results, status)) return status;
    (options->json ? print_json : print_tables)(&results);
    if (options->csv && export_csv(&results, options->csv) != MSS_OK) return MSS_FAILED;
    return status;
}

static mss_status run(mss_job *job, const Options *options, const char *input, const char *output) {
    mss_status status = options->merge ? MSS_OK : configure(job, options, input);
    if (status == MSS_OK && is_same_file(input, output) && !is_hdf5(input))
        status = complain(MSS_INVALID, "-o %s is the config itself; choose another name", output);
    if (status == MSS_OK && options->csv) status = check_csv(options->csv, input, output);
    if (status == MSS_OK) status = relay(job, mss_set_output(job, output, options->existing));
    if (status != MSS_OK) return status;
    ProgressDisplay progress;
    progress_start(&progress, options->quiet);
    mss_set_listener(job, progress_listener, &progress);
    /* Not before: Ctrl-C must still end a program that waits for a config from a terminal. */
    stop_on_signals(job);
    status = options->merge
                 ? mss_merge(job, (const char *const *)options->arguments, options->argument_count)
                 : mss_run(job, options->command);
    stop_on_signals(NULL);
    progress_end(&progress);
    mss_set_listener(job, NULL, NULL);
    return show(job, options, output, relay(job, status));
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

static mss_status obey(int argc, char **argv, bool leading) {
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
    return launch_end(obey(argc, argv, leading));
}
