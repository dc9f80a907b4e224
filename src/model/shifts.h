/* Shifts of all fields along one direction. A field that lacks it stays, as scalars do. */
#ifndef MSS_MODEL_SHIFTS_H
#define MSS_MODEL_SHIFTS_H

#include "model/dynamics.h"

/* A roll is the least share of a turn that is a whole number of nodes in every field. This adds the
 * derivative by one, from central differences of order 8. Those of spectral fields
 * go around the whole ring, which gives the derivative of each mode exactly. */
void add_shift_direction(const mss_model *model, size_t direction, const double *u, double *sums);

/* A bit for each direction in which a roll of u only rolls f, and if so asked changes no objective.
 */
mss_status find_free_shifts(Dynamics dynamics, const double *u, bool with_objectives,
                            unsigned *shifts, Error *error);

#endif
