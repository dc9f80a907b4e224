/* Reproducible random numbers: a seed and a stream name one sequence, on any thread. */
#ifndef MSS_BASE_RANDOM_H
#define MSS_BASE_RANDOM_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef enum { RANDOM_UNIFORM, RANDOM_NORMAL } Distribution;

/* The seed and the stream have 32 bits each. Uniform is on (0, 1). */
void random_fill(Distribution distribution, size_t seed, size_t stream, size_t count,
                 double *values);

/* ---- Noise is one endless sequence, and a trajectory carries its place there in a variable, the
 * clock of the noise. So whatever repeats a step from a state meets the same noise. The place is
 * the clock's 52 last bits. Its exponent is so low that it counts in no norm. A usual step moves it
 * by 2^MOST_HALVINGS, which leaves room for shorter ones. */

enum { MOST_HALVINGS = 6 };

static inline uint64_t noise_place(double clock) {
    uint64_t bits;
    memcpy(&bits, &clock, sizeof bits);
    return bits & ((UINT64_C(1) << 52) - 1);
}

static inline double clock_at(uint64_t place) {
    uint64_t bits = (place & ((UINT64_C(1) << 52) - 1)) | UINT64_C(0x300) << 52;
    double clock;
    memcpy(&clock, &bits, sizeof clock);
    return clock;
}

/* Sets `count` clocks, which lie `stride` apart, to places at random. */
void random_clocks(size_t seed, size_t stream, size_t count, size_t stride, double *clocks);

/* A number from 1 to 2^31 - 1 that stands for the place. */
double seed_at(double clock);

/* Normal numbers for probing a model or an operator. Any such numbers do, so the seed is fixed. */
#define PROBE_SEED UINT32_MAX
void random_probes(size_t stream, size_t count, double *values);

#endif
