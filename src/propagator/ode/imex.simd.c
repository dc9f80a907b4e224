/* The implicit scheme of imex_blocks.h in double precision. */
#include <math.h>

#define REAL double
#define PART Vector
#include "propagator/ode/imex_blocks.h"

static const double EMBEDDED[STAGES] = {4586570599.0 / 29645900160, 0,
                                        178811875.0 / 945068544,    814220225.0 / 1159782912,
                                        -3700637.0 / 11593932,      61727.0 / 225920};

/* ---- One plain vector, by the formulas as they stand, with an estimate of the error. */

/* The work vectors. The first stage has no defect. */
enum { STAGE, RATES, DEFECTS = RATES + STAGES - 1, SOLVED = DEFECTS + STAGES };
_Static_assert(SOLVED + 1 == (int)PLAIN_STEP_VECTORS, "the integrator allocates them");

typedef struct {
    Vector *work;
    size_t length; /* of a vector */
    double step;
} PlainWork;

static inline Vector *vector(PlainWork v, size_t which) {
    return v.work + which * v.length;
}

static void solve(const Stepping *s, const Vector *in, Vector *out) {
    s->factor->matrix->solve(s->factor, 1, false, (const double *)in, (double *)out, s->solve_work);
}

/* R_i. The place of the last defect still holds its R_j. */
INLINE void form_right_side(PlainWork v, size_t i) {
    for (size_t k = 0; k < v.length; k++) {
        Vector sum = {0};
        if (i > 1)
            vector(v, DEFECTS + i - 1)[k] = vector(v, SOLVED)[k] - vector(v, DEFECTS + i - 1)[k];
#pragma GCC unroll 8
        for (size_t j = 0; j < i; j++) {
            sum += v.step * EXPLICIT[i][j] * vector(v, RATES + j)[k];
            if (j > 0) sum += coupling(i, j) * vector(v, DEFECTS + j)[k];
        }
        vector(v, DEFECTS + i)[k] = sum;
    }
}

/* STAGE = step * weights . rates */
INLINE void sum_rates(PlainWork v, bool of_error) {
    for (size_t k = 0; k < v.length; k++) {
        Vector sum = {0};
#pragma GCC unroll 8
        for (size_t j = 0; j < STAGES; j++)
            if (WEIGHTS[j] != 0)
                sum +=
                    v.step * (WEIGHTS[j] - (of_error ? EMBEDDED[j] : 0)) * vector(v, RATES + j)[k];
        vector(v, STAGE)[k] = sum;
    }
}

static void advance_one(Stepping *s, double *u, double *estimate) {
    const mss_call *call = &s->evaluator.call;
    size_t n = s->evaluator.n;
    PlainWork v = {(Vector *)s->work, ceil_div(n, LANES) * PARTS, s->step};
    double *stage = (double *)vector(v, STAGE);
    const double *solved = (double *)vector(v, SOLVED);
    call->model->rhs(call, u, (double *)vector(v, RATES));
#pragma GCC unroll 8
    for (size_t i = 1; i < STAGES; i++) {
        form_right_side(v, i);
        solve(s, vector(v, DEFECTS + i), vector(v, SOLVED));
        for (size_t k = 0; k < n; k++) stage[k] = u[k] + solved[k];
        call->model->rhs(call, stage, (double *)vector(v, RATES + i));
    }
    sum_rates(v, false);
    for (size_t k = 0; k < n; k++) u[k] += stage[k];
    if (!estimate) return;
    /* The solve removes the stiff part, which the embedded formula alone does not damp. A little
     * is put back, or a step so long that every mode is stiff would seem to have no error. */
    sum_rates(v, true);
    solve(s, vector(v, STAGE), vector(v, SOLVED));
    for (size_t k = 0; k < n; k++) estimate[k] = fabs(solved[k]) + fabs(stage[k]) * 0.1;
}

/* ---- Blocks. */

static void advance(Stepping *s, double *stages) {
    size_t size = s->evaluator.n * LANES;
    ForwardBlocks f = forward_blocks(s, stages);
    for (size_t i = 0; i < STAGES; i++) f.stage[i] = (Vector *)(stages + i * size);
    for (size_t i = 0; i < LAST; i++) {
        evaluate_rhs(&s->evaluator, stages + i * size, stages + i * size, s->step,
                     (double *)f.moved[i]);
        form_stage(s, &f, i + 1);
    }
    evaluate_rhs(&s->evaluator, stages + LAST * size, (double *)f.end, s->step * WEIGHTS[LAST],
                 stages + STAGES * size);
}

static void tangent(Stepping *s, const double *stages, size_t parameter, double *v) {
    if (s->single)
        ISA_SYMBOL(imex_single_sweep)(s, stages, false, v);
    else
        step_tangent(s, stages, parameter, v);
}

static void adjoint(Stepping *s, const double *stages, AdjointTerms terms, double *w) {
    if (s->single)
        ISA_SYMBOL(imex_single_sweep)(s, stages, true, w);
    else
        step_adjoint(s, stages, terms, w);
}

const SchemeCode ISA_SYMBOL(imex_scheme) = {.traits = {.name = "imex",
                                                       .implicit = true,
                                                       .order = 4,
                                                       .stable_step = INFINITY,
                                                       .accuracy = 6e-4,
                                                       .cost = 6},
                                            .stage_count = STAGES,
                                            .work_blocks = WORK_BLOCKS,
                                            .weights = WEIGHTS,
                                            .implicit_weight = DIAGONAL,
                                            .advance = advance,
                                            .tangent = tangent,
                                            .adjoint = adjoint,
                                            .allows_single = is_narrow_band,
                                            .advance_one = advance_one};
