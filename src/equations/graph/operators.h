/* Linear operators on a field. On a periodic grid each is a factor for every Fourier mode. On a
 * grid with walls they are second-order differences in all directions. */
#ifndef MSS_EQUATIONS_GRAPH_OPERATORS_H
#define MSS_EQUATIONS_GRAPH_OPERATORS_H

#include "equations/graph/moves.h"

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
