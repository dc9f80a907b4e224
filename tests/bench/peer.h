/* What the hand-written plugins of typed.py share. Each has one kernel, `apply`, that is inlined
 * for a constant task and width: 1 for a plain vector, or MSS_LANES for a block. The fields have
 * one size, and the objective is the mean square of the first. */
#ifndef MSS_BENCH_PEER_H
#define MSS_BENCH_PEER_H

#include <mss_model.h>
#include <stdint.h>

#define KERNEL static inline __attribute__((always_inline))
/* NOLINTNEXTLINE(bugprone-macro-parentheses): it declares the index */
#define EACH(index, count) _Pragma("omp simd") for (size_t index = 0; index < (count); index++)
#define PUT(index, value) (out[index] = width == 1 ? (value) : base[index] + scale * (value))

typedef enum { RATE, TANGENT, ADJOINT } Task;

#define PEER_CALLBACKS                                                                             \
    static void rhs(const mss_call *call, const double *u, double *out) {                          \
        apply(1, RATE, call, u, u, u, 1, out);                                                     \
    }                                                                                              \
    static void rhs_block(const mss_call *call, const double *u, const double *base, double scale, \
                          double *out) {                                                           \
        apply(MSS_LANES, RATE, call, u, u, base, scale, out);                                      \
    }                                                                                              \
    static void tangent_block(const mss_call *call, const double *u, const double *x,              \
                              const double *base, double scale, double *out) {                     \
        apply(MSS_LANES, TANGENT, call, u, x, base, scale, out);                                   \
    }                                                                                              \
    static void adjoint_block(const mss_call *call, const double *u, const double *x,              \
                              const double *base, double scale, double *out) {                     \
        apply(MSS_LANES, ADJOINT, call, u, x, base, scale, out);                                   \
    }

static inline size_t node_count(const mss_call *call) {
    return call->model->state_size / call->model->grid_fields;
}

static inline void objectives(const mss_call *call, const double *u, double *out) {
    double sum = 0;
    size_t nodes = node_count(call);
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < nodes; i++) sum += u[i] * u[i];
    out[0] = sum / (double)nodes;
}

static inline void objectives_block(const mss_call *call, const double *u, double scale,
                                    double *sums) {
    double totals[MSS_LANES] = {0};
    size_t nodes = node_count(call);
    for (const double *x = u; x < u + nodes * MSS_LANES; x += MSS_LANES)
        EACH(l, MSS_LANES) totals[l] += x[l] * x[l];
    EACH(l, MSS_LANES) sums[l] += scale * totals[l] / (double)nodes;
}

static inline void objective_gradient_block(const mss_call *call, const double *u, size_t j,
                                            double state_scale, double *state_sums,
                                            double parameter_scale, double *parameter_sums) {
    (void)j, (void)parameter_scale, (void)parameter_sums;
    size_t nodes = node_count(call);
    double factor = 2 * state_scale / (double)nodes;
    EACH(k, nodes * MSS_LANES) state_sums[k] += factor * u[k];
}

#define SET_PEER_CALLBACKS(model)                                                                  \
    do {                                                                                           \
        static const char *const names[] = {"J"};                                                  \
        (model)->objective_count = 1, (model)->objective_names = names;                            \
        (model)->rhs = rhs, (model)->objectives = objectives;                                      \
        (model)->rhs_block = rhs_block, (model)->objectives_block = objectives_block;              \
        (model)->tangent_block = tangent_block, (model)->adjoint_block = adjoint_block;            \
        (model)->parameter_tangent_block = parameter_tangent_block;                                \
        (model)->parameter_adjoint_block = parameter_adjoint_block;                                \
        (model)->objective_gradient_block = objective_gradient_block;                              \
    } while (0)

#endif
