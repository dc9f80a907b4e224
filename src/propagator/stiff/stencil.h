/* The Jacobian of uniform fields, read as constant stencils between mirrors. Whether it is that is
 * for the reader to find out. */
#ifndef MSS_PROPAGATOR_STIFF_STENCIL_H
#define MSS_PROPAGATOR_STIFF_STENCIL_H

#include "model/evaluator.h"
#include "propagator/stiff/grid.h"

enum { MOST_STENCIL_FIELDS = LANES };

/* How a perturbation continues beyond an end. */
typedef enum {
    WALL_UNFELT,   /* no rate depends on the neighbours in this direction */
    WALL_PERIODIC, /* at the other end */
    WALL_EVEN,     /* mirrored about the face of the last cell */
    WALL_ODD,      /* the same, with the sign changed */
    WALL_ODD_NODE  /* mirrored about a zero node, with the sign changed */
} Wall;

typedef struct {
    size_t count, reach;
    FieldGrid grids[MOST_STENCIL_FIELDS];
    Wall walls[MOST_STENCIL_FIELDS][DIRECTIONS][2]; /* none is WALL_UNFELT */
    double *response; /* a block: lane g answers a unit at the middle node of field g */
} Stencils;

/* At the state with each field replaced by its mean. Free `response`, also after a failure. */
mss_status stencils_probe(Dynamics dynamics, const double *state, Stencils *stencils, Error *error);

/* How far the stencil goes from the middle node, which is at half the shape. */
static inline size_t stencil_side(const Stencils *stencils, size_t field, size_t direction) {
    return size_min(stencils->reach, (stencils->grids[field].shape[direction] - 1) / 2);
}

#endif
