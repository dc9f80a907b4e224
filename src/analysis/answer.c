#include "analysis/answer.h"

#include <math.h>

#include "analysis/gamma.h"
#include "base/linalg.h"
#include "shadow/sensitivity.h"

/* scratch is (K + 1, N). */
static mss_status inspect_solution(Answer *answer, const Linearisation *lin,
                                   const Preconditioner *pc, const Solve *solve, size_t r,
                                   double *scratch, Error *error) {
    size_t size = solve->size, length = size + lin->segments.n;
    const double *w = solve->solutions + (answer->chosen * solve->right_count + r) * size;
    const double *right = solve->rights + r * size;
    double *v = answer->directions + r * length, right_norm = norm(size, right);
    TRY(apply_regularised(pc, answer->gammas[answer->chosen], w, v, scratch, error));
    if (right_norm > 0) {
        answer->residuals[r] = distance(size, scratch, right) / right_norm;
        /* w . b = |v|^2 + gamma w . R w */
        answer->slack = fmax(answer->slack, 1 - dot(length, v, v) / dot(size, w, right));
    }
    if (lin->forcing.selection->adjoint_form) {
        objective_gradient(lin, r, scratch);
        for (size_t k = 0; k < length; k++) v[k] = scratch[k] - v[k];
    }
    if (answer->residuals[r] <= fmax(100 * solve->plan.tolerance, 1e-5)) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "rounding has spoiled the solution, whose residual is %.2g; " ILL_CONDITIONED,
                answer->residuals[r]);
}

mss_status answer_compute(Answer *answer, Linearisation *lin, const Preconditioner *pc,
                          const Solve *solve, Error *error) {
    const Selection *selection = lin->forcing.selection;
    size_t pairs = selection->objective_count * selection->parameter_count;
    size_t rungs = solve->plan.gamma_count, count = lin->segments.count;
    size_t length = solve->size + lin->segments.n;
    *answer = (Answer){.pairs = pairs,
                       .rungs = rungs,
                       .gammas = solve->plan.gammas,
                       .curve = new_array(rungs * pairs, sizeof(Estimate)),
                       .shares = new_doubles(rungs * pairs, count),
                       .directions = new_doubles(solve->right_count, length),
                       .residuals = new_zeros(solve->right_count, 1)};
    if (!answer->curve || !answer->shares || !answer->directions || !answer->residuals)
        return OUT_OF_MEMORY(error);
    TRY(sensitivity_shares(lin, rungs, solve->solutions, answer->shares, error));
    if (!all_finite(rungs * pairs * count, answer->shares))
        return FAIL(error, MSS_FAILED,
                    "a sensitivity is not finite; check that the objectives and their derivatives "
                    "are defined on the whole trajectory");
    for (size_t k = 0; k < rungs * pairs; k++)
        answer->curve[k] = correlated_mean(count, answer->shares + k * count);
    answer->chosen = choose_rung(rungs, pairs, answer->curve);
    double *scratch = new_doubles(length, 1);
    mss_status status = scratch ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t r = 0; status == MSS_OK && r < solve->right_count; r++)
        status = inspect_solution(answer, lin, pc, solve, r, scratch, error);
    free(scratch);
    return status;
}

void answer_free(Answer *answer) {
    free(answer->curve);
    free(answer->shares);
    free(answer->directions);
    free(answer->residuals);
    *answer = (Answer){0};
}
