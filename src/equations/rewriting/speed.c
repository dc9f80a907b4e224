/* Cheaper arithmetic: regrouping, tables and shared products. */
#include "equations/rewriting/speed.h"

#include <stdlib.h>

#include "base/memory.h"
#include "equations/graph/moves.h"

/* Whether the last bit of an operand can decide the value or the slope. The state is seldom at the
 * kink of abs, where both sides have the same value. */
static bool sees_rounding(const Node *node) {
    Op op = node->op;
    return has_jump(op) || op == OP_MIN || op == OP_MAX || op == OP_ATAN2 ||
           ((op == OP_ABS || op == OP_POW) && !(node->depends & ON_STATE));
}

void regroup(Graph *graph, NodeList *roots) {
    Graph fresh;
    NodeList walk = graph_walk_all(graph, roots);
    bool *exact = new_array(graph->count, sizeof *exact);
    if (!graph_start(&fresh, graph->domain) || !exact) fresh.state = GRAPH_NO_MEMORY;
    if (graph->state != GRAPH_FINE) fresh.state = graph->state;
    fresh.has_branches = graph->has_branches, fresh.counts_walls = graph->counts_walls;
    for (size_t k = walk.count; exact && k-- > 0;) {
        NodeId id = walk.items[k].node;
        const Node *node = &graph->nodes[id];
        bool over_time = node->op == OP_DELAY || node->op == OP_PHASE || node->op == OP_AVERAGE;
        exact[id] |= is_known(graph, id);
        if ((exact[id] && !over_time) || sees_rounding(node))
            exact[node->operand[0]] = exact[node->operand[1]] = true;
    }
    for (size_t k = 0; fresh.state == GRAPH_FINE && k < walk.count; k++) {
        NodeId id = walk.items[k].node;
        walk.items[k].value =
            rebuilt_from(&fresh, graph, id, exact[id], attached(graph, &walk, id, 0),
                         attached(graph, &walk, id, 1));
    }
    attach_to_roots(walk, roots);
    free(exact);
    graph_free(graph);
    *graph = fresh;
}

static bool is_computed(const Graph *graph, NodeId id, const void *unused) {
    (void)unused;
    return !is_known(graph, id);
}

/* Shorter systems have few products to share, and would only lose their fused multiply-adds. */
enum { FEWEST_SHARING_NODES = 1000 };

/* (0.3 a) b becomes 0.3 (a b), so that all equations use one a b, and one derivative of it. */
static NodeId shared_product(Graph *graph, const NodeId factors[2]) {
    NodeId coefficient = ONE, bare[2] = {factors[0], factors[1]};
    for (size_t side = 0; side < 2; side++) {
        if (!has_coefficient(graph, factors[side])) continue;
        Node node = graph->nodes[factors[side]];
        coefficient = product(graph, coefficient, node.operand[0]);
        bare[side] = node.operand[1];
    }
    return product(graph, coefficient, product(graph, bare[0], bare[1]));
}

static NodeId rewritten(Graph *graph, const NodeList *walk, NodeId id) {
    Node node = graph->nodes[id];
    if (is_known(graph, id))
        return is_constant(graph, id) || node.op == OP_TABLE ? id : tabulated(graph, id);
    NodeId operands[2] = {attached(graph, walk, id, 0), attached(graph, walk, id, 1)};
    if (node.op == OP_MULTIPLY && !node.exact && walk->count >= FEWEST_SHARING_NODES)
        return shared_product(graph, operands);
    bool same = operands[0] == node.operand[0] && operands[1] == node.operand[1];
    return same ? id : rebuilt(graph, id, operands[0], operands[1]);
}

void tabulate_and_share(Graph *graph, NodeList *roots) {
    NodeList walk = graph_walk_if(graph, roots, is_computed, NULL);
    for (size_t k = 0; k < walk.count; k++)
        walk.items[k].value = rewritten(graph, &walk, walk.items[k].node);
    attach_to_roots(walk, roots);
}
