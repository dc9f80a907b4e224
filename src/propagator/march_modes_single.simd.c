/* The march of march_exponential.h in single precision. */
#define REAL float
#define PART SingleVector
#include "propagator/march_exponential.h"

mss_status ISA_SYMBOL(march_modes_single)(const Propagator *p, size_t steps, double step,
                                          double *states, double *integrals, Error *error) {
    return march_modes(p, steps, step, states, integrals, error);
}
