#include "attractor/secular.h"

#include <math.h>

#include "base/linalg.h"
#include "base/memory.h"

enum { TIMES = 16 };

typedef struct {
    mss_call call, moved_call;
    size_t n, length;           /* of the state, and of f with the objectives */
    double *u, *values, *moved; /* (N), and then each (length) */
} Trial;

static void evaluate(const Trial *t, const mss_call *call, double *out) {
    call->model->rhs(call, t->u, out);
    call->model->objectives(call, t->u, out + t->n);
}

/* The largest of each value at some times up to `latest`, and then of its change by the parameter.
 */
static void measure(const Trial *t, double latest, double *largest) {
    static const double GOLDEN = 0.6180339887498949;
    for (size_t k = 1; k <= TIMES; k++) {
        double time = latest * fmod((double)k * GOLDEN, 1);
        t->u[t->n - 1] = t->call.model->discrete ? round(time) : time;
        evaluate(t, &t->call, t->values);
        evaluate(t, &t->moved_call, t->moved);
        for (size_t i = 0; i < t->length; i++) {
            largest[i] = fmax(largest[i], fabs(t->values[i]));
            largest[t->length + i] = fmax(largest[t->length + i], fabs(t->moved[i] - t->values[i]));
        }
    }
}

/* A parameter that f feels only late, behind a switch, changes it as little as any other does. */
static bool compare(const Trial *t, double time, double share, double *early) {
    static const double LATER = 1e4, GROWN_EFFECT = 300, BOUNDED = 30;
    double *late = early + 2 * t->length;
    measure(t, time, early);
    measure(t, LATER * time, late);
    for (size_t i = 0; i < t->length; i++)
        if (late[i] < BOUNDED * early[i] &&
            late[t->length + i] > GROWN_EFFECT * fmax(early[t->length + i], share * late[i]))
            return true;
    return false;
}

mss_status grows_with_time(Dynamics dynamics, const double *u, double typical_time,
                           size_t parameter, bool *secular, Error *error) {
    static const double SHARE = 1e-11; /* small enough for a late phase to move but little */
    const mss_model *model = dynamics.model;
    size_t n = model->state_size, length = n + model->objective_count;
    double *work = new_doubles(model->work_size, 1),
           *memory = new_zeros(7 * length + model->parameter_count, 1);
    mss_status status = work && memory ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK) {
        double *parameters = memory + 7 * length, value = dynamics.parameters[parameter];
        Trial t = {{model, dynamics.parameters, work},
                   {model, parameters, work},
                   n,
                   length,
                   memory,
                   memory + length,
                   memory + 2 * length};
        copy_doubles(t.u, u, n);
        copy_doubles(parameters, dynamics.parameters, model->parameter_count);
        move_parameter(dynamics.ties, parameter, SHARE * (value != 0 ? fabs(value) : 1),
                       parameters);
        *secular = compare(&t, TIMES * typical_time, SHARE, memory + 3 * length);
    }
    free(work);
    free(memory);
    return status;
}
