#include "base/control.h"

#include <math.h>
#include <omp.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/linalg.h"
#include "base/memory.h"
#include "base/system/limits.h"

/* Address space that a thread takes but hardly touches: OpenBLAS's buffer, a malloc arena and a
 * stack. OpenBLAS hangs or exits if it cannot map its buffer, so this is set aside first. */
static const double THREAD_RESERVE = 210e6, FIRST_THREAD_RESERVE = 140e6;

int usable_cores(void) {
    return (int)fmin(omp_get_num_procs(), ceil(control_group_cpus()));
}

static void lower(Resources *resources, double memory, const char *from) {
    if (!(memory < resources->memory)) return;
    resources->memory = fmax(memory, 0);
    resources->memory_from = from;
}

Resources find_resources(size_t asked_threads, double asked_memory, int offered_threads) {
    static const double USABLE = 0.8;
    /* More threads than cores would only wait for each other. */
    int cores = usable_cores(), asked = (int)asked_threads;
    Resources resources = {asked                     ? asked
                           : offered_threads < cores ? offered_threads
                                                     : cores,
                           INFINITY, "nothing"};
    if (resources.threads > linalg_most_threads()) resources.threads = linalg_most_threads();
    double pages = (double)sysconf(_SC_PHYS_PAGES), space = free_addresses() - FIRST_THREAD_RESERVE;
    if (isfinite(space)) {
        resources.threads = (int)fmin(resources.threads, 1 + fmax(space / 2 / THREAD_RESERVE, 0));
        lower(&resources, USABLE * (space - (resources.threads - 1) * THREAD_RESERVE), "ulimit");
    }
    if (pages > 0)
        lower(&resources, USABLE * pages * (double)sysconf(_SC_PAGESIZE), "this machine");
    lower(&resources, USABLE * control_group_bytes(), "the job's memory limit");
    lower(&resources, asked_memory, "resources.memory");
    return resources;
}

double clock_seconds(void) {
    return omp_get_wtime();
}

bool control_stopped(const Control *control) {
    return control->stop && atomic_load_explicit(control->stop, memory_order_relaxed);
}

static _Atomic double last_unit_ended;

bool control_paused(const Control *control) {
    if (control_stopped(control)) return true;
    if (isinf(control->pause_at)) return false;
    double now = clock_seconds();
    atomic_store_explicit(&last_unit_ended, now, memory_order_relaxed);
    return now >= control->pause_at;
}

bool unit_ended_after(double time) {
    return last_unit_ended > time;
}

bool control_expired(const Control *control) {
    return control_stopped(control) || clock_seconds() >= control->deadline;
}

static void tell(const Control *control, mss_event event, const char *text, double fraction) {
    if (!control->listener) return;
#pragma omp critical(mss_listener)
    control->listener(control->context, event, text, fraction);
}

void control_progress(const Control *control, const char *stage, double fraction) {
    tell(control, MSS_PROGRESS, stage, fraction);
}

void control_report(const Control *control, mss_event event, const char *format, ...) {
    char text[ERROR_TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    tell(control, event, text, 0);
}

void failure_note(FirstFailure *first, size_t index, mss_status status, const Error *error) {
    if (status == MSS_OK) return;
    if (status == MSS_STOPPED) index = SIZE_MAX;
#pragma omp critical(mss_failure)
    if (first->status == MSS_OK || index < first->index) {
        first->status = status;
        first->index = index;
        first->error = *error;
    }
}

mss_status failure_status(const FirstFailure *first, Error *error) {
    if (first->status != MSS_OK) *error = first->error;
    return first->status;
}

size_t loop_chunk(const Control *control, size_t count) {
    enum { CHUNKS_PER_THREAD = 16 };
    return ceil_div(count, CHUNKS_PER_THREAD * (size_t)control->threads);
}

mss_status parallel_if_large(const Control *control, size_t operations, size_t count,
                             LoopBody *body, void *context, Error *error) {
    enum { FEWEST_OPERATIONS = 30000 };
    return parallel_for(operations < FEWEST_OPERATIONS ? &(Control){.threads = 1} : control, count,
                        body, context, error);
}
