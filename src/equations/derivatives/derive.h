/* A system and its exact derivatives as kernels, which store expressions in one output array. `on`
 * is ON_STATE or ON_PARAMETERS. */
#ifndef MSS_EQUATIONS_DERIVATIVES_DERIVE_H
#define MSS_EQUATIONS_DERIVATIVES_DERIVE_H

#include "equations/meaning/system.h"

typedef struct {
    NodeId value;
    long slot;
    RuleId rule; /* of a field, which gets a value at each node; NO_RULE for one place */
    bool adds;   /* out += scale * value, rather than out = base + scale * value */
    bool ghosts; /* at the places just beyond the walls, for the nodes that the rule finds there */
} Store;

/* Starts zeroed. The stores at each node run first, and those of one kind in order. */
typedef struct {
    Store *stores;
    size_t count, capacity;
    long ghost_depth;
    bool plain;  /* one vector rather than a block, without base and scale */
    bool bare;   /* a block without base and scale */
    bool single; /* a block in single precision */
} Kernel;

/* Sets or adds the formulas themselves. */
Kernel kernel_of(Graph *graph, const Formula *formulas, size_t count, bool plain, bool adds);

/* Sets (df/du) x, or adds df/ds for the chosen parameter. */
Kernel derive_tangent(System *system, unsigned on);

/* Sets (df/du)^T x, or adds (df/ds)^T x. */
Kernel derive_adjoint(System *system, unsigned on);

/* Adds the gradient of one expression. */
Kernel derive_gradient(Graph *graph, NodeId objective, unsigned on);

#endif
