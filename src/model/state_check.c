/* Finds out whether a plugin's callbacks keep state. */
#include "model/checks.h"

#include <math.h>
#include <omp.h>
#include <time.h>

#include "base/control.h"
#include "base/lanes.h"
#include "base/linalg.h"
#include "base/random.h"

/* A plugin's own threads or libraries may round differently from call to call. */
static const double TOLERANCE = 1e-10;

/* Small, so that a parameter stays in its range and keeps its whole part. */
static const double NUDGE = 1e-4;

#define CALLBACKS(X)                                                                               \
    X(rhs, call, u, out)                                                                           \
    X(objectives, call, u, out)                                                                    \
    X(tangent, call, u, x, out)                                                                    \
    X(adjoint, call, u, x, out)                                                                    \
    X(parameter_tangent, call, u, p, out)                                                          \
    X(objective_gradient, call, u, j, out, by_parameter)                                           \
    X(rhs_block, call, u, x, 1, out)                                                               \
    X(tangent_block, call, u, x, x, 1, out)                                                        \
    X(adjoint_block, call, u, x, x, 1, out)                                                        \
    X(objectives_block, call, u, 1, out)                                                           \
    X(parameter_tangent_block, call, u, p, 1, out)                                                 \
    X(parameter_adjoint_block, call, u, x, 1, out)                                                 \
    X(objective_gradient_block, call, u, j, 1, out, 1, by_parameter)

#define NUMBER(name, ...) CALL_##name,
#define NAME(name, ...) #name,
typedef enum { CALLBACKS(NUMBER) CALLBACK_COUNT } CallbackName;
static const char *const NAMES[CALLBACK_COUNT] = {CALLBACKS(NAME)};

/* The inputs of a call. From one to the next, a cache with too short a key misses the change. */
typedef enum { USUAL, OTHER_PARAMETERS, OTHER_STATE, OTHER_BOTH, INPUT_COUNT } CallInput;

/* What one thread needs, and the worst that it has seen. */
typedef struct {
    const mss_model *model;
    double *work, *out;
    double gap;
    CallbackName culprit;
} CallingThread;

typedef struct {
    const mss_model *model;
    CallbackName callbacks[CALLBACK_COUNT]; /* those that the model has */
    size_t count, length;                   /* of those, and of the longest plain result */
    double *states[2], *blocks[2];          /* the same two states, plain and in every lane */
    double *direction, *parameters[2];
    double *expected[CALLBACK_COUNT][INPUT_COUNT];
    CallingThread callers[2];
} RecordedCalls;

static size_t width_of(CallbackName callback) {
    return callback >= CALL_rhs_block ? LANES : 1;
}

static void call_into(const RecordedCalls *calls, const CallingThread *caller,
                      CallbackName callback, CallInput input, double *out) {
    const mss_model *model = caller->model;
    size_t width = width_of(callback), other = input >= OTHER_STATE;
    const mss_call *call = &(mss_call){model, calls->parameters[input % 2], caller->work};
    const double *u = (width > 1 ? calls->blocks : calls->states)[other], *x = calls->direction;
    size_t p = other ? model->parameter_count - 1 : 0, j = other ? model->objective_count - 1 : 0;
    double *by_parameter = out + model->state_size * width;
    zero_doubles(out, calls->length * width);
#define INVOKE(name, ...)                                                                          \
    if (callback == CALL_##name) model->name(__VA_ARGS__);
    CALLBACKS(INVOKE)
}

static double relative_change(size_t count, const double *found, const double *expected) {
    double gap = 0, size = 0;
    for (size_t i = 0; i < count; i++) {
        if (!isfinite(found[i]) != !isfinite(expected[i])) return INFINITY;
        if (!isfinite(found[i])) continue;
        gap = fmax(gap, fabs(found[i] - expected[i]));
        size = fmax(size, fmax(fabs(found[i]), fabs(expected[i])));
    }
    return gap > 0 ? gap / size : 0;
}

static void repeat_calls(const RecordedCalls *calls, CallingThread *caller, CallInput input) {
    for (size_t c = 0; c < calls->count; c++) {
        CallbackName callback = calls->callbacks[c];
        size_t count = calls->length * width_of(callback);
        const double *expected = calls->expected[callback][input];
        call_into(calls, caller, callback, input, caller->out);
        if (memcmp(caller->out, expected, count * sizeof *expected) == 0) continue;
        double gap = relative_change(count, caller->out, expected);
        if (gap > caller->gap) caller->gap = gap, caller->culprit = callback;
    }
}

static void list_callbacks(RecordedCalls *calls) {
    const mss_model *model = calls->model;
#define PRESENT(name, ...) model->name != NULL,
    const bool present[CALLBACK_COUNT] = {CALLBACKS(PRESENT)};
    for (CallbackName callback = 0; callback < CALLBACK_COUNT; callback++) {
        bool by_parameter =
            callback == CALL_parameter_tangent || callback == CALL_parameter_tangent_block;
        if (present[callback] && (model->parameter_count || !by_parameter))
            calls->callbacks[calls->count++] = callback;
    }
}

static mss_status set_inputs(RecordedCalls *calls, TestedModel subject, Error *error) {
    size_t n = calls->model->state_size, count = calls->model->parameter_count;
    for (size_t side = 0; side < 2; side++) {
        calls->states[side] = new_doubles(n, 1);
        calls->blocks[side] = new_blocks(1, n);
        calls->parameters[side] = new_doubles(count, 1);
        if (!calls->states[side] || !calls->blocks[side] || !calls->parameters[side])
            return OUT_OF_MEMORY(error);
        copy_doubles(calls->states[side], side ? subject.second : subject.first, n);
        /* The two differ even if the model is at rest. */
        if (side) scale_by(n, 1 + NUDGE, calls->states[side]);
        set_all_lanes(n, calls->blocks[side], calls->states[side]);
        for (size_t p = 0; p < count; p++) {
            double value = subject.dynamics.parameters[p];
            calls->parameters[side][p] = !side ? value : value != 0 ? value * (1 + NUDGE) : NUDGE;
        }
    }
    calls->direction = new_blocks(1, n);
    if (!calls->direction) return OUT_OF_MEMORY(error);
    random_probes(0, n * LANES, calls->direction);
    return MSS_OK;
}

/* Records every result. */
static mss_status record_calls(RecordedCalls *calls, TestedModel subject, Error *error) {
    const mss_model *model = subject.dynamics.model;
    *calls = (RecordedCalls){
        .model = model,
        .length = size_max(model->state_size + model->parameter_count, model->objective_count)};
    CallingThread *callers = calls->callers;
    for (size_t k = 0; k < 2; k++)
        callers[k] = (CallingThread){.model = model,
                                     .work = new_doubles(model->work_size, 1),
                                     .out = new_blocks(1, calls->length)};
    if (!callers[0].work || !callers[0].out || !callers[1].work || !callers[1].out)
        return OUT_OF_MEMORY(error);
    TRY(set_inputs(calls, subject, error));
    list_callbacks(calls);
    for (size_t c = 0; c < calls->count; c++)
        for (CallInput input = 0; input < INPUT_COUNT; input++) {
            CallbackName callback = calls->callbacks[c];
            double *result = new_doubles(calls->length, width_of(callback));
            if (!result) return OUT_OF_MEMORY(error);
            calls->expected[callback][input] = result;
            call_into(calls, callers, callback, input, result);
        }
    return MSS_OK;
}

static void free_calls(RecordedCalls *calls) {
    for (size_t k = 0; k < 2; k++) {
        free(calls->states[k]);
        free(calls->blocks[k]);
        free(calls->parameters[k]);
        free(calls->callers[k].work);
        free(calls->callers[k].out);
    }
    for (CallbackName callback = 0; callback < CALLBACK_COUNT; callback++)
        for (CallInput input = 0; input < INPUT_COUNT; input++)
            free(calls->expected[callback][input]);
    free(calls->direction);
}

static CallbackCheck worst_change(const CallingThread callers[2], const char *against) {
    const CallingThread *worst = &callers[callers[1].gap > callers[0].gap];
    return (CallbackCheck){worst->gap > 0 ? NAMES[worst->culprit] : "every callback", against,
                           worst->gap, TOLERANCE};
}

mss_status check_call_order(TestedModel subject, CallbackCheck *check, Error *error) {
    /* Each now follows a call with another state, and the callbacks take turns. */
    static const CallInput order[] = {OTHER_PARAMETERS, OTHER_BOTH, USUAL, OTHER_STATE};
    SCOPED_BY(free_calls) RecordedCalls calls = {0};
    TRY(record_calls(&calls, subject, error));
    for (size_t k = 0; k < INPUT_COUNT; k++) repeat_calls(&calls, calls.callers, order[k]);
    *check = worst_change(calls.callers, "itself, after other calls");
    return MSS_OK;
}

mss_status check_static_writes(TestedModel subject, const Model *plugin, CallbackCheck *check,
                               Error *error) {
    SCOPED_BY(free_calls) RecordedCalls calls = {0};
    TRY(record_calls(&calls, subject, error));
    *check = (CallbackCheck){"every callback", "its static memory before the call", 0, 0};
    uint64_t before = static_memory_hash(plugin);
    /* Each was last called with the other inputs, so what it stores is now different. */
    for (size_t c = 0; check->error == 0 && c < calls.count; c++) {
        call_into(&calls, calls.callers, calls.callbacks[c], USUAL, calls.callers->out);
        if (static_memory_hash(plugin) == before) continue;
        check->callback = NAMES[calls.callbacks[c]];
        check->error = 1;
    }
    return MSS_OK;
}

/* On one core, a thread that wakes stops the busy one wherever it is. On two, they overlap for as
 * long as it stays awake. */
static void interrupt(const RecordedCalls *calls, CallingThread *caller, size_t interruptions,
                      double seconds, const atomic_bool *over) {
    enum { FEWEST = 4, SLEEP_NANOSECONDS = 20000 };
    static const double AWAKE_SECONDS = 3e-5;
    double end = clock_seconds() + seconds;
    for (size_t k = 0; k < interruptions && !*over && caller->gap <= TOLERANCE; k++) {
        if (k >= FEWEST && clock_seconds() > end) return;
        nanosleep(&(struct timespec){.tv_nsec = SLEEP_NANOSECONDS}, NULL);
        double woke = clock_seconds();
        do repeat_calls(calls, caller, OTHER_BOTH);
        while (clock_seconds() < woke + AWAKE_SECONDS);
    }
}

mss_status check_two_threads(TestedModel subject, size_t interruptions, double seconds,
                             CallbackCheck *check, Error *error) {
    SCOPED_BY(free_calls) RecordedCalls calls = {0};
    TRY(record_calls(&calls, subject, error));
    atomic_bool over = false;

#pragma omp parallel num_threads(2)
    {
        if (omp_get_thread_num() == 1)
            interrupt(&calls, &calls.callers[1], interruptions, seconds, &over);
        else /* where OpenMP grants no second thread, a run has none either */
            while (omp_get_num_threads() > 1 && !over && calls.callers[0].gap <= TOLERANCE)
                repeat_calls(&calls, &calls.callers[0], USUAL);
        over = true;
    }
    *check = worst_change(calls.callers, "itself, on two threads at once");
    return MSS_OK;
}

mss_status check_fresh_copy(TestedModel subject, const mss_model *copy, CallbackCheck *check,
                            Error *error) {
    SCOPED_BY(free_calls) RecordedCalls calls = {0};
    TRY(record_calls(&calls, subject, error));
    calls.callers[1].model = copy;
    repeat_calls(&calls, &calls.callers[1], OTHER_BOTH);
    *check = worst_change(calls.callers, "a fresh copy, first called with other parameters");
    return MSS_OK;
}
