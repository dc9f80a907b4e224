#include "equations/code/rewrite.h"

#include <stdlib.h>

#include "equations/graph/moves.h"

static bool is_computed(const Graph *graph, NodeId id, const void *unused) {
    (void)unused;
    return !is_known(graph, id);
}

/* Shorter systems gain nothing, and keep the order in which they were written. */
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

static NodeId rewritten(Graph *graph, const Terms *walk, NodeId id) {
    Node node = graph->nodes[id];
    if (is_known(graph, id))
        return is_constant(graph, id) || node.op == OP_TABLE ? id : tabulated(graph, id);
    NodeId operands[2] = {attached(graph, walk, id, 0), attached(graph, walk, id, 1)};
    if (node.op == OP_MULTIPLY && !node.exact && walk->count >= FEWEST_SHARING_NODES)
        return shared_product(graph, operands);
    bool same = operands[0] == node.operand[0] && operands[1] == node.operand[1];
    return same ? id : rebuilt(graph, id, operands[0], operands[1]);
}

void rewrite_for_speed(Graph *graph, Terms *roots) {
    Terms walk = graph_walk_if(graph, roots, is_computed, NULL);
    for (size_t k = 0; k < walk.count; k++)
        walk.items[k].value = rewritten(graph, &walk, walk.items[k].node);
    for (size_t k = 0; walk.count && k < roots->count; k++)
        roots->items[k].value = walk_at(&walk, roots->items[k].node)->value;
    free(walk.items);
}
