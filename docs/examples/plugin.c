/* The Lorenz system as a plugin. Put `plugin = plugin.so` under [model], and run `mss check`.
 *     cc -O2 -shared -fPIC $(pkg-config --cflags mss) plugin.c -o plugin.so */
#include <mss_model.h>

static void rhs(const mss_call *call, const double *u, double *out) {
    double sigma = call->parameters[0], rho = call->parameters[1], beta = call->parameters[2];
    out[0] = sigma * (u[1] - u[0]);
    out[1] = u[0] * (rho - u[2]) - u[1];
    out[2] = u[0] * u[1] - beta * u[2];
}

static void objectives(const mss_call *call, const double *u, double *out) {
    (void)call;
    out[0] = u[2];
}

/* The tangent and the adjoint are optional. Without them, mss takes finite differences. */
static void tangent(const mss_call *call, const double *u, const double *x, double *out) {
    double sigma = call->parameters[0], rho = call->parameters[1], beta = call->parameters[2];
    out[0] = sigma * (x[1] - x[0]);
    out[1] = (rho - u[2]) * x[0] - x[1] - u[0] * x[2];
    out[2] = u[1] * x[0] + u[0] * x[1] - beta * x[2];
}

static void adjoint(const mss_call *call, const double *u, const double *x, double *out) {
    double sigma = call->parameters[0], rho = call->parameters[1], beta = call->parameters[2];
    out[0] = -sigma * x[0] + (rho - u[2]) * x[1] + u[1] * x[2];
    out[1] = sigma * x[0] - x[1] + u[0] * x[2];
    out[2] = -u[0] * x[1] - beta * x[2];
}

MSS_DEFINE_MODEL(model, options) {
    static const char *const parameters[] = {"sigma", "rho", "beta"}, *const averaged[] = {"z"};
    static const double defaults[] = {10, 28, 8.0 / 3};
    *model = (mss_model){.name = "my lorenz",
                         .state_size = 3,
                         .parameter_count = 3,
                         .parameter_names = parameters,
                         .parameter_defaults = defaults,
                         .objective_count = 1,
                         .objective_names = averaged,
                         .rhs = rhs,
                         .objectives = objectives,
                         .tangent = tangent,
                         .adjoint = adjoint};
    return NULL;
}
