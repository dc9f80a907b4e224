/* Shifts of all fields along one direction. A field that lacks it stays, as scalars do. */
#ifndef MSS_MODEL_SHIFTS_H
#define MSS_MODEL_SHIFTS_H

#include "model/dynamics.h"

/* Whether the fields that have this direction are rings along it, with enough nodes. */
bool can_shift(const mss_model *model, size_t direction);

/* By the least share of a turn that is a whole number of nodes in every field. */
void roll_fields(const mss_model *model, size_t direction, const double *from, double *to);

/* Adds the derivative by that share, from central differences of order 8. Those of spectral fields
 * go around the whole ring, which gives the derivative of each mode exactly. */
void add_shift_direction(const mss_model *model, size_t direction, const double *u, double *sums);

/* A bit for each direction in which a roll of u changes neither f, but by that roll, nor an
 * objective. */
mss_status find_free_shifts(Dynamics dynamics, const double *u, unsigned *shifts, Error *error);

#endif
