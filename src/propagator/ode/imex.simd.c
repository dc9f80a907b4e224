/* The fourth-order additive Runge-Kutta scheme ARK4(3)6L[2]SA of Kennedy and Carpenter (2003),
 * for f = L u + (f - L u) with L implicit. In the increments Z = Y - u of the stages,
 *     R_i = sum_j (explicit_ij step f(Y_j) + (implicit_ij - explicit_ij) / g (Z_j - R_j)),
 *     Z_i = (I - g step L)^-1 R_i,
 * because g step L Z_j = Z_j - R_j. So L is only ever solved with, never applied. */
#include <math.h>

#include "propagator/blocks/scheme.h"
#include "propagator/ode/linear_sum.h"

enum { STAGES = 6 };
#define DIAGONAL 0.25

static const double EXPLICIT[STAGES][STAGES] = {
    {0},
    {0.5},
    {13861.0 / 62500, 6889.0 / 62500},
    {-116923316275.0 / 2393684061468, -2731218467317.0 / 15368042101831,
     9408046702089.0 / 11113171139209},
    {-451086348788.0 / 2902428689909, -2682348792572.0 / 7519795681897,
     12662868775082.0 / 11960479115383, 3355817975965.0 / 11060851509271},
    {647845179188.0 / 3216320057751, 73281519250.0 / 8382639484533, 552539513391.0 / 3454668386233,
     3354512671639.0 / 8306763924573, 4040.0 / 17871}};

/* The last row is also the weights of both parts. */
static const double IMPLICIT[STAGES][STAGES] = {
    {0},
    {0.25, DIAGONAL},
    {8611.0 / 62500, -1743.0 / 31250, DIAGONAL},
    {5012029.0 / 34652500, -654441.0 / 2922500, 174375.0 / 388108, DIAGONAL},
    {15267082809.0 / 155376265600, -71443401.0 / 120774400, 730878875.0 / 902184768,
     2285395.0 / 8070912, DIAGONAL},
    {82889.0 / 524892, 0, 15625.0 / 83664, 69875.0 / 102672, -2260.0 / 8211, DIAGONAL}};
#define WEIGHTS IMPLICIT[STAGES - 1]

static const double EMBEDDED[STAGES] = {4586570599.0 / 29645900160, 0,
                                        178811875.0 / 945068544,    814220225.0 / 1159782912,
                                        -3700637.0 / 11593932,      61727.0 / 225920};

static double coupling(size_t i, size_t j) {
    return (IMPLICIT[i][j] - EXPLICIT[i][j]) / DIAGONAL;
}

/* The work blocks. ZERO is never written. */
enum { ZERO, STAGE, RATES, DEFECTS = RATES + STAGES, WORK_BLOCKS = DEFECTS + STAGES };

static double *work(const Stepping *s, size_t which) {
    return s->work + which * s->evaluator.n * LANES;
}

static void solve(const Stepping *s, size_t lanes, bool transposed, const double *in, double *out) {
    s->factor->matrix->solve(s->factor, lanes, transposed, in, out, s->solve_work);
}

/* Stage i > 0 of vectors with this many lanes, from the rates of the stages before it. */
static void form_stage(const Stepping *s, size_t lanes, size_t i, const double *restrict start,
                       double *restrict stage) {
    size_t size = s->evaluator.n * lanes;
    double *restrict defect = work(s, DEFECTS + i);
    Sum sum;
    sum.count = 0;
    for (size_t j = 0; j < i; j++) {
        add_term(&sum, s->step * EXPLICIT[i][j], work(s, RATES + j));
        if (j > 0) add_term(&sum, coupling(i, j), work(s, DEFECTS + j));
    }
    evaluate_sum(&sum, size, defect);
    solve(s, lanes, false, defect, stage);
    for (size_t k = 0; k < size; k++) {
        defect[k] = stage[k] - defect[k];
        stage[k] += start[k];
    }
}

/* out = start + step * weights . rates, where start may be NULL. */
static void sum_rates(const Stepping *s, size_t lanes, const double *weights, const double *start,
                      double *out) {
    Sum sum;
    sum.count = 0;
    for (size_t j = 0; j < STAGES; j++) add_term(&sum, s->step * weights[j], work(s, RATES + j));
    if (start) add_term(&sum, 1, start);
    evaluate_sum(&sum, s->evaluator.n * lanes, out);
}

static void advance(Stepping *s, double *stages) {
    size_t size = s->evaluator.n * LANES;
    for (size_t i = 0; i < STAGES; i++) {
        if (i > 0) form_stage(s, LANES, i, stages, stages + i * size);
        evaluate_rhs(&s->evaluator, stages + i * size, work(s, ZERO), 1, work(s, RATES + i));
    }
    sum_rates(s, LANES, WEIGHTS, stages, stages + STAGES * size);
}

static void advance_one(Stepping *s, double *u, double *estimate) {
    const mss_call *call = &s->evaluator.call;
    double *stage = work(s, STAGE), differences[STAGES];
    for (size_t i = 0; i < STAGES; i++) {
        if (i > 0) form_stage(s, 1, i, u, stage);
        call->model->rhs(call, i > 0 ? stage : u, work(s, RATES + i));
        differences[i] = WEIGHTS[i] - EMBEDDED[i];
    }
    sum_rates(s, 1, WEIGHTS, NULL, stage);
    for (size_t k = 0; k < s->evaluator.n; k++) u[k] += stage[k];
    if (!estimate) return;
    /* The solve removes the stiff part, which the embedded formula alone does not damp. A little
     * is put back, or a step so long that every mode is stiff would seem to have no error. */
    sum_rates(s, 1, differences, NULL, stage);
    solve(s, 1, false, stage, estimate);
    for (size_t k = 0; k < s->evaluator.n; k++)
        estimate[k] = fabs(estimate[k]) + fabs(stage[k]) / 10;
}

static void tangent(Stepping *s, const double *stages, size_t parameter, double *v) {
    for (size_t i = 0; i < STAGES; i++) {
        const double *state = stages + i * s->evaluator.n * LANES;
        double *rate = work(s, RATES + i);
        if (i > 0) form_stage(s, LANES, i, v, work(s, STAGE));
        evaluate_tangent(&s->evaluator, state, i > 0 ? work(s, STAGE) : v, work(s, ZERO), 1, rate);
        if (parameter != UNFORCED) add_parameter_tangent(&s->evaluator, state, parameter, 1, rate);
    }
    sum_rates(s, LANES, WEIGHTS, v, v);
}

/* The tangent in reverse. RATES holds the adjoints of the stages, and DEFECTS those of the R_i. */
static void adjoint(Stepping *s, const double *stages, AdjointTerms terms, double *w) {
    size_t size = s->evaluator.n * LANES;
    double *restrict held = work(s, STAGE);
    Sum total = {0};
    for (size_t j = STAGES; j-- > 0;) {
        const double *state = stages + j * size;
        double weight = s->step * WEIGHTS[j];
        double *restrict stage = work(s, RATES + j), *restrict right = work(s, DEFECTS + j);
        Sum rate = {0}, defect = {0};
        add_term(&rate, weight, w);
        for (size_t i = j + 1; i < STAGES; i++) {
            add_term(&rate, s->step * EXPLICIT[i][j], work(s, DEFECTS + i));
            add_term(&defect, coupling(i, j), work(s, DEFECTS + i));
        }
        evaluate_sum(&rate, size, held);
        evaluate_adjoint(&s->evaluator, state, held, work(s, ZERO), 1, stage);
        add_adjoint_terms(s, terms, state, held, 1, weight, weight, stage);
        add_term(&total, 1, stage);
        if (j == 0) break;
        add_term(&defect, 1, stage);
        evaluate_sum(&defect, size, held);
        solve(s, LANES, true, held, right);
        for (size_t k = 0; k < size; k++) right[k] += stage[k] - held[k];
    }
    add_term(&total, 1, w);
    evaluate_sum(&total, size, w);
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
                                            .advance_one = advance_one};
