/* The ways of stepping an ODE that are compiled for each instruction set. */
#ifndef MSS_PROPAGATOR_ODE_SCHEMES_H
#define MSS_PROPAGATOR_ODE_SCHEMES_H

#include <gsl/gsl_errno.h>
#include <gsl/gsl_odeiv2.h>

#include "propagator/blocks/scheme.h"

ISA_DECLARE(const SchemeCode, rk4_scheme);
ISA_DECLARE(const SchemeCode, imex_scheme);

/* One unforced step of imex's tangent or adjoint, for a Stepping in single precision. */
void ISA_SYMBOL(imex_single_sweep)(Stepping *s, const double *stages, bool backwards,
                                   double *block);

/* The work of imex's advance_one is so many zeroed vectors, each rounded up to LANES entries. */
enum { PLAIN_STEP_VECTORS = 13 };

/* GSL's rkck and rk8pd with vectorised sums, for autonomous systems and without a GSL driver. */
ISA_DECLARE(const gsl_odeiv2_step_type, vector_rkck);
ISA_DECLARE(const gsl_odeiv2_step_type, vector_rk8pd);

#endif
