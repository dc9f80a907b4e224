/* The sweeps of imex_blocks.h in single precision. */
#define REAL float
#define PART SingleVector
#include "propagator/ode/imex_blocks.h"

void ISA_SYMBOL(imex_single_sweep)(Stepping *s, const double *stages, bool backwards,
                                   double *block) {
    if (backwards)
        step_adjoint(s, stages, (AdjointTerms){UNFORCED, NULL}, block);
    else
        step_tangent(s, stages, UNFORCED, block);
}
