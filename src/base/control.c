#include "base/control.h"
#include "base/memory.h"

#include <math.h>
#include <omp.h>
#include <stdarg.h>
#include <stdio.h>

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
