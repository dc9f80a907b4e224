/* Measures the averages that statistics are functions of: see equations/averages.h. */
#ifndef MSS_ANALYSIS_CENTRES_H
#define MSS_ANALYSIS_CENTRES_H

#include "analysis/poles.h"
#include "analysis/replicas.h"
#include "method/segments.h"

/* Sets the centres among `parameters`, which are the segments' own, to the averages over the whole
 * trajectory. footings has one for each of the user's objectives. It may pause, goes on from the
 * work, and leaves no group stepped. */
mss_status centre_on_segments(Segments *segments, const Averages *averages, Work *work,
                              double *parameters, double *footings, Error *error);

/* The same from the next segments of a batch, whose states stay where they are. */
mss_status centre_on_replicas(const Replicas *replicas, const Averages *averages, size_t segments,
                              const double *states, double *parameters, Error *error);

/* The same from the samples, for so many segments that it may pause. *parameters gets all of them,
 * and lies in the work. */
mss_status centre_on_samples(const Replicas *replicas, const Averages *averages, size_t segments,
                             Work *work, double **parameters, Error *error);

/* The same in a copy of the replicas' own parameters, which is for free() also after a failure. */
mss_status centred_parameters(const Replicas *replicas, const Averages *averages, size_t segments,
                              const double *states, double **parameters, Error *error);

/* The same from integrals (BATCH_SIZE, all objectives) that were taken with nearby centres. */
void centre_on_sums(const Replicas *replicas, const Averages *averages, size_t segments,
                    const double *integrals, double *parameters);

#endif
