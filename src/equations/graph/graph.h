/* Expressions as one graph, in which equal subexpressions are one node.
 *
 * A node's operands have smaller ids than the node, so every walk is a loop over sorted ids and
 * nothing recurses. A failure sticks in `state`, after which results are valid ids of no meaning.
 *
 * A value is known if it depends on position and data alone, and invariant if it depends on single
 * parameters alone. A walk lists the nodes below some roots, and attaches a result to each. */
#ifndef MSS_EQUATIONS_GRAPH_GRAPH_H
#define MSS_EQUATIONS_GRAPH_GRAPH_H

#include "base/error.h"
#include "equations/graph/grid.h"
#include "equations/graph/operations.h"

typedef uint32_t NodeId;
enum { ZERO, ONE }; /* the ids of these two constants */

/* What a node's value depends on. */
enum {
    BY_NODE = 1,
    BY_LANE = 2,
    ON_STATE = 4,
    ON_PARAMETERS = 8,
    ON_TIME = 16,
    ON_AVERAGE = 32,
    ON_IDLE_MEAN = 64,
    ON_CHOICE = 128,
    ON_SHIFT = 256,
    ON_DELAYED_FORMULA = 512, /* on a grid; it has a history for each neighbour that is read */
    ON_EXPONENTIAL = 1024,    /* which may overflow where the value does not, as in a sigmoid */
    ON_TRANSFORM = 2048,
    ON_NOISE = 4096
};

/* Until rewriting/noise.h has placed it, noise() reads the state from this slot on. */
enum { FIRST_NOISE_SLOT = 1 << 28 };

typedef struct {
    Op op;
    NodeId operand[2];
    long slot;
    Position offset;
    RuleId rule; /* of a leaf on a grid, a gather and a scatter */
    double value;
    bool exact; /* a sum, product or quotient that is rounded as written, and never regrouped */

    unsigned depends;
    GridId grid;
    long reach;     /* the largest |offset| below, on this grid */
    uint32_t stage; /* the number of passes over the grid that must come first */
    uint32_t visit; /* the last walk that met this node */
} Node;

typedef struct {
    Domain *domain; /* not its own */
    Node *nodes;
    NodeId *buckets; /* (2 * capacity): id + 1, or 0 if empty */
    size_t count, capacity, steps;
    uint32_t walks;
    bool made_nonfinite; /* whether a constant was ever infinite or NaN */
    bool has_branches;   /* whether an `if` may hide values that are not finite */
    bool counts_walls;   /* whether a wall has added to a mean */
    GraphState state;
} Graph;

/* False if memory is short. Call graph_free either way. */
bool graph_start(Graph *graph, Domain *domain);
void graph_free(Graph *graph);

/* The error for a failure that has stuck, or MSS_OK. */
mss_status graph_status(const Graph *graph, Error *error);

/* The node with exactly this content. Use algebra.h to build simplified expressions. */
NodeId graph_node(Graph *graph, Op op, NodeId a, NodeId b);
NodeId graph_leaf(Graph *graph, Op op, long slot);
NodeId graph_field(Graph *graph, Op op, long slot, RuleId rule);
/* The same for any node. It fills in `depends`, `grid`, `reach` and `stage`. */
NodeId graph_add(Graph *graph, Node node);
NodeId graph_constant(Graph *graph, double value);

static inline bool depends(const Graph *graph, NodeId id, unsigned on) {
    return graph->nodes[id].depends & on;
}

static inline bool is_constant(const Graph *graph, NodeId id) {
    return graph->nodes[id].op == OP_CONSTANT;
}

static inline const Grid *grid_at(const Graph *graph, GridId grid) {
    return &graph->domain->grids[grid];
}

static inline GridId grid_of_rule(const Graph *graph, RuleId rule) {
    return graph->domain->rules[rule].grid;
}

/* The nodes of the grid that the value lives on; 1 if it is a single number. */
static inline long node_count(const Graph *graph, NodeId id) {
    return grid_at(graph, graph->nodes[id].grid)->count;
}

/* Whether the value at each node is known before anything runs. */
static inline bool is_known(const Graph *graph, NodeId id) {
    return !depends(graph, id, ~(unsigned)BY_NODE);
}

/* Whether its values lie in memory, in the order of the nodes, before anything gathers them. */
static inline bool is_array(const Node *node) {
    return node->op == OP_SCATTER || is_transform(node->op) ||
           ((node->op == OP_STATE_FIELD || node->op == OP_VECTOR_FIELD) && !node->reach);
}

/* Whether the node combines its operands at one node of a grid. */
static inline bool is_local(const Node *node) {
    return (node->depends & BY_NODE) && op_arity(node->op) && !leaves_grid(node->op);
}

/* Whether one value serves a whole call: the node depends at most on single parameters. */
static inline bool is_invariant(const Graph *graph, NodeId id) {
    return !depends(graph, id, BY_NODE | BY_LANE);
}

/* The array, with room for `needed` items unless the graph has failed. */
void *with_capacity(Graph *graph, void *items, size_t *capacity, size_t needed, size_t size);

/* A node, and the value that a walk has attached to it. */
typedef struct {
    NodeId node, value;
    NodeId per_node; /* a part of the value that is yet to be summed over `grid` */
    GridId grid;
} ListedNode;

/* Starts zeroed. Release it with free(items). */
typedef struct {
    ListedNode *items;
    size_t count, capacity;
} NodeList;

void node_list_add(Graph *graph, NodeList *list, ListedNode item);

/* The roots and the nodes below them, by ascending id, with ZERO attached. The operands of a node
 * that `enter` turns down are not followed. Empty after a failure. */
typedef bool WalkFilter(const Graph *graph, NodeId id, const void *context);
NodeList graph_walk_if(Graph *graph, const NodeList *roots, WalkFilter *enter, const void *context);

/* These enter the nodes that depend on any of `on`. */
NodeList graph_walk(Graph *graph, const NodeList *roots, unsigned on);
NodeList graph_walk_from(Graph *graph, NodeId root, unsigned on);

/* These enter the local nodes, those and the shifts, and all nodes. */
NodeList graph_walk_locally(Graph *graph, const NodeList *roots);
NodeList graph_walk_stencil(Graph *graph, const NodeList *roots);
NodeList graph_walk_all(Graph *graph, const NodeList *roots);

/* Counts the operations and leaves at one node of a grid. Takes no longer than the limit. */
bool is_longer_than(Graph *graph, NodeId root, long operations);

#define ONE_ROOT(root) (&(NodeList){.items = &(ListedNode){.node = (root)}, .count = 1})

/* Gives each root what the walk has attached to its node, and releases the walk. */
void attach_to_roots(NodeList walk, NodeList *roots);

/* Makes each root what is attached to it, for a further rewriting. */
static inline void follow_roots(NodeList *roots) {
    for (size_t k = 0; k < roots->count; k++) roots->items[k].node = roots->items[k].value;
}

/* NULL if the node is not in the walk. */
ListedNode *walk_at(const NodeList *walk, NodeId id);

#endif
