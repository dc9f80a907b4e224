/* The solution at one gamma, and the sensitivities that it gives. */
#ifndef MSS_ESTIMATE_SHADOWING_LSS_SOLVE_H
#define MSS_ESTIMATE_SHADOWING_LSS_SOLVE_H

#include "estimate/shadowing/lss/intervals.h"
#include "estimate/shadowing/segments/method.h"

/* shares (J, P, K). A matrix that rounding has made singular is worded in the error. */
mss_status lss_shares(const Intervals *grid, double gamma, Meter meter, double *shares,
                      RungOutcome *outcome, Error *error);

/* Fills the solution with the values at the junctions. multipliers is room for (R, K, N). */
mss_status lss_solution(const Intervals *grid, double gamma, double *multipliers,
                        Solution *solution, Error *error);

#endif
