/* The averages that statistics are functions of, called their centres: see equations/averages.h. */
#ifndef MSS_ESTIMATE_CENTRES_H
#define MSS_ESTIMATE_CENTRES_H

#include "attractor/replicas.h"
#include "equations/rewriting/averages.h"

typedef struct {
    const double *values; /* (rows, columns) with all the objectives in a row */
    size_t rows, columns;
    double time; /* of each row */
} Integrals;

/* Gives all the model's parameters the centres from which the first pass starts. */
void clear_centres(const Averages *averages, double *parameters);

/* Sets the centres up to this level of nesting to their means over the integrals. */
void set_centres(const Averages *averages, size_t level, Integrals integrals, double *parameters);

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

#endif
