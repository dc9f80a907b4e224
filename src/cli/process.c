#include "cli/process.h"

#include <malloc.h>
#include <omp.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum { MEGABYTE = 1 << 20 };

static double address_space_limit(void) {
    struct rlimit space = {RLIM_INFINITY, RLIM_INFINITY}, data = space;
    getrlimit(RLIMIT_AS, &space);
    getrlimit(RLIMIT_DATA, &data);
    rlim_t limit = space.rlim_cur < data.rlim_cur ? space.rlim_cur : data.rlim_cur;
    return limit == RLIM_INFINITY ? 0 : (double)limit;
}

/* While it loads, OpenBLAS maps a buffer for each thread, and retries for ever if it cannot. This
 * runs before it, when even getenv is not ready. */
static void refuse_hopeless_limit(int argc, char **argv, char **environment) {
    (void)argc, (void)argv;
    static const char variable[] = "OMP_NUM_THREADS=";
    if (address_space_limit() == 0) return;
    long threads = sysconf(_SC_NPROCESSORS_ONLN);
    for (; *environment; environment++) {
        if (strncmp(*environment, variable, sizeof variable - 1) != 0) continue;
        long asked = strtol(*environment + sizeof variable - 1, NULL, 10);
        if (asked > 0 && asked < threads) threads = asked;
    }
    double needed = (double)(96 + 129 * threads) * MEGABYTE;
    if (address_space_limit() >= needed) return;
    dprintf(STDERR_FILENO,
            "mss: OpenBLAS alone needs about %.0f MB of memory addresses for %ld thread(s), and "
            "ulimit allows %.0f MB; raise it, or lower OMP_NUM_THREADS\n",
            needed / 1e6, threads, address_space_limit() / 1e6);
    _exit(MSS_FAILED);
}

__attribute__((section(".preinit_array"),
               used)) static void (*const before_libraries)(int, char **,
                                                            char **) = refuse_hopeless_limit;

/* Grows the calling thread's heap now, without touching it, and asks for huge pages there. */
static void prepare_thread_heap(void) {
    enum { SIZE = 31 * MEGABYTE, HUGE_PAGE = 2 * MEGABYTE };
    char *volatile room = malloc(SIZE);
    if (room) madvise(room + -(uintptr_t)room % HUGE_PAGE, SIZE - 3 * MEGABYTE, MADV_HUGEPAGE);
    free(room);
}

static int usual_threads(void) {
    int threads = omp_get_max_threads(), cores = omp_get_num_procs();
    return threads < cores ? threads : cores;
}

/* A new thread may be queued behind the one that made it, which then spins for a whole time slice
 * while it waits. libgomp does not spin in a team larger than the machine, so start with one. */
static void start_threads(void) {
    if (usual_threads() < 2 || usual_threads() < omp_get_num_procs()) return;
    static _Atomic int started;
#pragma omp parallel num_threads(usual_threads() + 1)
    started++;
}

void prepare_process(void) {
    if (address_space_limit() > 0 || !mallopt(M_MMAP_THRESHOLD, 32 * MEGABYTE) ||
        !mallopt(M_TRIM_THRESHOLD, 256 * MEGABYTE))
        return;
    start_threads();
#pragma omp parallel num_threads(usual_threads())
    prepare_thread_heap();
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
