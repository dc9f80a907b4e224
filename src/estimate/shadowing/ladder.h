/* gamma = auto: go down a ladder, and stop where the bias that is left is lost in the noise. */
#ifndef MSS_ESTIMATE_SHADOWING_LADDER_H
#define MSS_ESTIMATE_SHADOWING_LADDER_H

#include "estimate/shadowing/segments/method.h"

/* Advances a method that is linearised until its answer settles, and lengthens the ladder if need
 * be. May pause, and also stops with *stalled set if more iterations are needed than it may take.
 */
mss_status descend_ladder(Method *method, bool *stalled, Error *error);

/* The nodes of a parameter field are each too noisy to show a bias that they share, so an answer is
 * judged by the total over each family.
 *
 * This takes a method's shares at one gamma, and gives those (J, P, K) of the objectives that are
 * shown, in room for all of them, and their totals (J, families, K). */
mss_status add_up_shares(const Method *method, const double *solved, double *shares, double *totals,
                         Error *error);

/* The first rung on the plateau below which nothing clearly moves. The last rung means that the
 * answer has not settled. shares is (rungs, pairs, count). */
size_t choose_rung(size_t rungs, size_t pairs, size_t count, const double *shares);

#endif
