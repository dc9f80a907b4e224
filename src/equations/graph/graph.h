/* Expressions as one graph, in which equal subexpressions are one node.
 *
 * A node's operands have smaller ids than the node, so every pass is a loop over sorted ids and
 * nothing recurses. A failure sticks in `state`, after which results are valid ids of no meaning.
 */
#ifndef MSS_EQUATIONS_GRAPH_GRAPH_H
#define MSS_EQUATIONS_GRAPH_GRAPH_H

#include "equations/graph/grid.h"
#include "equations/graph/operations.h"

typedef uint32_t NodeId;
enum { ZERO, ONE }; /* the ids of these two constants */

/* What a node's value depends on. */
enum { BY_NODE = 1, BY_LANE = 2, ON_STATE = 4, ON_PARAMETERS = 8, ON_TIME = 16, ON_AVERAGE = 32 };

typedef struct {
    Op op;
    NodeId operand[2];
    long slot, offset;
    double value;

    unsigned depends;
    long reach;     /* the largest |offset| below, outside of sums */
    uint32_t stage; /* the number of passes over the grid that must come first */
    uint32_t visit; /* the last walk that met this node */
} Node;

typedef enum { GRAPH_FINE, GRAPH_NO_MEMORY, GRAPH_TOO_LARGE } GraphState;

typedef struct {
    Grid grid;
    Node *nodes;
    NodeId *buckets; /* (2 * capacity): id + 1, or 0 if empty */
    size_t count, capacity, steps;
    uint32_t walks;
    bool made_nonfinite; /* whether a constant was ever infinite or NaN */
    bool has_branches;   /* whether an `if` may hide values that are not finite */
    GraphState state;
} Graph;

/* False if memory is short. Call graph_free either way. */
bool graph_start(Graph *graph, Grid grid);
void graph_free(Graph *graph);

/* The error for a failure that has stuck, or MSS_OK. */
mss_status graph_status(const Graph *graph, Error *error);

/* The node with exactly this content. Use algebra.h to build simplified expressions. */
NodeId graph_node(Graph *graph, Op op, NodeId a, NodeId b);
NodeId graph_leaf(Graph *graph, Op op, long slot, long offset);
NodeId graph_constant(Graph *graph, double value);

static inline bool depends(const Graph *graph, NodeId id, unsigned on) {
    return graph->nodes[id].depends & on;
}

static inline bool is_constant(const Graph *graph, NodeId id) {
    return graph->nodes[id].op == OP_CONSTANT;
}

/* The nodes of the grid that the value lives on; 1 if it is a single number. */
static inline long node_count(const Graph *graph, NodeId id) {
    return depends(graph, id, BY_NODE) ? graph->grid.n : 1;
}

/* Whether one value serves a whole call: the node depends at most on single parameters. */
static inline bool is_invariant(const Graph *graph, NodeId id) {
    return !depends(graph, id, BY_NODE | BY_LANE);
}

/* A node, and what a pass has attached to it. */
typedef struct {
    NodeId node, value;
    NodeId per_node; /* a part of the value that is yet to be summed over the grid */
} Term;

/* Starts zeroed. Release it with free(items). */
typedef struct {
    Term *items;
    size_t count, capacity;
} Terms;

void terms_add(Graph *graph, Terms *terms, Term term);

/* The roots and the nodes below them, by ascending id, with ZERO attached. The operands of a node
 * that `enter` turns down are not followed. Empty after a failure. */
typedef bool Enter(const Graph *graph, NodeId id, const void *context);
Terms graph_walk_if(Graph *graph, const Terms *roots, Enter *enter, const void *context);

/* These enter the nodes that depend on any of `on`. */
Terms graph_walk(Graph *graph, const Terms *roots, unsigned on);
Terms graph_walk_from(Graph *graph, NodeId root, unsigned on);

/* The term of a node that is in the walk. */
Term *walk_at(const Terms *walk, NodeId id);

#endif
