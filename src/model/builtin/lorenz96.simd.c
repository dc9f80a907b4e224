/* Lorenz 96: u[i]' = (u[i+1] - u[i-2]) u[i-1] - u[i] + F, on a ring. */
#include "base/lanes.h"
#include "model/builtin/builtin.h"

static void rhs(const mss_call *call, const double *restrict u, double *restrict out) {
    size_t n = call->model->state_size;
    double forcing = call->parameters[0];
    out[0] = (u[1] - u[n - 2]) * u[n - 1] - u[0] + forcing;
    out[1] = (u[2] - u[n - 1]) * u[0] - u[1] + forcing;
    for (size_t i = 2; i < n - 1; i++) out[i] = (u[i + 1] - u[i - 2]) * u[i - 1] - u[i] + forcing;
    out[n - 1] = (u[0] - u[n - 3]) * u[n - 2] - u[n - 1] + forcing;
}

/* The values at nodes i-2 to i+2, which move along the ring in registers. */
typedef struct {
    Vector far_left, left, centre, right, far_right;
} RingWindow;

static inline RingWindow window_before_first(const Vector *x, size_t n) {
    return (RingWindow){{0}, x[(n - 2) * PARTS], x[(n - 1) * PARTS], x[0], x[PARTS]};
}

static inline RingWindow slide(RingWindow w, const Vector *x, size_t n, size_t i) {
    return (RingWindow){w.left, w.centre, w.right, w.far_right,
                        x[(i + 2 < n ? i + 2 : i + 2 - n) * PARTS]};
}

static inline __attribute__((always_inline)) void kernel(Equation equation, const mss_call *call,
                                                         const double *state, const double *vector,
                                                         const double *base, double scale,
                                                         double *restrict out) {
    size_t n = call->model->state_size;
    double forcing = call->parameters[0];
    for (size_t part = 0; part < PARTS; part++) {
        const Vector *states = (const Vector *)state + part, *xs = (const Vector *)vector + part;
        RingWindow u = window_before_first(states, n), x = window_before_first(xs, n);
        for (size_t i = 0; i < n; i++) {
            u = slide(u, states, n, i), x = slide(x, xs, n, i);
            Vector rate;
            if (equation == STATE)
                rate = (u.right - u.far_left) * u.left - u.centre + forcing;
            else if (equation == TANGENT)
                rate = (x.right - x.far_left) * u.left - x.centre + (u.right - u.far_left) * x.left;
            else
                rate = u.far_left * x.left - x.centre - u.right * x.far_right +
                       (u.far_right - u.left) * x.right;
            size_t k = i * PARTS + part;
            ((Vector *)out)[k] = ((const Vector *)base)[k] + scale * rate;
        }
    }
}

BLOCKS_FROM_KERNEL(kernel)

static void parameter_tangent_block(const mss_call *call, const double *u, size_t p, double scale,
                                    double *sums) {
    (void)u, (void)p;
    size_t count = call->model->state_size * LANES;
    for (size_t k = 0; k < count; k++) sums[k] += scale;
}

static void parameter_adjoint_block(const mss_call *call, const double *u, const double *x,
                                    double scale, double *sums) {
    (void)u;
    for (size_t part = 0; part < PARTS; part++) {
        Vector sum = {0};
        for (size_t i = 0; i < call->model->state_size; i++)
            sum += ((const Vector *)x)[i * PARTS + part];
        ((Vector *)sums)[part] += scale * sum;
    }
}

static void single_rhs(const mss_call *call, const float *state, const float *second,
                       const float *bases, double scale, float *restrict sums) {
    size_t end = call->model->state_size * PARTS, last = end - PARTS;
    float forcing = (float)call->parameters[0], step = (float)scale;
    for (size_t part = 0; part < PARTS; part++) {
        const SingleVector *u = (const SingleVector *)state + part,
                           *base = (const SingleVector *)bases + part;
        const SingleVector *y2 = second ? (const SingleVector *)second + part : NULL;
        SingleVector *out = (SingleVector *)sums + part, far_left = u[last - PARTS], left = u[last],
                     centre = u[0];
#pragma GCC unroll 4
        for (size_t i = 0; i < last; i += PARTS) {
            SingleVector right = u[i + PARTS];
            out[i] = STAGE_BASE(i) + step * ((right - far_left) * left + (forcing - centre));
            far_left = left, left = centre, centre = right;
        }
        out[last] = STAGE_BASE(last) + step * ((u[0] - far_left) * left + (forcing - centre));
    }
}

static const char *define(mss_model *model, const mss_model_options *options) {
    static const char *const parameter_names[] = {"F"};
    static const double parameter_defaults[] = {8};
    size_t n = options->n ? options->n : 40;
    if (n < 4) return "lorenz96 needs n of at least 4";
    if (options->length > 0) return "lorenz96 has no length; remove model.length";
    *model = (mss_model){.name = "lorenz96",
                         .parameter_count = 1,
                         .parameter_names = parameter_names,
                         .parameter_defaults = parameter_defaults,
                         .stencil_reach = 2,
                         .periodic = 1,
                         .rhs = rhs,
                         .rhs_block = rhs_block,
                         .tangent_block = tangent_block,
                         .adjoint_block = adjoint_block,
                         .parameter_tangent_block = parameter_tangent_block,
                         .parameter_adjoint_block = parameter_adjoint_block};
    return ISA_SYMBOL(define_one_field)(model, n, (OneField){1, .node_weight = 1 / (double)n});
}

const Builtin ISA_SYMBOL(lorenz96_model) = {
    "lorenz96", define, {.rhs = single_rhs, .objectives = ISA_SYMBOL(single_field_objectives)}};
