/* A plate of 12 by 11 nodes that conducts heat, and is heated in its lowest mode by q + z, where z
 * belongs to a Lorenz system. The objectives are the mean temperature, and its mean with that mode.
 * With -DSEALED no heat leaves, and otherwise the nodes beyond the edge are at zero. -DUNEVEN=0.5
 * makes the conductivity vary from row to row, and -DREACH=SIZE_MAX hides the stencil. */
#include <math.h>
#include <mss_model.h>
#include <stdint.h>

#ifndef UNEVEN
#define UNEVEN 0
#endif
#ifndef REACH
#define REACH 1
#endif
#ifndef SEALED
#define SEALED 0
#endif

enum { ROWS = 12, COLUMNS = 11, NODES = ROWS * COLUMNS, X = NODES, Y, Z };
enum { CONDUCTIVITY, HEATING, RHO };

typedef struct {
    double mode[NODES], rows[ROWS];
} Tables;

static void conduct(const mss_call *call, const double *u, double *out) {
    const Tables *t = call->model->data;
    for (int i = 0; i < ROWS; i++)
        for (int j = 0; j < COLUMNS; j++) {
            const double *here = u + i * COLUMNS + j, ghost = SEALED ? *here : 0;
            double down = (i ? here[-COLUMNS] : ghost) + (i < ROWS - 1 ? here[COLUMNS] : ghost);
            double across = (j ? here[-1] : ghost) + (j < COLUMNS - 1 ? here[1] : ghost);
            out[i * COLUMNS + j] = call->parameters[CONDUCTIVITY] *
                                   (down - 2 * *here + t->rows[i] * (across - 2 * *here));
        }
}

static void rhs(const mss_call *call, const double *u, double *out) {
    const Tables *t = call->model->data;
    conduct(call, u, out);
    for (int k = 0; k < NODES; k++) out[k] += (call->parameters[HEATING] + u[Z]) * t->mode[k];
    out[X] = 10 * (u[Y] - u[X]);
    out[Y] = u[X] * (call->parameters[RHO] - u[Z]) - u[Y];
    out[Z] = u[X] * u[Y] - 8.0 / 3 * u[Z];
}

static void tangent(const mss_call *call, const double *u, const double *x, double *out) {
    const Tables *t = call->model->data;
    conduct(call, x, out);
    for (int k = 0; k < NODES; k++) out[k] += x[Z] * t->mode[k];
    out[X] = 10 * (x[Y] - x[X]);
    out[Y] = x[X] * (call->parameters[RHO] - u[Z]) - u[X] * x[Z] - x[Y];
    out[Z] = x[X] * u[Y] + u[X] * x[Y] - 8.0 / 3 * x[Z];
}

static void adjoint(const mss_call *call, const double *u, const double *x, double *out) {
    const Tables *t = call->model->data;
    conduct(call, x, out);
    out[X] = -10 * x[X] + (call->parameters[RHO] - u[Z]) * x[Y] + u[Y] * x[Z];
    out[Y] = 10 * x[X] - x[Y] + u[X] * x[Z];
    out[Z] = -u[X] * x[Y] - 8.0 / 3 * x[Z];
    for (int k = 0; k < NODES; k++) out[Z] += x[k] * t->mode[k];
}

static void objectives(const mss_call *call, const double *u, double *out) {
    const Tables *t = call->model->data;
    out[0] = out[1] = 0;
    for (int k = 0; k < NODES; k++) out[0] += u[k] / NODES, out[1] += u[k] * t->mode[k] / NODES;
}

static void objective_gradient(const mss_call *call, const double *u, size_t j, double *by_state,
                               double *by_parameter) {
    const Tables *t = call->model->data;
    (void)u, (void)by_parameter;
    for (int k = 0; k < NODES; k++) by_state[k] = (j ? t->mode[k] : 1) / NODES;
}

static double wave(int i, int n) {
    return SEALED ? cos(M_PI * (i + 0.5) / n) : sin(M_PI * (i + 1) / (n + 1));
}

MSS_DEFINE_MODEL(model, options) {
    static const char *const parameters[] = {"k", "q", "rho"}, *const names[] = {"mean", "mode"};
    static const double defaults[] = {1000, 2, 10};
    static const mss_field plate = {.shape = {ROWS, COLUMNS}};
    static Tables tables;
    for (int k = 0; k < NODES; k++)
        tables.mode[k] = 100 * wave(k / COLUMNS, ROWS) * wave(k % COLUMNS, COLUMNS);
    for (int i = 0; i < ROWS; i++) tables.rows[i] = 1 + UNEVEN * sin(i);
    *model = (mss_model){.name = "plate",
                         .state_size = Z + 1,
                         .parameter_count = 3,
                         .parameter_names = parameters,
                         .parameter_defaults = defaults,
                         .objective_count = 2,
                         .objective_names = names,
                         .grid_fields = 1,
                         .stencil_reach = REACH,
                         .data = &tables,
                         .rhs = rhs,
                         .objectives = objectives,
                         .tangent = tangent,
                         .adjoint = adjoint,
                         .objective_gradient = objective_gradient,
                         .fields = &plate};
    return NULL;
}
