/* How the mean of one objective responds to the moves: its slopes, and its value at no move. */
#ifndef MSS_ESTIMATE_DIFFERENCES_RESPONSE_H
#define MSS_ESTIMATE_DIFFERENCES_RESPONSE_H

#include "estimate/differences/settling.h"

typedef struct {
    const Probes *probes;
    size_t j;
    PlaceMean *all;   /* (levels, places); zeros at a level that has counted nothing */
    double step_bias; /* of a mean, with the centre's steps in time */
    double mean_bias; /* the same, with what the noise may hide */
    double twin_bias; /* in their place with noise: what Richardson's rule may have left */
    double way;       /* the doubt that unrest leaves in all the means */

    /* The cohort in hand, at its levels that have counted something. */
    size_t cohort, count, levels[MOST_MOVES];
    const PlaceMean *means[MOST_MOVES];
    double typical; /* the root mean square quotient of all columns, if they mix */
} Response;

/* False if memory is short. Release it with free(all). */
bool response_init(Response *r, const Probes *probes);

/* These three come in this order. The second also finds the bias of the usual steps in time, as
 * far as that stands out of the noise. */
void measure_objective(Response *r, size_t j);
Estimate centre_mean(Response *r);
void measure_cohort(Response *r, size_t cohort);

/* What is left of that bias with the steps of a level. */
double bias_at(const Response *r, size_t level);

/* At the cohort's level k, where a column is moved to one side, whatever the others do. */
PlaceMean side_mean(const Response *r, size_t k, size_t column, size_t side);

/* By the cohort's levels alone. `slope` is the largest by a usual move. */
Estimate mean_of_sides(const Response *r, double slope);

typedef struct {
    Slope slope; /* by a unit of the usual move, which is also the unit of its step */
    Series quotients;
    double weights[MOST_MOVES];
    size_t leading;   /* the quotient that it rests on most */
    double step_bias; /* in its spread: what twins show of the steps in time */
} Fit;

/* The errors that make a gap between two quotients significant, and so a mean rough. */
double significant_errors(const Probes *probes);
Fit fit_column(const Response *r, size_t column, double errors);

#endif
