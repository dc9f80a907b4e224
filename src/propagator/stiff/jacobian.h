/* The entries of df/du that are not zero, read from few tangents. */
#ifndef MSS_PROPAGATOR_STIFF_JACOBIAN_H
#define MSS_PROPAGATOR_STIFF_JACOBIAN_H

#include "model/evaluator.h"

/* In compressed columns, each of which starts with its entry on the diagonal. */
typedef struct {
    int n;
    int *starts; /* (n + 1) */
    int *rows;
    double *values;
} Jacobian;

/* Whether the model says how it is coupled, and the tangents are few enough. */
bool jacobian_affordable(const mss_model *model);

/* With a stencil it has the couplings among fields of one shape, and otherwise all; but for the
 * weak entries of a crowded column. jacobian_free is safe after a failure. */
mss_status jacobian_probe(Dynamics dynamics, const double *state, Jacobian *jacobian, Error *error);
void jacobian_free(Jacobian *jacobian);

#endif
