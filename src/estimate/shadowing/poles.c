/* An average that is 0 comes out as rounding, which makes a root or a quotient finite but
 * meaningless. So the centres are nudged by as much as they may be off. A statistic on a pole then
 * is not finite, or responds far less to a displaced state. */
#include "estimate/shadowing/poles.h"

#include <math.h>

enum { NUDGES = 4 }; /* two directions, each both ways */

typedef struct {
    mss_call call;
    const Averages *averages;
    const double *u;
    double *displaced; /* (N) */
    double *nudged;    /* (all parameters) */
    double *values;    /* (all objectives) at u */
    double *responses; /* (1 + NUDGES, all objectives) to the displacement */
} Trial;

/* From 1 to 2, without a pattern that an expression could cancel. */
static double uneven(size_t k) {
    return 1 + fmod((double)(k * k + 1) * M_SQRT2, 1);
}

static void displace(const Attractor *attractor, const double *u, double *displaced) {
    static const double SHARE = 0.01;
    for (size_t i = 0; i < attractor->propagator.n; i++) {
        bool moves = !attractor->steady && attractor->spreads[i] > 0;
        double size = moves ? attractor->spreads[i] : attractor->initial[i] - u[i] / uneven(i);
        displaced[i] = u[i] + SHARE * uneven(i) * size;
    }
}

static void respond(const Trial *t, double *responses, double *definedness) {
    const mss_model *model = t->call.model;
    model->objectives(&t->call, t->u, t->values);
    model->objectives(&t->call, t->displaced, responses);
    for (size_t j = 0; j < model->objective_count; j++)
        responses[j] = fabs(responses[j] - t->values[j]);
    for (size_t j = 0; j < t->averages->user_objectives; j++)
        if (!isfinite(t->values[j])) definedness[j] = UNDEFINED;
}

static void try_nudges(const Trial *t, const double *parameters, double share,
                       double *definedness) {
    static const double FAR_LESS = 4;
    size_t all = t->call.model->objective_count;
    copy_doubles(t->nudged, parameters, t->call.model->parameter_count);
    respond(t, t->responses, definedness);
    for (size_t nudge = 0; nudge < NUDGES; nudge++) {
        for (size_t k = 0; k < t->averages->count; k++) {
            size_t p = centre_parameter(t->averages, k);
            double size =
                fabs(parameters[p]) + fmax(t->responses[centre_objective(t->averages, k)], 0);
            t->nudged[p] =
                parameters[p] + (nudge % 2 ? -share : share) * size * uneven(2 * k + nudge / 2);
        }
        respond(t, t->responses + (nudge + 1) * all, definedness);
    }
    for (size_t j = 0; j < t->averages->user_objectives; j++) {
        bool on_pole = true;
        for (size_t nudge = 1; nudge <= NUDGES; nudge++) {
            double response = t->responses[nudge * all + j];
            on_pole &= response > 0 && t->responses[j] > FAR_LESS * response;
        }
        if (on_pole) definedness[j] = UNDEFINED;
    }
}

mss_status find_poles(const Attractor *attractor, const Averages *averages,
                      const double *parameters, const double *u, double *definedness,
                      Error *error) {
    static const double AT_REST = 100 * STEADY_RESOLUTION, ROUNDING = 1e-13;
    const mss_model *model = attractor->propagator.dynamics.model;
    size_t n = model->state_size, count = model->parameter_count, all = model->objective_count;
    double *work = new_doubles(model->work_size, 1),
           *memory = new_doubles(n + count + (2 + NUDGES) * all, 1);
    mss_status status = work && memory ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK) {
        Trial t = {{model, memory + n, work}, averages, u, memory, memory + n, memory + n + count,
                   memory + n + count + all};
        displace(attractor, u, t.displaced);
        try_nudges(&t, parameters, attractor->steady ? AT_REST : ROUNDING, definedness);
    }
    free(work);
    free(memory);
    return status;
}
