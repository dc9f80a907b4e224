/* The scheme of imex_tableau.h on one plain vector, with an estimate of its error. */
#include <math.h>

#include "propagator/ode/imex_tableau.h"

/* The work vectors. The first stage has no defect. */
enum { STAGE, RATES, DEFECTS = RATES + STAGES - 1, SOLVED = DEFECTS + STAGES };
_Static_assert(SOLVED + 1 == (int)PLAIN_STEP_VECTORS, "the step type allocates them");

typedef struct {
    Vector *work;
    size_t length; /* of a vector */
    double step;
} Vectors;

static inline Vector *vector(Vectors v, size_t which) {
    return v.work + which * v.length;
}

static void solve(const Stepping *s, const Vector *in, Vector *out) {
    s->factor->matrix->solve(s->factor, 1, false, (const double *)in, (double *)out, s->solve_work);
}

/* R_i. Until now, the place of the last defect has held its R_j. */
static inline __attribute__((always_inline)) void form_right_side(Vectors v, size_t i) {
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
static inline __attribute__((always_inline)) void sum_rates(Vectors v, bool of_error) {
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

void ISA_SYMBOL(imex_advance_one)(Stepping *s, double *u, double *estimate) {
    const mss_call *call = &s->evaluator.call;
    size_t n = s->evaluator.n;
    Vectors v = {(Vector *)s->work, ceil_div(n, LANES) * PARTS, s->step};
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
