/* The integrals of one quantity over a batch's stretches of time. */
#ifndef MSS_ESTIMATE_DIFFERENCES_BINS_H
#define MSS_ESTIMATE_DIFFERENCES_BINS_H

#include "estimate/differences/probes.h"

/* A member is what is independent: one replica, or a group that is spread over a forcing. */
typedef struct {
    const double *sums;
    size_t members, group;
    size_t stride;          /* between two replicas */
    size_t counted, length; /* segments in all bins, and in one */
    double duration;        /* of a segment */
} Bins;

/* Of a batch that has counted something: one of all the objectives, or a watched quantity. */
Bins objective_bins(const Probes *probes, size_t batch, size_t objective);
Bins watched_bins(const Probes *probes, size_t batch, size_t quantity);

/* The last may be only begun. */
static inline size_t bin_count(Bins bins) {
    return ceil_div(bins.counted, bins.length);
}

double bins_mean(Bins bins, size_t from, size_t to);
double member_mean(Bins bins, size_t member, size_t from, size_t to);

typedef struct {
    Estimate mean;
    double drift;    /* by which it has yet to settle */
    double way;      /* a doubt with a sign, which all places have for one reason */
    double range;    /* half that of replicas that lie apart, which more places do not narrow */
    double segments; /* that were counted */

    /* With noise. The second and third are of the difference between the two sides. */
    double bias, pair_error, pair_bias; /* what the steps in time may have left */
} PlaceMean;

/* With noise, replaces those means by what common noise makes of them. False as below. */
bool pair_means(const Probes *probes, size_t level, size_t objective, PlaceMean *means);

/* means (places) of one of all the objectives. False if some place has counted nothing. */
bool level_means(const Probes *probes, size_t level, size_t objective, PlaceMean *means);

#endif
