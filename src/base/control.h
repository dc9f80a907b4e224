/* What long computations share: threads, memory, ranks, the clock, pauses, and progress. */
#ifndef MSS_BASE_CONTROL_H
#define MSS_BASE_CONTROL_H

#include <stdatomic.h>
#include <stdbool.h>

#include "base/ranks.h"

typedef struct {
    int threads;
    double memory;           /* bytes for the computation's own arrays */
    const char *memory_from; /* what sets that limit */
} Resources;

/* The cores that this process may run on, or as many as its CPU quota can keep busy. */
int usable_cores(void);

/* The config may ask for threads (or 0) and bytes (or NaN). offered_threads is OpenMP's count. */
Resources find_resources(size_t asked_threads, double asked_memory, int offered_threads);

/* A stage that is asked to pause finishes at least one unit of work and returns MSS_STOPPED, and
 * the same call later goes on from there. A stop drops unfinished units. Neither changes a bit of
 * the result. */
typedef struct {
    int threads;
    const atomic_int *stop; /* may be NULL */
    double pause_at; /* on clock_seconds(); for a checkpoint, and no later than the deadline */
    double deadline; /* of the whole command */
    mss_listener *listener; /* may be NULL */
    void *context;
    Ranks ranks; /* that share this work */
} Control;

double clock_seconds(void);

bool control_stopped(const Control *control);

/* A stage asks this between its units of work, and not before it has finished one. */
bool control_paused(const Control *control);

/* Whether one has asked since this time, and so a checkpoint would hold something new. */
bool unit_ended_after(double time);

/* For work without checkpoints, which a pause would only throw away. */
bool control_expired(const Control *control);

#define PAUSED(error) FAIL(error, MSS_STOPPED, "stopped")

/* The names in reports of progress that more than one file uses. A stage is announced under the
 * name that its work reports, and a study knows the stages of its runs by these names. */

#define ORBIT_PROGRESS "orbit"
#define SPINUP_PROGRESS "spin-up"
#define TRAJECTORY_PROGRESS "trajectory" /* where it must be whole before the linearisation */
#define LINEARISATION_PROGRESS "linearisation"
#define PRECONDITIONER_PROGRESS "preconditioner"
#define SOLVE_PROGRESS "solve"
#define ANSWER_PROGRESS "answer"
#define SAMPLE_PROGRESS "fine sample"
#define CHECK_PROGRESS "brute force"
#define SPECTRUM_PROGRESS "spectrum"
#define EXPONENTS_PROGRESS "exponents"
#define STUDY_PROGRESS "study"

void control_progress(const Control *control, const char *stage, double fraction);
void control_report(const Control *control, mss_event event, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Of the failures of parallel work, keeps the one that a serial run would meet first. A real
 * failure wins over a pause. Starts zeroed. */
typedef struct {
    _Atomic mss_status status;
    size_t index;
    Error error;
} FirstFailure;

void failure_note(FirstFailure *first, size_t index, mss_status status, const Error *error);
mss_status failure_status(const FirstFailure *first, Error *error);

typedef mss_status LoopBody(void *context, size_t index, Error *error);

/* Runs body(0..count-1) on the threads. Inside another parallel loop it makes tasks, which
 * threads that have run out of outer work pick up. */
mss_status parallel_for(const Control *control, size_t count, LoopBody *body, void *context,
                        Error *error);

/* The indices of such a loop that a thread takes at a time. */
size_t loop_chunk(const Control *control, size_t count);

/* As parallel_for, but on one thread if the loop has too few operations in all to repay waking
 * the threads, which is slow when other programs share the cores. */
mss_status parallel_if_large(const Control *control, size_t operations, size_t count,
                             LoopBody *body, void *context, Error *error);

/* Calls producer on one thread, and returns when the tasks that it started are done. */
void run_tasks(const Control *control, void (*producer)(void *context), void *context);
void start_task(void (*work)(void *context, size_t index), void *context, size_t index);

#endif
