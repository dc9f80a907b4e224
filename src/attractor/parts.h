/* The state in parts: each field, each scalar, and each history. */
#ifndef MSS_ATTRACTOR_PARTS_H
#define MSS_ATTRACTOR_PARTS_H

#include "model/dynamics.h"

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

#endif
