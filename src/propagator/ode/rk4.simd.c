/* The classical Runge-Kutta scheme, written in its stage states y1..y3 instead of its slopes:
 *     next = (y1 + 2 y2 + y3 - u) / 3 + step / 6 * f(y3),
 * so that each stage is one fused call of the model. The transpose of its tangent is the same
 * scheme on the adjoint equation, through the stage states in reverse. */
#include "propagator/ode/schemes.h"

enum { STAGES = 4 };
static const double AHEAD[STAGES] = {0.5, 0.5, 1, 1.0 / 6};
static const double WEIGHTS[STAGES] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};

/* out may be y1. */
static inline void blend(size_t size, const double *start, const double *y1, const double *y2,
                         const double *y3, double *out) {
    for (size_t k = 0; k < size / LANES * PARTS; k++)
        ((Vector *)out)[k] = (((const Vector *)y1)[k] - ((const Vector *)start)[k] +
                              2 * ((const Vector *)y2)[k] + ((const Vector *)y3)[k]) *
                             (1.0 / 3);
}

static inline void blend_single(size_t count, const SingleVector *start, SingleVector *y) {
    for (size_t k = 0; k < count; k++)
        y[k] = RK4_BLEND(float, start[k], y[k], y[count + k], y[2 * count + k]);
}

static void advance(Stepping *s, double *stages) {
    size_t size = s->evaluator.n * LANES;
    for (size_t q = 0; q < STAGES - 1; q++)
        evaluate_rhs(&s->evaluator, stages + q * size, stages, AHEAD[q] * s->step,
                     stages + (q + 1) * size);
    blend(size, stages, stages + size, stages + 2 * size, stages + 3 * size, s->work);
    evaluate_rhs(&s->evaluator, stages + 3 * size, s->work, AHEAD[3] * s->step, stages + 4 * size);
}

/* The vectors of stage q of a linear step on v. */
typedef struct {
    const double *x, *base;
    double *out;
} Rk4Stage;

static inline Rk4Stage prepare_stage(const Stepping *s, size_t q, double *v) {
    size_t size = s->evaluator.n * LANES;
    double *y = s->work;
    if (q < STAGES - 1) return (Rk4Stage){q ? y + (q - 1) * size : v, v, y + q * size};
    if (s->single)
        blend_single(s->evaluator.n * PARTS, (SingleVector *)v, (SingleVector *)y);
    else
        blend(size, v, y, y + size, y + 2 * size, y);
    return (Rk4Stage){y + 2 * size, y, v};
}

static void tangent(Stepping *s, const double *stages, size_t parameter, double *v) {
#pragma GCC unroll 4
    for (size_t q = 0; q < STAGES; q++) {
        const double *state = stages + q * s->evaluator.n * LANES;
        Rk4Stage stage = prepare_stage(s, q, v);
        add_jacobian_product(s, false, state, stage.x, stage.base, AHEAD[q] * s->step, stage.out);
        if (parameter != UNFORCED)
            add_parameter_tangent(&s->evaluator, state, parameter, AHEAD[q] * s->step, stage.out);
    }
}

static void adjoint(Stepping *s, const double *stages, AdjointTerms terms, double *w) {
#pragma GCC unroll 4
    for (size_t q = 0; q < STAGES; q++) {
        const double *state = stages + (STAGES - 1 - q) * s->evaluator.n * LANES;
        double scale = AHEAD[q] * s->step, weight = WEIGHTS[q] * s->step;
        Rk4Stage stage = prepare_stage(s, q, w);
        add_jacobian_product(s, true, state, stage.x, stage.base, scale, stage.out);
        add_adjoint_terms(s, terms, state, stage.x, weight, weight, scale, stage.out);
    }
}

static bool allows_single(const StiffFactor *factor) {
    (void)factor;
    return true;
}

/* The limit of stability is 2.785 on the real axis and 2.83 on the imaginary one. */
const SchemeCode ISA_SYMBOL(rk4_scheme) = {
    .traits = {.name = "rk4", .order = 4, .stable_step = 2.5, .accuracy = 2e-4, .cost = 1},
    .stage_count = STAGES,
    .work_blocks = 3,
    .weights = WEIGHTS,
    .advance = advance,
    .tangent = tangent,
    .adjoint = adjoint,
    .allows_single = allows_single};
