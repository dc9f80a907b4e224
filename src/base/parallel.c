/* The parallel loops and tasks of control.h. All work that threads share passes through here. */
#include <omp.h>

#include "base/control.h"
#include "base/memory.h"

typedef struct {
    LoopBody *body;
    void *context;
    size_t count, chunk;
    FirstFailure *first;
} ParallelLoop;

/* Work that a serial run would never reach is dropped: each unit may be an hour's call. */
static bool failed_before(const FirstFailure *first, size_t index) {
    bool failed;
    if (first->status == MSS_OK) return false;
#pragma omp critical(mss_failure)
    failed = first->index < index;
    return failed;
}

static void run_chunk(const ParallelLoop *loop, size_t chunk) {
    size_t end = size_min((chunk + 1) * loop->chunk, loop->count);
    for (size_t i = chunk * loop->chunk; i < end && !failed_before(loop->first, i); i++) {
        Error error;
        mss_status status = loop->body(loop->context, i, &error);
        if (status == MSS_OK) continue;
        failure_note(loop->first, i, status, &error);
        return;
    }
}

mss_status parallel_for(const Control *control, size_t count, LoopBody *body, void *context,
                        Error *error) {

    if (control->threads <= 1 || count <= 1) {
        for (size_t i = 0; i < count; i++) TRY(body(context, i, error));
        return MSS_OK;
    }
    FirstFailure first = {0};
    ParallelLoop loop = {body, context, count, loop_chunk(control, count), &first};
    size_t chunks = ceil_div(count, loop.chunk);
    if (omp_get_level() > 0) {
#pragma omp taskloop grainsize(1) shared(loop)
        for (size_t chunk = 0; chunk < chunks; chunk++) run_chunk(&loop, chunk);
    } else {
#pragma omp parallel for schedule(dynamic) num_threads(control->threads)
        for (size_t chunk = 0; chunk < chunks; chunk++) run_chunk(&loop, chunk);
    }
    return failure_status(&first, error);
}

void run_tasks(const Control *control, void (*producer)(void *context), void *context) {
    if (omp_get_level() > 0) {
#pragma omp taskgroup
        producer(context);
    } else {
#pragma omp parallel num_threads(control->threads)
#pragma omp master
        producer(context);
    }
}

void start_task(void (*work)(void *context, size_t index), void *context, size_t index) {
#pragma omp task firstprivate(work, context, index)
    work(context, index);
}
