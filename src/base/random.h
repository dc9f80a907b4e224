/* Reproducible random numbers: a seed and a stream name one sequence, on any thread. */
#ifndef MSS_BASE_RANDOM_H
#define MSS_BASE_RANDOM_H

#include "base/error.h"

typedef enum { RANDOM_UNIFORM, RANDOM_NORMAL } Distribution;

/* Uniform is on (0, 1). */
mss_status random_fill(Distribution distribution, size_t seed, size_t stream, size_t count,
                       double *values, Error *error);

/* Probe vectors take no seed from the user: they must not depend on what they probe, no more. */
mss_status random_probes(size_t stream, size_t count, double *values, Error *error);

#endif
