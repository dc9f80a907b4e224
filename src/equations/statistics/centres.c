/* Each average becomes a hidden parameter, its centre. */
#include "base/memory.h"
#include "equations/statistics/separation.h"

static NodeId centre_leaf(const Separation *s, size_t k) {
    return graph_leaf(s->graph, OP_PARAMETER, s->first_slot + (long)k);
}

Centre *centre_at(const Separation *s, NodeId id) {
    const Node *node = &s->graph->nodes[id];
    bool is_centre = node->op == OP_PARAMETER && node->slot >= s->first_slot;
    return is_centre ? &s->centres[node->slot - s->first_slot] : NULL;
}

static NodeId centre_of(Separation *s, NodeId summand) {
    for (size_t k = 0; k < s->count; k++)
        if (s->centres[k].summand == summand) return centre_leaf(s, k);
    if (s->count == MOST_CENTRES) {
        s->fault = TOO_MANY_CENTRES;
        return ZERO;
    }
    Centre *centre = &s->centres[s->count];
    *centre = (Centre){summand, {summand, summand}, 1};
    Terms walk = graph_walk_from(s->graph, summand, ON_PARAMETERS);
    for (size_t k = 0; k < walk.count; k++) {
        const Centre *inner = centre_at(s, walk.items[k].node);
        if (inner) centre->level = size_max(centre->level, inner->level + 1);
    }
    free(walk.items);

    return centre_leaf(s, s->count++);
}

/* Terms and factors that are constant in time come out, so that few averages need a centre. */
NodeId average_of(Separation *s, NodeId rest) {
    Graph *graph = s->graph;
    NodeId offset = ZERO, factor = ONE;
    while (depends(graph, rest, ON_STATE)) {
        Node node = graph->nodes[rest];
        bool may_split = node.op == OP_ADD || node.op == OP_MULTIPLY || node.op == OP_DIVIDE;
        size_t side =
            node.op == OP_DIVIDE || (may_split && depends(graph, node.operand[0], ON_STATE));
        if (!may_split || depends(graph, node.operand[side], ON_STATE)) {
            rest = centre_of(s, rest);
            break;
        }
        if (node.op == OP_ADD)
            offset = plus(graph, offset, product(graph, factor, node.operand[side]));
        else
            factor = applied(graph, node.op, factor, node.operand[side]);
        rest = node.operand[1 - side];
    }
    return plus(graph, offset, product(graph, factor, rest));
}

/* What a node that holds an average becomes, given what its operands have become. */
typedef NodeId Rewrite(Separation *s, NodeId id, NodeId a, NodeId b);

static NodeId rewritten(Separation *s, NodeId root, Rewrite *rewrite) {
    Terms walk = graph_walk_from(s->graph, root, ON_AVERAGE);
    NodeId result = ZERO;
    for (size_t k = 0; k < walk.count && !s->fault; k++) {
        result = walk.items[k].node;
        if (depends(s->graph, result, ON_AVERAGE))
            result = rewrite(s, result, attached(s->graph, &walk, result, 0),
                             attached(s->graph, &walk, result, 1));
        walk.items[k].value = result;
    }
    free(walk.items);
    return result;
}

static bool has_average_at_each_node(Graph *graph, NodeId root) {
    Terms walk = graph_walk_from(graph, root, ON_AVERAGE);
    bool found = false;
    for (size_t k = 0; k < walk.count; k++) {
        NodeId id = walk.items[k].node;
        found |= graph->nodes[id].op == OP_AVERAGE && node_count(graph, id) > 1;
    }
    free(walk.items);
    return found;
}

/* A centre is one number, so a sum over averages that differ from node to node is written out. */
static NodeId unroll_sum(Separation *s, NodeId id, NodeId a, NodeId b) {
    Graph *graph = s->graph;
    if (graph->nodes[id].op != OP_SUM || !has_average_at_each_node(graph, a))
        return rebuilt(graph, id, a, b);
    if (node_count(graph, a) > MOST_NODES) s->fault = TOO_MANY_NODES;
    NodeId sum = ZERO;
    for (long node = 0; !s->fault && node < node_count(graph, a); node++)
        sum = plus(graph, sum, pinned(graph, a, node));
    return sum;
}

static NodeId put_centre(Separation *s, NodeId id, NodeId a, NodeId b) {
    Op op = s->graph->nodes[id].op;
    if (op == OP_DELAY || op == OP_PHASE) s->fault = IN_THE_PAST;
    if (op != OP_AVERAGE) return rebuilt(s->graph, id, a, b);
    if (node_count(s->graph, a) == 1) return average_of(s, pinned(s->graph, a, 0));
    s->fault = TOO_MANY_NODES;
    return ZERO;
}

/* Any objective stands for its own time average, so an outermost average() changes nothing. */
NodeId with_centres(Separation *s, NodeId root) {
    while (s->graph->nodes[root].op == OP_AVERAGE) root = s->graph->nodes[root].operand[0];
    if (!depends(s->graph, root, ON_AVERAGE)) return root;
    return average_of(s, rewritten(s, rewritten(s, root, unroll_sum), put_centre));
}
