/* The centres of statistics, measured on replicas as analysis/centres.h measures them on a run. */
#ifndef MSS_ESTIMATE_DIFFERENCES_REPLICA_CENTRES_H
#define MSS_ESTIMATE_DIFFERENCES_REPLICA_CENTRES_H

#include "attractor/replicas.h"
#include "equations/averages.h"

/* Sets the centres among `parameters` from the next segments of a batch, whose states stay where
 * they are. */
mss_status centre_on_replicas(const Replicas *replicas, const Averages *averages, size_t segments,
                              const double *states, double *parameters, Error *error);

/* The same from the replicas' samples, for so many segments that it may pause. *parameters gets all
 * of them, and lies in the work. */
mss_status centre_on_samples(const Replicas *replicas, const Averages *averages, size_t segments,
                             Work *work, double **parameters, Error *error);

/* The same in a copy of the replicas' own parameters, which is for free() also after a failure. */
mss_status centred_parameters(const Replicas *replicas, const Averages *averages, size_t segments,
                              const double *states, double **parameters, Error *error);

/* The same from integrals (BATCH_SIZE, all objectives) that were taken with nearby centres. */
void centre_on_sums(const Replicas *replicas, const Averages *averages, size_t segments,
                    const double *integrals, double *parameters);

#endif
