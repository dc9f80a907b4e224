/* gamma = auto: go down a ladder, and stop where the bias that is left is lost in the noise. */
#ifndef MSS_ESTIMATE_SHADOWING_GAMMA_H
#define MSS_ESTIMATE_SHADOWING_GAMMA_H

#include <stddef.h>

/* Fills in the descending ladder, and returns its length. */
size_t gamma_ladder(double *gammas);

/* The first rung on the plateau below which nothing clearly moves. The last rung means that the
 * answer has not settled. shares is (rungs, pairs, count). */
size_t choose_rung(size_t rungs, size_t pairs, size_t count, const double *shares);

/* The largest share by which the ends of the trajectory clearly move an answer away from that of
 * the middle half. shares is (pairs, count). */
double end_effect(size_t pairs, size_t count, const double *shares);

#endif
