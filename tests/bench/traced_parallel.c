/* Takes the place of base/parallel.c. It runs every loop and task on one thread, cut as for the
 * threads that were asked for, and times each strand: the work between two forks or joins. At exit
 * the file that MSS_TRACE names gets their seconds, and which waits for which. */
#include <stdio.h>
#include <time.h>

#include "base/control.h"
#include "base/memory.h"

typedef struct {
    size_t strand, earlier;
} Wait;

static struct {
    double *seconds;
    Wait *waits;
    size_t strands, wait_count;
    size_t current, join; /* join is the strand that follows the innermost run_tasks */
    double since;
} trace;

enum { MOST_STRANDS = 1 << 24 };

static void require(bool holds) {
    if (holds) return;
    fputs("the trace cannot be kept\n", stderr);
    _Exit(1);
}

static size_t new_strand(void) {
    require(trace.strands < MOST_STRANDS);
    return trace.strands++;
}

static void add_wait(size_t strand, size_t earlier) {
    require(trace.wait_count < 2 * (size_t)MOST_STRANDS);
    trace.waits[trace.wait_count++] = (Wait){strand, earlier};
}

static void switch_to(size_t strand) {
    double now = clock_seconds();
    trace.seconds[trace.current] += now - trace.since;
    trace.current = strand, trace.since = now;
}

__attribute__((destructor)) static void write_trace(void) {
    switch_to(trace.current);
    FILE *file = fopen(getenv("MSS_TRACE"), "w");
    require(file);
    for (size_t k = 0; k < trace.strands; k++) fprintf(file, "strand %.9f\n", trace.seconds[k]);
    for (const Wait *w = trace.waits; w < trace.waits + trace.wait_count; w++)
        fprintf(file, "wait %zu %zu\n", w->strand, w->earlier);
    fprintf(file, "writing %.9f\n", clock_seconds() - trace.since);
    require(fclose(file) == 0);
}

__attribute__((constructor)) static void begin_trace(void) {
    trace.seconds = calloc(MOST_STRANDS, sizeof(double));
    trace.waits = calloc(2 * (size_t)MOST_STRANDS, sizeof(Wait));
    require(trace.seconds && trace.waits && getenv("MSS_TRACE"));
    trace.current = new_strand(), trace.since = clock_seconds();
}

mss_status parallel_for(const Control *control, size_t count, LoopBody *body, void *context,
                        Error *error) {
    if (control->threads <= 1 || count <= 1) {
        for (size_t i = 0; i < count; i++) TRY(body(context, i, error));
        return MSS_OK;
    }
    size_t chunk = loop_chunk(control, count), fork = trace.current, join = new_strand();
    mss_status status = MSS_OK;
    for (size_t first = 0; status == MSS_OK && first < count; first += chunk) {
        switch_to(new_strand());
        add_wait(trace.current, fork);
        for (size_t i = first; status == MSS_OK && i < size_min(first + chunk, count); i++)
            status = body(context, i, error);
        add_wait(join, trace.current);
    }
    switch_to(join);
    return status;
}

void run_tasks(const Control *control, void (*producer)(void *context), void *context) {
    (void)control;
    size_t outer = trace.join;
    trace.join = new_strand();
    producer(context);
    add_wait(trace.join, trace.current);
    switch_to(trace.join);
    trace.join = outer;
}

/* The producer's next strand is the first to wait for the fork, and so keeps its thread. */
void start_task(void (*work)(void *context, size_t index), void *context, size_t index) {
    size_t fork = trace.current, rest = new_strand();
    add_wait(rest, fork);
    switch_to(new_strand());
    add_wait(trace.current, fork);
    work(context, index);
    add_wait(trace.join, trace.current);
    switch_to(rest);
}
