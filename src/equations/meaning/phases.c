#include "equations/meaning/phases.h"

#include "equations/graph/moves.h"

/* Moves the numbers in a product or a quotient into *factor, so that w and 2*w share a phase. */
static NodeId without_factor(Graph *graph, NodeId id, int depth, double *factor) {
    enum { DEEPEST = 8 };
    Node node = graph->nodes[id];
    *factor = node.op == OP_CONSTANT ? node.value : 1;
    if (node.op == OP_CONSTANT) return ONE;
    if (depth == DEEPEST || (node.op != OP_MULTIPLY && node.op != OP_DIVIDE)) return id;
    double left, right;
    NodeId a = without_factor(graph, node.operand[0], depth + 1, &left);
    NodeId b = without_factor(graph, node.operand[1], depth + 1, &right);
    *factor = op_apply(node.op, left, right);
    return applied(graph, node.op, a, b);
}

static NodeId with_phase(Graph *graph, NodeId angle) {
    SplitSum split = linear_in_time(graph, angle);
    if (split.part == ZERO) return angle;
    double factor;
    NodeId phase = graph_node(graph, OP_PHASE, without_factor(graph, split.part, 0, &factor), ZERO);
    if (is_constant(graph, split.part) && !depends(graph, split.rest, ON_TIME))
        return replaced(graph, angle, graph_leaf(graph, OP_TIME, 0), phase); /* t/49 stays exact */
    return plus(graph, scaled(graph, factor, phase), split.rest);
}

NodeId applied_with_phases(Graph *graph, Op op, NodeId a, NodeId b) {
    if (!depends(graph, a, ON_TIME)) return as_written(graph, op, a, b);
    if (op == OP_SIN || op == OP_COS || op == OP_TAN)
        return applied(graph, op, with_phase(graph, a), b);
    if (op != OP_MOD || !is_invariant(graph, b)) return applied(graph, op, a, b);
    if (is_constant(graph, b)) return applied(graph, op, with_phase(graph, a), b);
    return product(graph, b, applied(graph, op, with_phase(graph, quotient(graph, a, b)), ONE));
}
