/* Lorenz 63, with z as its objective. */
#include "base/lanes.h"
#include "model/builtin/builtin.h"

enum { SIGMA, RHO, BETA, PARAMETERS };

/* Where each variable starts in a block. */
enum { X = 0, Y = LANES, Z = 2 * LANES };

static void rhs(const mss_call *call, const double *restrict u, double *restrict out) {
    const double *s = call->parameters;
    out[0] = s[SIGMA] * (u[1] - u[0]);
    out[1] = u[0] * (s[RHO] - u[2]) - u[1];
    out[2] = u[0] * u[1] - s[BETA] * u[2];
}

static void objectives(const mss_call *call, const double *u, double *out) {
    (void)call;
    out[0] = u[2];
}

static void rhs_block(const mss_call *call, const double *u, const double *base, double scale,
                      double *restrict out) {
    const double *s = call->parameters;
#pragma omp simd
    for (size_t l = 0; l < LANES; l++) {
        out[X + l] = base[X + l] + scale * s[SIGMA] * (u[Y + l] - u[X + l]);
        out[Y + l] = base[Y + l] + scale * (u[X + l] * (s[RHO] - u[Z + l]) - u[Y + l]);
        out[Z + l] = base[Z + l] + scale * (u[X + l] * u[Y + l] - s[BETA] * u[Z + l]);
    }
}

static void tangent_block(const mss_call *call, const double *u, const double *x,
                          const double *base, double scale, double *restrict out) {
    const double *s = call->parameters;
#pragma omp simd
    for (size_t l = 0; l < LANES; l++) {
        double dx = x[X + l], dy = x[Y + l], dz = x[Z + l];
        out[X + l] = base[X + l] + scale * s[SIGMA] * (dy - dx);
        out[Y + l] = base[Y + l] + scale * ((s[RHO] - u[Z + l]) * dx - dy - u[X + l] * dz);
        out[Z + l] = base[Z + l] + scale * (u[Y + l] * dx + u[X + l] * dy - s[BETA] * dz);
    }
}

static void adjoint_block(const mss_call *call, const double *u, const double *x,
                          const double *base, double scale, double *restrict out) {
    const double *s = call->parameters;
#pragma omp simd
    for (size_t l = 0; l < LANES; l++) {
        double wx = x[X + l], wy = x[Y + l], wz = x[Z + l];
        out[X + l] =
            base[X + l] + scale * ((s[RHO] - u[Z + l]) * wy - s[SIGMA] * wx + u[Y + l] * wz);
        out[Y + l] = base[Y + l] + scale * (s[SIGMA] * wx - wy + u[X + l] * wz);
        out[Z + l] = base[Z + l] - scale * (u[X + l] * wy + s[BETA] * wz);
    }
}

static void objectives_block(const mss_call *call, const double *u, double scale,
                             double *restrict sums) {
    (void)call;
    for (size_t l = 0; l < LANES; l++) sums[l] += scale * u[Z + l];
}

/* Parameter p appears in equation p alone, times this. */
static inline double coefficient(const double *u, size_t p, size_t l) {
    return p == SIGMA ? u[Y + l] - u[X + l] : p == RHO ? u[X + l] : -u[Z + l];
}

static void parameter_tangent_block(const mss_call *call, const double *u, size_t p, double scale,
                                    double *restrict sums) {
    (void)call;
    for (size_t l = 0; l < LANES; l++) sums[p * LANES + l] += scale * coefficient(u, p, l);
}

static void parameter_adjoint_block(const mss_call *call, const double *u, const double *x,
                                    double scale, double *restrict sums) {
    (void)call;
#pragma omp simd
    for (size_t l = 0; l < LANES; l++) {
        sums[SIGMA * LANES + l] += scale * coefficient(u, SIGMA, l) * x[X + l];
        sums[RHO * LANES + l] += scale * coefficient(u, RHO, l) * x[Y + l];
        sums[BETA * LANES + l] += scale * coefficient(u, BETA, l) * x[Z + l];
    }
}

static void objective_gradient_block(const mss_call *call, const double *u, size_t j,
                                     double state_scale, double *state_sums, double parameter_scale,
                                     double *parameter_sums) {
    (void)call, (void)u, (void)j, (void)parameter_scale, (void)parameter_sums;
    for (size_t l = 0; l < LANES; l++) state_sums[Z + l] += state_scale;
}

static void single_rhs(const mss_call *call, const float *state, const float *second,
                       const float *bases, double scale, float *restrict sums) {
    const double *s = call->parameters;
    float sigma = (float)s[SIGMA], rho = (float)s[RHO], beta = (float)s[BETA], step = (float)scale;
    const SingleVector *u = (const SingleVector *)state, *base = (const SingleVector *)bases,
                       *y2 = (const SingleVector *)second;
    SingleVector *out = (SingleVector *)sums;
    for (size_t x = 0, y = PARTS, z = y + PARTS; x < PARTS; x++, y++, z++) {
        out[x] = STAGE_BASE(x) + step * sigma * (u[y] - u[x]);
        out[y] = STAGE_BASE(y) + step * (u[x] * (rho - u[z]) - u[y]);
        out[z] = STAGE_BASE(z) + step * (u[x] * u[y] - beta * u[z]);
    }
}

static void single_objectives(const mss_call *call, const float *u, double scale, double *sums) {
    (void)call;
    const float *z = u + (size_t)2 * SINGLE_LANES;
#pragma omp simd
    for (size_t l = 0; l < SINGLE_LANES; l++) sums[l] += scale * z[l];
}

enum { STATE_SIZE = 3, OBJECTIVES = 1, DISCRETE = 0, NOISY = 0 };
TINY_STEPS(double_steps, double, Vector, rhs_block, objectives_block)
#define SINGLE_STAGE(call, u, ...) single_rhs(call, u, NULL, __VA_ARGS__)
TINY_STEPS(single_steps, float, SingleVector, SINGLE_STAGE, single_objectives)

static const char *define(mss_model *model, const mss_model_options *options) {
    static const char *const parameter_names[PARAMETERS] = {"sigma", "rho", "beta"};
    static const double parameter_defaults[PARAMETERS] = {10, 28, 8.0 / 3};
    static const char *const variable_names[] = {"x", "y", "z"};
    if ((options->n && options->n != 3) || options->length > 0)
        return "lorenz has three variables and no grid; remove model.n and model.length";
    *model = (mss_model){.name = "lorenz",
                         .state_size = 3,
                         .parameter_count = PARAMETERS,
                         .parameter_names = parameter_names,
                         .parameter_defaults = parameter_defaults,
                         .objective_count = 1,
                         .objective_names = variable_names + 2,
                         .variable_names = variable_names,
                         .rhs = rhs,
                         .objectives = objectives,
                         .rhs_block = rhs_block,
                         .tangent_block = tangent_block,
                         .adjoint_block = adjoint_block,
                         .objectives_block = objectives_block,
                         .parameter_tangent_block = parameter_tangent_block,
                         .parameter_adjoint_block = parameter_adjoint_block,
                         .objective_gradient_block = objective_gradient_block};
    return NULL;
}

const Builtin ISA_SYMBOL(lorenz_model) = {
    "lorenz",
    define,
    {.rhs = single_rhs, .objectives = single_objectives, .steps = {double_steps, single_steps}}};
