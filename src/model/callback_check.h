/* Tests each of a model's optional callbacks against its rhs and objectives. */
#ifndef MSS_MODEL_CALLBACK_CHECK_H
#define MSS_MODEL_CALLBACK_CHECK_H

#include "base/error.h"
#include "model/dynamics.h"

enum { MOST_CHECKS = 16, CHECKED_STATES = MSS_LANES };

typedef struct {
    const char *callback, *against;
    double error, tolerance; /* relative; the error is infinite for a NaN */
} Check;

/* At `count` <= CHECKED_STATES states. Fills in one check or more for each of the model's
 * functions and derivatives. Symmetries and conserved quantities are tested by the survey. */
mss_status check_model(Dynamics dynamics, const double *states, size_t count,
                       Check checks[MOST_CHECKS], size_t *check_count, Error *error);

#endif
