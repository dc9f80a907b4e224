/* Reproducible random numbers: a seed and a stream name one sequence, on any thread. */
#ifndef MSS_BASE_RANDOM_H
#define MSS_BASE_RANDOM_H

#include <stddef.h>
#include <stdint.h>

typedef enum { RANDOM_UNIFORM, RANDOM_NORMAL } Distribution;

/* The seed and the stream have 32 bits each. Uniform is on (0, 1). */
void random_fill(Distribution distribution, size_t seed, size_t stream, size_t count,
                 double *values);

/* Normal numbers for probing a model or an operator. Any such numbers do, so the seed is fixed. */
#define PROBE_SEED UINT32_MAX
void random_probes(size_t stream, size_t count, double *values);

#endif
