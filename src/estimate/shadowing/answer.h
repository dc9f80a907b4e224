/* What a finished solve says: the sensitivities with their errors, at the chosen gamma. */
#ifndef MSS_ESTIMATE_SHADOWING_ANSWER_H
#define MSS_ESTIMATE_SHADOWING_ANSWER_H

#include "estimate/shadowing/segments/method.h"
#include "estimate/uncertainty.h"

/* ---- gamma = auto: go down a ladder, and stop where the bias that is left is lost
 * in the noise. */

/* Advances a method that is linearised until its answer settles, and lengthens the ladder if need
 * be. May pause, and also stops with *stalled set if more iterations are needed than it may take.
 */
mss_status descend_ladder(Method *method, bool *stalled, Error *error);

/* The first rung on the plateau below which nothing clearly moves. The last rung means that the
 * answer has not settled. shares is (rungs, pairs, count). */
size_t choose_rung(size_t rungs, size_t pairs, size_t count, const double *shares);

/* ---- The answer. */

typedef struct {
    size_t pairs; /* J P */
    size_t rungs, chosen;
    const double *gammas; /* (rungs) */
    Estimate *curve;      /* (rungs, J, P) */
    double *totals;       /* (rungs + 1, J, families, K) of the shares */

    /* At the chosen rung. */
    double *shares;      /* (J, P, K) each segment's estimate */
    double *mean_doubts; /* (J) errors of the means that the scatter does not show */
    Solution solution;
    double end_effect; /* of a slow decay, as a share of the answer; 0 if gamma shows none */

    double other_gamma;         /* a gamma to compare with; 0 if none is at hand */
    const double *other_totals; /* among the totals; the last, if it is not on the ladder */
} Answer;

/* answer_free is safe after a failure. */
mss_status answer_compute(Answer *answer, Method *method, Error *error);
void answer_free(Answer *answer);

/* These also take a zeroed answer, for a solve that is under way. The first fills in what is known
 * of a row, but for the applications and the warnings. The record of the second borrows. */
void answer_fill(const Answer *answer, const Method *method, Row row);
void answer_record(const Answer *answer, const Method *method, Record *record);

/* ---- warnings.c: reasons to doubt an answer, each with its remedy. A healthy run has none.
 * The doubts are those of shadowing's own error and bias alone, and may be the same list.
 * in_ensemble leaves out what the other members make up for. */
void diagnose(const Method *method, const Answer *answer, bool in_ensemble, TextList *warnings,
              TextList *doubts);

#endif
