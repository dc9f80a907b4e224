/* Tests of a model's callbacks: whether they are right, and whether they keep state. */
#ifndef MSS_MODEL_CHECKS_H
#define MSS_MODEL_CHECKS_H

#include "model/model.h"

enum { MOST_CHECKS = 16, CHECKED_STATES = MSS_LANES };

typedef struct {
    const char *callback, *against;
    double error, tolerance; /* relative; the error is infinite for a NaN */
} CallbackCheck;

/* At `count` <= CHECKED_STATES states. Fills in one check or more for each of the model's
 * functions and derivatives. Symmetries and conserved quantities are tested where they are used. */
mss_status check_model(Dynamics dynamics, const double *states, size_t count,
                       CallbackCheck checks[MOST_CHECKS], size_t *check_count, Error *error);

/* A model, and two states in its domain. */
typedef struct {
    Dynamics dynamics;
    const double *first, *second;
} TestedModel;

/* Each check of state names the callback that is most at fault. Its error is 0 if nothing changed.
 */

/* Repeats the same calls in another order. */
mss_status check_call_order(TestedModel subject, CallbackCheck *check, Error *error);

/* Watches the plugin's static memory. A table that its first calls fill once does not count. */
mss_status check_static_writes(TestedModel subject, const Model *plugin, CallbackCheck *check,
                               Error *error);

/* Makes calls on one thread while another breaks in with its own, which needs no second core.
 * Ends after so many interruptions or seconds, or at the first wrong result. */
mss_status check_two_threads(TestedModel subject, size_t interruptions, double seconds,
                             CallbackCheck *check, Error *error);

/* Compares with a newly loaded copy, whose first call has other parameters. */
mss_status check_fresh_copy(TestedModel subject, const mss_model *copy, CallbackCheck *check,
                            Error *error);

#endif
