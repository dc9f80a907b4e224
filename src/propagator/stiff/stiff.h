/* The stiff part L of an implicit-explicit step. Any L leaves the scheme consistent, but what it
 * misses is stepped explicitly, and so limits the step. */
#ifndef MSS_PROPAGATOR_STIFF_STIFF_H
#define MSS_PROPAGATOR_STIFF_STIFF_H

#include "propagator/stiff/matrix.h"

bool stiff_part_possible(const mss_model *model);

/* The Jacobian at one state. */
typedef struct {
    Dynamics dynamics;
    double *state;           /* (N) */
    size_t count;            /* of matrices */
    StiffMatrix *choices[2]; /* the cheapest, and one for steps at which that misses too much */
    bool complete;           /* there is no other to be had */
} StiffPart;

/* stiff_part_free is safe after a failure, and on a zeroed part. */
mss_status stiff_part_init(StiffPart *part, Dynamics dynamics, const double *state, Error *error);
void stiff_part_free(StiffPart *part);

/* Makes what steps up to this length need. */
mss_status stiff_part_allow(StiffPart *part, double step, Error *error);
const StiffMatrix *stiff_matrix_for(const StiffPart *part, double step);

/* The factor is in use, or zeroed but for its `use`, which it keeps for good. It must be freed
 * before its matrix, also after a failure. */
mss_status stiff_factor_compute(StiffFactor *factor, const StiffMatrix *matrix, double shift,
                                Error *error);
void stiff_factor_free(StiffFactor *factor);

#endif
