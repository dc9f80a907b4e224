/* Computes expressions without compiling them, a whole grid at a time. The time is 0. */
#ifndef MSS_EQUATIONS_GRAPH_EVALUATE_H
#define MSS_EQUATIONS_GRAPH_EVALUATE_H

#include "equations/graph/graph.h"

/* Those that the expression does not use may be NULL. */
typedef struct {
    const double *parameters, *state, *vector;
} LeafArrays;

/* The last node of a walk over all nodes, at each node of `grid`, for free(). NULL if memory is
 * short. Several threads may do this at once. */
double *walk_values(const Graph *graph, const NodeList *walk, LeafArrays inputs, GridId grid);

/* The same for a root. A failure also sticks in the graph. */
double *values_of(Graph *graph, NodeId root, LeafArrays inputs, GridId grid);

/* What an invariant comes to with these parameters. */
double invariant_value(Graph *graph, NodeId root, const double *parameters);

/* The node that a leaf on a grid reads at this node, or NO_NODE. */
long leaf_source(const Graph *graph, const Node *leaf, long node);

/* The value of a known leaf. The position may lie beyond the walls. */
double known_leaf(const Graph *graph, const Node *leaf, Position position);

#endif
