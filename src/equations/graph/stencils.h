/* Formulas beyond the walls of their grid: the trapezoid rule, and stencils of stencils. */
#ifndef MSS_EQUATIONS_GRAPH_STENCILS_H
#define MSS_EQUATIONS_GRAPH_STENCILS_H

#include "equations/graph/moves.h"

/* As gathered(), but each value that the formula reads is gathered by itself, so that those at a
 * wall simplify. */
NodeId sampled(Graph *graph, MapId map, NodeId a);

/* False if a constant in it is infinite or NaN, as log(u) is at a wall that holds 0. */
bool has_finite_constants(Graph *graph, NodeId root);

/* By the trapezoid rule. A wall at which the formula is not finite takes the last node's value. */
NodeId grid_mean(Graph *graph, GridId grid, NodeId a);

/* As shifted(), but a long formula is not copied. It becomes the operand of an OP_SHIFT, so that
 * nested stencils cost by their text. */
NodeId at_neighbour(Graph *graph, NodeId root, Position offset);

/* Attaches to each root its form without OP_SHIFT. Each operand of one is then computed once, at
 * just the positions where it is read, and gathered from there. */
void resolve_shifts(Graph *graph, NodeList *roots);

/* ---- operators.c: linear operators on a field. On a periodic grid each is a factor for every
 * Fourier mode. On a grid with walls they are second-order differences in all directions. */

/* The operand of each varies from node to node. */
NodeId field_derivative(Graph *graph, NodeId a, size_t axis, long order);
NodeId field_laplacian(Graph *graph, NodeId a);

/* On a periodic grid. */
NodeId dealiased(Graph *graph, NodeId a);

/* (laplacian - shift) u = a. At the walls across an axis, u or else its flux is zero. */
typedef struct {
    NodeId shift; /* an invariant */
    bool zero_flux[GRID_AXES];
} Helmholtz;

/* Where a constant solves it for a = 0, this is the u of zero mean, for a less its mean. */
NodeId helmholtz_solution(Graph *graph, Helmholtz problem, NodeId a);

/* Whether any other field solves it for a = 0, with this value of the shift. */
bool is_resonant(Graph *graph, Helmholtz problem, GridId grid, double shift);

#endif
