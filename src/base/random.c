#include "base/random.h"

#include <gsl/gsl_randist.h>
#include <gsl/gsl_rng.h>

/* GSL's own generators take only 32 bits, too few for a seed and a stream. This is the SplitMix64
 * generator of Steele, Lea and Flood (2014): a counter, and a one-to-one mixing of its bits. */
static uint64_t next_bits(uint64_t *counter) {
    uint64_t bits = *counter += UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

static unsigned long next_integer(void *counter) {
    return (unsigned long)(next_bits(counter) >> 32);
}

static double next_uniform(void *counter) {
    return (double)(next_bits(counter) >> 11) * 0x1p-53;
}

static const gsl_rng_type SPLITMIX = {
    .name = "splitmix64", .max = UINT32_MAX, .get = next_integer, .get_double = next_uniform};

static uint64_t first_counter(size_t seed, size_t stream) {
    uint64_t name = (uint64_t)seed << 32 | (uint32_t)stream;
    return next_bits(&name);
}

void random_clocks(size_t seed, size_t stream, size_t count, size_t stride, double *clocks) {
    uint64_t counter = ~first_counter(seed, stream);
    for (size_t k = 0; k < count; k++)
        clocks[k * stride] = clock_at(next_bits(&counter) << MOST_HALVINGS);
}

double seed_at(double clock) {
    uint64_t counter = noise_place(clock);
    return (double)(next_bits(&counter) % INT32_MAX + 1);
}

void random_fill(Distribution distribution, size_t seed, size_t stream, size_t count,
                 double *values) {
    uint64_t counter = first_counter(seed, stream);
    gsl_rng generator = {&SPLITMIX, &counter};
    for (size_t i = 0; i < count; i++)
        values[i] = distribution == RANDOM_UNIFORM ? gsl_rng_uniform_pos(&generator)
                                                   : gsl_ran_gaussian_ziggurat(&generator, 1);
}

void random_probes(size_t stream, size_t count, double *values) {
    random_fill(RANDOM_NORMAL, PROBE_SEED, stream, count, values);
}
