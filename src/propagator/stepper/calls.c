/* Every call of a user's stepper goes through here, and is counted. */
#include "propagator/stepper/stepper.h"

#include <math.h>
#include <omp.h>

#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"

/* A run's first unit of work is finished, or else no restart might get further. */
static double seconds_left(const StepperLog *log) {
    bool in_first_unit = log->admitted > 0 && !unit_ended_after(log->admitted);
    return log->deadline > 0 && !in_first_unit ? log->deadline - clock_seconds() : INFINITY;
}

static bool one_call_at_a_time(const Propagator *p) {
    return p->control->threads == 1 && !omp_in_parallel();
}

mss_status begin_call(const Propagator *p, Error *error) {
    if (control_stopped(p->control) || seconds_left(p->dynamics.log) <= 0) return PAUSED(error);
    if (one_call_at_a_time(p)) linalg_lend_threads(true);
    return MSS_OK;
}

mss_status finish_call(const Propagator *p, size_t count, size_t steps, const char *reason,
                       Error *error) {
    if (one_call_at_a_time(p)) linalg_lend_threads(false);
    p->dynamics.log->calls += count;
    p->dynamics.log->steps += count * steps;
    if (!reason) return MSS_OK;
    return control_stopped(p->control) ? PAUSED(error) : FAIL(error, MSS_FAILED, "%s", reason);
}

static void sum_up(const StepperCalls *calls, size_t index, size_t all, const double *objectives) {
    if (calls->last)
        copy_doubles(calls->last + index * all, objectives + (calls->steps - 1) * all, all);
    for (size_t j = 0; calls->sums && j < all; j++) {
        double sum = 0;
        for (size_t step = 0; step < calls->steps; step++) sum += objectives[step * all + j];
        calls->sums[index * all + j] = sum;
    }
}

typedef struct {
    const Propagator *p;
    StepperCalls calls;
    size_t together; /* states in one call of a callback */
} CallBatch;

static mss_status call_back(void *context, size_t first, Error *error) {
    const CallBatch *b = context;
    const mss_model *model = b->p->dynamics.model;
    size_t all = model->objective_count, length = size_product(b->calls.steps, all);
    SCOPED double *objectives = new_zeros(b->together, length),
                  *work = new_doubles(model->work_size, 1);
    if (!objectives || !work) return OUT_OF_MEMORY(error);
    double *u = b->calls.states + first * model->state_size;
    mss_call call = {model, b->calls.parameters + first * model->parameter_count, work};
    TRY(begin_call(b->p, error));
    const char *reason = model->step_many ? model->step_many(&call, b->calls.steps, b->together,
                                                             call.parameters, u, objectives)
                                          : model->step(&call, b->calls.steps, u, objectives);
    TRY(finish_call(b->p, b->together, b->calls.steps, reason, error));
    for (size_t k = 0; k < b->together; k++)
        sum_up(&b->calls, first + k, all, objectives + k * length);
    return MSS_OK;
}

/* All of them, unless the pace of the last call says that they would end after the deadline. */
static size_t states_in_time(const StepperLog *log, size_t count, size_t steps) {
    if (!log->timed_steps) return count;
    double each = log->state_seconds * fmax(1, (double)steps / (double)log->timed_steps);
    return (size_t)fmin((double)count, fmax(1, seconds_left(log) / each));
}

static mss_status make_batched_calls(const Propagator *p, StepperCalls calls, Error *error) {
    StepperLog *log = p->dynamics.log;
    for (size_t first = 0; first < calls.count;) {
        CallBatch batch = {p, calls, states_in_time(log, calls.count - first, calls.steps)};
        double began = clock_seconds();
        TRY(call_back(&batch, first, error));
        log->state_seconds = (clock_seconds() - began) / (double)batch.together;
        log->timed_steps = calls.steps;
        first += batch.together;
    }
    return MSS_OK;
}

static mss_status make_all_calls(const Propagator *p, StepperCalls calls, Error *error) {
    if (p->dynamics.model->step_many) return make_batched_calls(p, calls, error);
    return parallel_for(p->control, calls.count, call_back, &(CallBatch){p, calls, 1}, error);
}

/* A random stepper gets a seed in the place of each clock of the noise, which then moves on. */
mss_status make_calls(const Propagator *p, StepperCalls calls, Error *error) {
    if (!p->dynamics.model->random) return make_all_calls(p, calls, error);
    SCRATCH(clocks, calls.count, 1);
    if (!clocks) return OUT_OF_MEMORY(error);
    double *seeds = calls.states + noise_clock(p->dynamics.model);
    for (size_t k = 0; k < calls.count; k++) seeds[k * p->n] = seed_at(clocks[k] = seeds[k * p->n]);
    mss_status status = make_all_calls(p, calls, error);
    for (size_t k = 0; k < calls.count; k++)
        seeds[k * p->n] = clock_at(noise_place(clocks[k]) + calls.steps);
    return status;
}

mss_status make_plain_calls(const Propagator *p, StepperCalls calls, Error *error) {
    size_t width = p->dynamics.model->parameter_count;
    SCOPED double *parameters = new_doubles(calls.count, width);
    if (!parameters) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < calls.count; k++)
        copy_doubles(parameters + k * width, p->dynamics.parameters, width);
    calls.parameters = parameters;
    return make_calls(p, calls, error);
}
