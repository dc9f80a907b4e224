#include "cli/process.h"

#include <math.h>
#include <omp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/outputs.h"
#include "base/system/limits.h"
#include "base/system/pages.h"
#include "base/system/program.h"

/* While it loads, OpenBLAS maps a buffer for each of the host's processors, and retries for ever if
 * it cannot. Only the environment holds it back. So under `ulimit -v` the program starts itself
 * again, with these variables in front of the others, where getenv finds them first. */
static char *const ONE_THREAD[] = {"MSS_SECOND_START=1", "OMP_NUM_THREADS=1",
                                   "OPENBLAS_NUM_THREADS=1"};
enum { ADDED = sizeof ONE_THREAD / sizeof *ONE_THREAD };

static bool is_second_start(char **environment) {
    for (size_t i = 0; i < ADDED; i++)
        if (!environment[i] || strcmp(environment[i], ONE_THREAD[i]) != 0) return false;
    return true;
}

/* Returns only if it fails. */
static void start_again(char **argv, char **environment) {
    size_t count = 0;
    while (environment[count]) count++;
    char **longer = calloc(ADDED + count + 1, sizeof *longer);
    if (!longer) return;
    memcpy(longer, ONE_THREAD, sizeof ONE_THREAD);
    memcpy(longer + ADDED, environment, count * sizeof *longer);
    restart_self(argv, longer);
    free(longer);
}

static long offered_threads(const char *variable, long processors) {
    long asked = variable ? strtol(variable, NULL, 10) : 0;
    return asked > 0 && asked < processors ? asked : processors;
}

static void require_addresses(long threads) {
    double needed = (double)(96 + 129 * threads) * (1 << 20);
    if (address_limit() >= needed) return;
    dprintf(STDERR_FILENO,
            "mss: OpenBLAS alone needs about %.0f MB of memory addresses for %ld thread(s), and "
            "ulimit allows %.0f MB; raise it%s\n",
            needed / 1e6, threads, address_limit() / 1e6,
            threads > 1 ? ", or lower OMP_NUM_THREADS" : "");
    _exit(MSS_FAILED);
}

/* This runs before any library's own start, when even getenv is not ready. */
static void keep_to_limit(int argc, char **argv, char **environment) {
    (void)argc;
    static const char name[] = "OMP_NUM_THREADS=";
    if (isinf(address_limit())) return;
    require_addresses(1);
    if (is_second_start(environment)) return;
    start_again(argv, environment);
    while (*environment && strncmp(*environment, name, sizeof name - 1) != 0) environment++;
    require_addresses(offered_threads(*environment ? *environment + sizeof name - 1 : NULL,
                                      sysconf(_SC_NPROCESSORS_ONLN)));
}

__attribute__((section(".preinit_array"),
               used)) static void (*const before_libraries)(int, char **, char **) = keep_to_limit;

void restore_environment(void) {
    if (!environ || !is_second_start(environ)) return;
    environ += ADDED;
    omp_set_num_threads((int)offered_threads(getenv("OMP_NUM_THREADS"), omp_get_num_procs()));
}

/* A new thread may be queued behind the one that made it, which then spins for a whole time slice
 * while it waits. libgomp does not spin in a team larger than the machine, so start with one. */
static void start_threads(int threads) {
    if (threads < 2 || threads < omp_get_num_procs()) return;
    static _Atomic int started;
#pragma omp parallel num_threads(threads + 1)
    started++;
}

void prepare_process(const mss_job *job) {
    const double *cores = mss_numbers(job, fact_path(FACT_CORES), NULL);
    if (!cores || isfinite(address_limit())) return;
    int threads = (int)fmin(omp_get_max_threads(), *cores);
    start_threads(threads);
    keep_heaps_in_huge_pages(threads);
}

static mss_job *_Atomic running_job;

static void request_stop(int signal_number) {
    (void)signal_number;
    mss_request_stop(running_job);
}

void stop_on_signals(mss_job *job) {
    running_job = job;
    struct sigaction action = {.sa_handler = request_stop, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGUSR1, &action, NULL);
    /* A closed pipe or a size limit is then an error to report, and the run is not lost. */
    action.sa_handler = SIG_IGN;
    sigaction(SIGPIPE, &action, NULL);
    sigaction(SIGXFSZ, &action, NULL);
}
