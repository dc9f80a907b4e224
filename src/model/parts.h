/* The state in parts whose variables are of one kind. */
#ifndef MSS_MODEL_PARTS_H
#define MSS_MODEL_PARTS_H

#include "model/dynamics.h"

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

/* Gives each of values (N) the largest |value| of its part. */
void spread_over_parts(Dynamics dynamics, double *values);

#endif
