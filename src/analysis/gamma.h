/* The choice of the regularisation parameter. */
#ifndef MSS_ANALYSIS_GAMMA_H
#define MSS_ANALYSIS_GAMMA_H

#include "analysis/uncertainty.h"

/* Fills in the descending ladder that gamma = auto solves, and returns its length. */
size_t gamma_ladder(double *gammas);

/* The rung to report, from the curve (rungs, count) of all the sensitivities. */
size_t choose_rung(size_t rungs, size_t count, const Estimate *curve);

#endif
