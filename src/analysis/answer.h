/* What a finished solve says: the sensitivities with their errors, at the chosen gamma. */
#ifndef MSS_ANALYSIS_ANSWER_H
#define MSS_ANALYSIS_ANSWER_H

#include "analysis/uncertainty.h"
#include "shadow/linearisation.h"
#include "shadow/solver.h"

typedef struct {
    size_t pairs; /* J P */
    size_t rungs, chosen;
    const double *gammas; /* (rungs) */
    Estimate *curve;      /* (rungs, J, P) */
    double *shares;       /* (rungs, J, P, K) each segment's estimate */
    double *directions;   /* (R, K + 1, N) the shadowing direction, or its adjoint */
    double *residuals;    /* (R) relative, recomputed from the solution */
    double slack;         /* the regularisation's largest share of the minimised norm */
} Answer;

/* answer_free is safe after a failure. */
mss_status answer_compute(Answer *answer, Linearisation *lin, const Preconditioner *pc,
                          const Solve *solve, Error *error);
void answer_free(Answer *answer);

#endif
