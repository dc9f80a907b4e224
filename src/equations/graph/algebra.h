/* Builds expressions, as written or in the form that is cheapest to run, and the derivative of each
 * operation. Negation is a product with -1. */
#ifndef MSS_EQUATIONS_GRAPH_ALGEBRA_H
#define MSS_EQUATIONS_GRAPH_ALGEBRA_H

#include "equations/graph/graph.h"

/* op(a, b), simplified. b is ZERO for a unary operation. Those that leave a grid are in moves.h. */
NodeId applied(Graph *graph, Op op, NodeId a, NodeId b);

/* op(a, b) as the user wrote it. Sums, products and quotients are exact until they are regrouped.
 */
NodeId as_written(Graph *graph, Op op, NodeId a, NodeId b);

/* The operation of this node on other operands, as exact as it was. */
NodeId reapplied(Graph *graph, const Node *node, NodeId a, NodeId b);

NodeId plus(Graph *graph, NodeId a, NodeId b);
NodeId minus(Graph *graph, NodeId a, NodeId b);
NodeId product(Graph *graph, NodeId a, NodeId b);
NodeId scaled(Graph *graph, double factor, NodeId a);
NodeId quotient(Graph *graph, NodeId a, NodeId b);
/* gate * a, but 0 where the gate is 0, even if a is not finite there. */
NodeId gated(Graph *graph, NodeId gate, NodeId a);
/* a where the condition is 1, and b where it is 0. */
NodeId branch(Graph *graph, NodeId condition, NodeId a, NodeId b);

/* Whether the node is a coefficient (operand 0) times something that varies more (operand 1). */
bool has_coefficient(const Graph *graph, NodeId id);

/* Multiplies out the outer sums, so that each term comes once, with one invariant coefficient. */
NodeId collected(Graph *graph, NodeId root);

/* Adds up the terms of a collected sum that have one coefficient, and then multiplies once. The
 * time goes as the square of the terms. */
NodeId factored(Graph *graph, NodeId root);

typedef struct {
    NodeId part, rest;
} SplitSum;

/* root = part + rest, where the rest is the same at every node. */
SplitSum split_by_node(Graph *graph, NodeId root);

/* root = part * t + rest, where the part is invariant. */
SplitSum linear_in_time(Graph *graph, NodeId root);

/* The terms of the outer sums, each with its invariant coefficient attached, for free(items). */
NodeList linear_terms(Graph *graph, NodeId root);

/* The same for the sums that depend on any of `in`, and coefficients that depend on none of
 * `varying`. */
NodeList terms_in(Graph *graph, NodeId root, unsigned in, unsigned varying);

/* factor * d(node)/d(its operand `side`), for any operation but a leaf, and those that leave their
 * grid. */
NodeId chain_rule(Graph *graph, NodeId id, size_t side, NodeId factor);

#endif
