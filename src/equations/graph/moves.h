/* Expressions at other nodes, and on other grids. What is known is computed at once. */
#ifndef MSS_EQUATIONS_GRAPH_MOVES_H
#define MSS_EQUATIONS_GRAPH_MOVES_H

#include "equations/graph/algebra.h"

/* The operation of node `id`, on these operands. */
NodeId rebuilt(Graph *graph, NodeId id, NodeId a, NodeId b);

/* The same for a node of another graph. Without `exact` it may be regrouped. */
NodeId rebuilt_from(Graph *graph, const Graph *source, NodeId id, bool exact, NodeId a, NodeId b);

/* What a walk has attached to an operand; ZERO if it has not come there. */
NodeId attached(const Graph *graph, const NodeList *walk, NodeId id, size_t side);

/* The node, on what is attached to its operands. */
NodeId with_attached(Graph *graph, const NodeList *walk, NodeId id);

/* The expression with something else in place of a parameter or the time. */
NodeId replaced(Graph *graph, NodeId root, NodeId leaf, NodeId replacement);

/* The expression with each value replaced that it reads at one node of its grid. */
typedef NodeId LeafReplacement(Graph *graph, NodeId leaf, const void *argument);
NodeId substituted(Graph *graph, NodeId root, LeafReplacement *replace, const void *argument);

/* Takes over the values, one for each node. A constant if they are all the same. */
NodeId table_of(Graph *graph, GridId grid, double *values);

/* A known expression as a table. */
NodeId tabulated(Graph *graph, NodeId root);

/* The place along one of the grid's axes. */
NodeId place_along(Graph *graph, GridId grid, size_t axis);

NodeId grid_sum(Graph *graph, GridId grid, NodeId a);

/* The same values, read from an array. Beyond a wall they repeat the last node's. */
NodeId stored(Graph *graph, NodeId a);

/* From the grid that the map leads to, to the one that it starts from, and the transpose. */
NodeId gathered(Graph *graph, MapId map, NodeId a);
NodeId scattered(Graph *graph, MapId map, NodeId a);

/* A gather that finds its neighbours beyond a wall by this rule, which must always find one. */
NodeId gathered_under(Graph *graph, RuleId rule, MapId map, NodeId a);

/* OP_TO_MODES or OP_FROM_MODES, between this grid of modes and that of its nodes. */
NodeId transformed(Graph *graph, Op op, GridId modes, NodeId a);

/* The expression at the current node + offset, and at one fixed node. */
NodeId shifted(Graph *graph, NodeId root, Position offset);
NodeId at_node(Graph *graph, NodeId root, long node);

/* The expression with the place along an axis set to a number, which need not be a node's. */
NodeId at_place(Graph *graph, NodeId root, size_t axis, double place);

/* Computes a function of gathered values before it gathers them, as in tanh(u[j]) in a sum. */
NodeId with_gathers_last(Graph *graph, NodeId root);

#endif
