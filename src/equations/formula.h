/* A constant formula outside the equations, such as the 2*pi of a length. */
#ifndef MSS_EQUATIONS_FORMULA_H
#define MSS_EQUATIONS_FORMULA_H

#include "base/error.h"

/* The value is finite. After MSS_INVALID the error has only the cause, for the caller to place. */
mss_status formula_value(const char *formula, double *value, Error *error);

#endif
