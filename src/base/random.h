/* Reproducible random numbers: a seed and a stream name one sequence, on any thread. */
#ifndef MSS_BASE_RANDOM_H
#define MSS_BASE_RANDOM_H

#include <stdint.h>

#include "base/error.h"

typedef enum { RANDOM_UNIFORM, RANDOM_NORMAL } Distribution;

/* The seed and the stream have 32 bits each. Uniform is on (0, 1). */
mss_status random_fill(Distribution distribution, size_t seed, size_t stream, size_t count,
                       double *values, Error *error);

/* Normal numbers for probing a model or an operator. Any such numbers do, so the seed is fixed. */
#define PROBE_SEED UINT32_MAX
mss_status random_probes(size_t stream, size_t count, double *values, Error *error);

#endif
