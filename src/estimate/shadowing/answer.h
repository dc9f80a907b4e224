/* What a finished solve says: the sensitivities with their errors, at the chosen gamma. */
#ifndef MSS_ESTIMATE_SHADOWING_ANSWER_H
#define MSS_ESTIMATE_SHADOWING_ANSWER_H

#include "estimate/shadowing/segments/method.h"
#include "estimate/uncertainty.h"

/* The sensitivities at some values of gamma. The nodes of a parameter field are each too noisy to
 * show a bias that they share, so an answer is judged by the total over each family. */
typedef struct {
    double *shares; /* (gammas, J, P, K) each segment's estimate */
    double *totals; /* (gammas, J, families, K) */
} Shares;

typedef struct {
    size_t pairs; /* J P */
    size_t rungs, chosen;
    const double *gammas; /* (rungs) */
    Shares ladder;
    Estimate *curve;   /* (rungs, J, P) */
    Solution solution; /* at the chosen rung */

    double end_effect; /* of a slow decay, as a share of the answer; 0 if gamma shows none */

    double other_gamma;         /* a gamma to compare with; 0 if none is at hand */
    const double *other_totals; /* (J, families, K) */
    Shares aside;               /* holds those, if the ladder does not */
} Answer;

/* Whether the rungs that are solved, from `first` on, decide gamma = auto. */
mss_status ladder_settled(Method *method, size_t first, bool *settled, Error *error);

/* The long-time mean of selected objective j. */
Estimate mean_estimate(const Segments *segments, const Selection *selection, size_t j);

/* answer_free is safe after a failure. */
mss_status answer_compute(Answer *answer, Method *method, Error *error);
void answer_free(Answer *answer);

#endif
