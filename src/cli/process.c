#include "cli/process.h"

#include <malloc.h>
#include <math.h>
#include <omp.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "cli/address_limit.h"

enum { KILOBYTE = 1 << 10, MEGABYTE = 1 << 20, HUGE_PAGE = 2 * MEGABYTE };

/* What glibc adds to a heap that must grow, without touching it. A thread's ends at 64 MB. */
enum { USUAL_PAD = 128 * KILOBYTE, FIRST_PAD = 224 * MEGABYTE, THREAD_HEAP = 64 * MEGABYTE };

/* A huge page can be forty times cheaper to fault in than its small ones. So this grows the calling
 * thread's heap, asks for huge pages there, and takes up for good what lies before the first. */
static void prepare_thread_heap(size_t size) {
    enum { FORCES_GROWTH = 2 * USUAL_PAD };
    static _Thread_local char *volatile filler;
    filler = malloc(FORCES_GROWTH);
    if (!filler) return;
    size_t skipped = FORCES_GROWTH + -(uintptr_t)(filler + FORCES_GROWTH) % HUGE_PAGE;
    if (madvise(filler + skipped, size - HUGE_PAGE, MADV_HUGEPAGE) != 0) return;
    char *longer = realloc(filler, skipped);
    if (longer) filler = longer;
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
    const double *cores = mss_numbers(job, "/machine/cores", NULL);
    if (!cores || isfinite(address_limit()) || !mallopt(M_MMAP_THRESHOLD, 32 * MEGABYTE) ||
        !mallopt(M_TRIM_THRESHOLD, 256 * MEGABYTE) || !mallopt(M_TOP_PAD, FIRST_PAD))
        return;
    int threads = (int)fmin(omp_get_max_threads(), *cores);
    start_threads(threads);
#pragma omp parallel num_threads(threads)
    prepare_thread_heap(omp_get_thread_num() ? THREAD_HEAP : FIRST_PAD);
    mallopt(M_TOP_PAD, USUAL_PAD);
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
