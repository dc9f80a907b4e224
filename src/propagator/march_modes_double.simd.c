/* The march of march_exponential.h in double precision. */
#define REAL double
#define PART Vector
#include "propagator/march_exponential.h"

mss_status ISA_SYMBOL(march_modes_double)(const Propagator *p, size_t steps, double step,
                                          double *states, double *integrals, Error *error) {
    return march_modes(p, steps, step, states, integrals, error);
}
