/* The equations of one Radau step, for its stages or for their tangents. */
#ifndef MSS_PROPAGATOR_ADAPTIVE_COLLOCATION_H
#define MSS_PROPAGATOR_ADAPTIVE_COLLOCATION_H

#include "model/jacobian.h"
#include "propagator/ode/tableau.h"

/* collocation_free is safe after a failure, and on a zeroed one. */
typedef struct {
    const Tableau *tableau;
    size_t n, size;         /* N, and that of all stages */
    double *matrix;         /* (size, size) factored */
    double *scales;         /* (size) of its columns */
    double *slopes;         /* (N, N) scratch */
    double *rates, *change; /* (size) scratch */
    double *stages;         /* (size) for a caller that keeps none */
    int *pivots;
} Collocation;

mss_status collocation_init(Collocation *c, const Tableau *tableau, size_t n, Error *error);
void collocation_free(Collocation *c);

/* Factors the derivative of the equations by the stages (RADAU_STAGES, N). False if it is singular.
 */
bool collocation_factor(Collocation *c, Jacobian *jacobian, double step, const double *stages);

/* In place, for one vector (size). */
void collocation_solve(const Collocation *c, bool transposed, double *vector);

/* Newton's method for the stages, from those given, until they move by less than weights (N). */
bool find_stages(Collocation *c, Jacobian *jacobian, const double *start, double step,
                 const double *weights, double *stages);

#endif
