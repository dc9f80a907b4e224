#include "equations/graph/graph.h"

#include <math.h>

#include "base/memory.h"
#include "base/text.h"

enum { FIRST_CAPACITY = 256, MAX_NODES = 1 << 20, MAX_STEPS = 1 << 25 };

static const unsigned leaf_depends[OP_SUM] = {
    [OP_PARAMETER] = ON_PARAMETERS,
    [OP_STATE] = BY_LANE | ON_STATE,
    [OP_VECTOR] = BY_LANE,
    [OP_CHOSEN] = ON_CHOICE,
    [OP_TIME] = BY_LANE | ON_STATE | ON_TIME,
    [OP_PERIOD] = ON_AVERAGE | ON_PARAMETERS,
    [OP_PARAMETER_FIELD] = BY_NODE | ON_PARAMETERS,
    [OP_STATE_FIELD] = BY_NODE | BY_LANE | ON_STATE,
    [OP_VECTOR_FIELD] = BY_NODE | BY_LANE,
    [OP_CHOSEN_FIELD] = BY_NODE | ON_CHOICE,
    [OP_TABLE] = BY_NODE,
    [OP_INDEX] = BY_NODE,
    [OP_WEIGHT] = BY_NODE,
    [OP_FREE] = BY_NODE,
};

typedef struct {
    uint64_t words[4 + GRID_AXES];
} NodeKey;

static NodeKey identity(const Node *node) {
    NodeKey result = {{(uint64_t)node->rule << 32 | node->op << 1 | node->exact,
                       (uint64_t)node->operand[0] << 32 | node->operand[1], (uint64_t)node->slot}};
    memcpy(&result.words[3], &node->value, sizeof node->value);
    for (size_t a = 0; a < GRID_AXES; a++) result.words[4 + a] = (uint64_t)node->offset.along[a];
    return result;
}

/* The bucket that holds this node, or the empty one where it belongs. */
static NodeId *find_bucket(const Graph *graph, const Node *node) {
    NodeKey wanted = identity(node);
    for (size_t at = hash_bytes(HASH_START, &wanted, sizeof wanted) >> 16;; at++) {
        NodeId *bucket = &graph->buckets[at & (2 * graph->capacity - 1)];
        if (!*bucket) return bucket;
        NodeKey found = identity(&graph->nodes[*bucket - 1]);
        if (memcmp(&found, &wanted, sizeof found) == 0) return bucket;
    }
}

static GraphState grow(Graph *graph) {
    size_t capacity = size_max(2 * graph->capacity, FIRST_CAPACITY);
    if (capacity > MAX_NODES) return GRAPH_TOO_LARGE;
    Node *nodes = realloc(graph->nodes, capacity * sizeof *nodes);
    if (!nodes) return GRAPH_NO_MEMORY;
    graph->nodes = nodes;
    NodeId *buckets = new_array(2 * capacity, sizeof *buckets);
    if (!buckets) return GRAPH_NO_MEMORY;
    free(graph->buckets);
    graph->buckets = buckets;
    graph->capacity = capacity;
    for (NodeId id = 0; id < graph->count; id++) *find_bucket(graph, &nodes[id]) = id + 1;
    return GRAPH_FINE;
}

static NodeId intern(Graph *graph, Node node) {
    if (graph->state == GRAPH_FINE) graph->state = graph->domain->state;
    if (graph->state == GRAPH_FINE && graph->count == graph->capacity) graph->state = grow(graph);
    if (graph->state != GRAPH_FINE) return ZERO;
    NodeId *bucket = find_bucket(graph, &node);
    if (!*bucket) {
        graph->nodes[graph->count++] = node;
        *bucket = (NodeId)graph->count;
    }
    return *bucket - 1;
}

bool graph_start(Graph *graph, Domain *domain) {
    *graph = (Graph){.domain = domain};
    graph_constant(graph, 0);
    graph_constant(graph, 1);
    return graph->state == GRAPH_FINE;
}

void graph_free(Graph *graph) {
    free(graph->nodes);
    free(graph->buckets);
    *graph = (Graph){0};
}

mss_status graph_status(const Graph *graph, Error *error) {
    GraphState state = graph->state == GRAPH_FINE ? graph->domain->state : graph->state;
    if (state == GRAPH_NO_MEMORY) return OUT_OF_MEMORY(error);
    if (state == GRAPH_FINE) return MSS_OK;
    if (state == GRAPH_TOO_MANY_PATTERNS)
        return FAIL(error, MSS_INVALID,
                    "the equations have more than about %d different functions of position or "
                    "patterns of indices; write those of one form as a sum over an index",
                    MOST_PATTERNS);
    if (state == GRAPH_TOO_MANY_CONSTANTS)
        return FAIL(error, MSS_INVALID,
                    "the sums and the functions of position need more than %d stored numbers; use "
                    "smaller grids, or sparse data",
                    MOST_CONSTANTS);
    return FAIL(error, MSS_INVALID,
                "the equations and their derivatives take more than about a million operations; "
                "write repeated equations as a field u[i], or write the model as a plugin");
}

static void inherit(Node *node, const Node *first, const Node *second) {
    node->depends = first->depends | second->depends;
    node->grid = first->grid ? first->grid : second->grid;
    node->reach = first->reach > second->reach ? first->reach : second->reach;
    node->stage = first->stage > second->stage ? first->stage : second->stage;
    if (node->op == OP_DELAY || node->op == OP_PHASE) node->depends |= leaf_depends[OP_TIME];
    if (node->op == OP_AVERAGE) node->depends |= ON_AVERAGE;
    if ((node->op == OP_EXP || node->op == OP_EXPM1 || node->op == OP_SINH ||
         node->op == OP_COSH) &&
        (node->depends & (ON_STATE | ON_PARAMETERS)))
        node->depends |= ON_EXPONENTIAL;
    if (node->op == OP_IDLE_MEAN) node->depends |= ON_IDLE_MEAN;
    if (is_transform(node->op)) node->depends |= ON_TRANSFORM;
    if (node->op == OP_SHIFT) node->depends |= ON_SHIFT;
    if (node->op == OP_DELAY && first->grid && first->op != OP_STATE_FIELD)
        node->depends |= ON_DELAYED_FORMULA;
}

NodeId graph_add(Graph *graph, Node node) {
    const Node *first = &graph->nodes[node.operand[0]];
    inherit(&node, first, &graph->nodes[node.operand[1]]);
    node.visit = 0;
    if (op_arity(node.op) && !leaves_grid(node.op)) return intern(graph, node);
    node.grid = grid_of_rule(graph, node.rule);
    node.reach = position_reach(node.offset) + (node.op == OP_SHIFT ? first->reach : 0);
    if (leaves_grid(node.op)) {
        node.depends =
            (node.depends & ~(unsigned)BY_NODE) | BY_LANE | (node.op == OP_SUM ? 0 : BY_NODE);
        node.stage += node.op != OP_GATHER || !is_array(first);
    } else {
        node.depends = leaf_depends[node.op];
        if ((node.depends & ON_STATE) && node.slot >= FIRST_NOISE_SLOT) node.depends |= ON_NOISE;
    }
    return intern(graph, node);
}

NodeId graph_node(Graph *graph, Op op, NodeId a, NodeId b) {
    return graph_add(graph, (Node){.op = op, .operand = {a, b}});
}

NodeId graph_leaf(Graph *graph, Op op, long slot) {
    return graph_field(graph, op, slot, NO_RULE);
}

NodeId graph_field(Graph *graph, Op op, long slot, RuleId rule) {
    return graph_add(graph, (Node){.op = op, .slot = slot, .rule = rule});
}

NodeId graph_constant(Graph *graph, double value) {
    if (!isfinite(value)) graph->made_nonfinite = true;
    return intern(graph, (Node){.op = OP_CONSTANT, .value = value == 0 ? 0 : value});
}

void *with_capacity(Graph *graph, void *items, size_t *capacity, size_t needed, size_t size) {
    if (graph->state != GRAPH_FINE || needed <= *capacity) return items;
    size_t larger = size_max(needed, *capacity + *capacity / 2) + 16;
    void *grown = realloc(items, size_product(larger, size));
    if (grown) *capacity = larger;
    if (!grown) graph->state = GRAPH_NO_MEMORY;
    return grown ? grown : items;
}

void node_list_add(Graph *graph, NodeList *list, ListedNode item) {
    if (++graph->steps > MAX_STEPS) graph->state = GRAPH_TOO_LARGE;
    list->items = with_capacity(graph, list->items, &list->capacity, list->count + 1, sizeof item);
    if (graph->state == GRAPH_FINE) list->items[list->count++] = item;
}

static void meet(Graph *graph, NodeList *walk, NodeId id) {
    if (graph->nodes[id].visit == graph->walks) return;
    graph->nodes[id].visit = graph->walks;
    node_list_add(graph, walk, (ListedNode){.node = id});
}

static int compare_nodes(const void *a, const void *b) {
    NodeId first = ((const ListedNode *)a)->node, second = ((const ListedNode *)b)->node;
    return (first > second) - (first < second);
}

NodeList graph_walk_if(Graph *graph, const NodeList *roots, WalkFilter *enter,
                       const void *context) {
    NodeList walk = {0};
    graph->walks++;
    for (size_t k = 0; k < roots->count; k++) meet(graph, &walk, roots->items[k].node);
    for (size_t k = 0; k < walk.count; k++) {
        NodeId id = walk.items[k].node;
        size_t followed = enter(graph, id, context) ? op_arity(graph->nodes[id].op) : 0;
        for (size_t side = 0; side < followed; side++)
            meet(graph, &walk, graph->nodes[id].operand[side]);
    }
    if (graph->state != GRAPH_FINE) walk.count = 0;
    if (walk.count) qsort(walk.items, walk.count, sizeof *walk.items, compare_nodes);
    return walk;
}

static bool depends_on_any(const Graph *graph, NodeId id, const void *on) {
    return depends(graph, id, *(const unsigned *)on);
}

NodeList graph_walk(Graph *graph, const NodeList *roots, unsigned on) {
    return graph_walk_if(graph, roots, depends_on_any, &on);
}

NodeList graph_walk_from(Graph *graph, NodeId root, unsigned on) {
    return graph_walk(graph, ONE_ROOT(root), on);
}

static bool enters_locally(const Graph *graph, NodeId id, const void *unused) {
    (void)unused;
    return is_local(&graph->nodes[id]);
}

NodeList graph_walk_locally(Graph *graph, const NodeList *roots) {
    return graph_walk_if(graph, roots, enters_locally, NULL);
}

static bool is_in_stencil(const Graph *graph, NodeId id, const void *unused) {
    return enters_locally(graph, id, unused) || graph->nodes[id].op == OP_SHIFT;
}

NodeList graph_walk_stencil(Graph *graph, const NodeList *roots) {
    return graph_walk_if(graph, roots, is_in_stencil, NULL);
}

static bool always(const Graph *graph, NodeId id, const void *unused) {
    (void)graph, (void)id, (void)unused;
    return true;
}

NodeList graph_walk_all(Graph *graph, const NodeList *roots) {
    return graph_walk_if(graph, roots, always, NULL);
}

static bool enters_while_short(const Graph *graph, NodeId id, const void *room) {
    long *left = *(long *const *)room;
    return --*left >= 0 && is_local(&graph->nodes[id]);
}

bool is_longer_than(Graph *graph, NodeId root, long operations) {
    long *left = &operations;
    free(graph_walk_if(graph, ONE_ROOT(root), enters_while_short, &left).items);
    return operations < 0;
}

void attach_to_roots(NodeList walk, NodeList *roots) {
    for (size_t k = 0; walk.count && k < roots->count; k++)
        roots->items[k].value = walk_at(&walk, roots->items[k].node)->value;
    free(walk.items);
}

/* Long equations spend much of their translation here, and bsearch mispredicts every other step. */
ListedNode *walk_at(const NodeList *walk, NodeId id) {
    ListedNode *first = walk->items;
    for (size_t count = walk->count; count > 1; count -= count / 2)
        first += first[count / 2].node <= id ? count / 2 : 0;
    return walk->count && first->node == id ? first : NULL;
}
