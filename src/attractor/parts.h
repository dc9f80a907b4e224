/* The layout of the state: its parts, its clocks, and shifts of its fields. */
#ifndef MSS_ATTRACTOR_PARTS_H
#define MSS_ATTRACTOR_PARTS_H

#include "propagator/propagator.h"

/* The variables before the clocks. */
static inline size_t unclocked_size(const Propagator *p) {
    return p->n - clock_count(p->dynamics);
}

/* One field, one scalar, or the history of one delayed signal. */
typedef struct {
    size_t first, count; /* its variables */
    size_t nodes;        /* 1 for a scalar and for the history of one */
    size_t pieces;       /* of a history; 0 for the others */
} Part;

/* The part that starts at this variable. */
Part part_at(Dynamics dynamics, size_t first);
size_t part_count(Dynamics dynamics);

/* Entry k of the part when it is 1 at every node, and has been so for ever. */
double unit_level(Part part, size_t k);

/* ---- Shifts of all fields along one direction. A field that lacks it stays, as scalars do. */

/* Whether the fields that have this direction are rings along it, with enough nodes. */
bool can_shift(const mss_model *model, size_t direction);

/* By the least share of a turn that is a whole number of nodes in every field. */
void roll_fields(const mss_model *model, size_t direction, const double *from, double *to);

/* Adds the derivative by that share, from central differences of order 8. */
void add_shift_direction(const mss_model *model, size_t direction, const double *u, double *sums);

#endif
