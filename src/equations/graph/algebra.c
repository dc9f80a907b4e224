#include "equations/graph/algebra.h"

#include <math.h>
#include <stdlib.h>

enum { MAX_MULTIPLIED_POWER = 64 };

static double value_of(const Graph *graph, NodeId id) {
    return graph->nodes[id].value;
}

static NodeId folded(Graph *graph, Op op, NodeId a, NodeId b) {
    if (!is_constant(graph, a) || !is_constant(graph, b)) return graph_node(graph, op, a, b);
    return graph_constant(graph, op_apply(op, value_of(graph, a), value_of(graph, b)));
}

/* Constants, then invariants, then the rest: the order of the operands of + and *. */
static int variability(const Graph *graph, NodeId id) {
    return is_constant(graph, id) ? 0 : is_invariant(graph, id) ? 1 : 2;
}

static void put_in_order(const Graph *graph, NodeId *a, NodeId *b) {
    int difference = variability(graph, *a) - variability(graph, *b);
    if (difference < 0 || (difference == 0 && *a <= *b)) return;
    NodeId first = *b;
    *b = *a;
    *a = first;
}

bool has_coefficient(const Graph *graph, NodeId id) {
    const Node *node = &graph->nodes[id];
    return node->op == OP_MULTIPLY && variability(graph, node->operand[0]) < variability(graph, id);
}

static NodeId plain_product(Graph *graph, NodeId a, NodeId b) {
    if (a == ZERO || b == ZERO) return ZERO;
    if (a == ONE || b == ONE) return a == ONE ? b : a;
    put_in_order(graph, &a, &b);
    return folded(graph, OP_MULTIPLY, a, b);
}

NodeId product(Graph *graph, NodeId a, NodeId b) {
    put_in_order(graph, &a, &b);
    if (variability(graph, a) == variability(graph, b) || !has_coefficient(graph, b))
        return plain_product(graph, a, b);
    Node factors = graph->nodes[b];
    return plain_product(graph, plain_product(graph, a, factors.operand[0]), factors.operand[1]);
}

NodeId scaled(Graph *graph, double factor, NodeId a) {
    return product(graph, graph_constant(graph, factor), a);
}

NodeId plus(Graph *graph, NodeId a, NodeId b) {
    if (a == ZERO || b == ZERO) return a == ZERO ? b : a;
    if (a == b) return scaled(graph, 2, a);
    put_in_order(graph, &a, &b);
    return folded(graph, OP_ADD, a, b);
}

NodeId minus(Graph *graph, NodeId a, NodeId b) {
    return plus(graph, a, scaled(graph, -1, b));
}

NodeId quotient(Graph *graph, NodeId a, NodeId b) {
    /* The reciprocal is taken outside of the loops that the numerator is in. */
    bool hoists = variability(graph, b) < variability(graph, a) ||
                  (depends(graph, a, BY_NODE) && !depends(graph, b, BY_NODE));
    if (hoists) return product(graph, folded(graph, OP_DIVIDE, ONE, b), a);
    return folded(graph, OP_DIVIDE, a, b);
}

NodeId gated(Graph *graph, NodeId gate, NodeId a) {
    if (is_constant(graph, gate) || (is_constant(graph, a) && isfinite(value_of(graph, a))))
        return product(graph, gate, a);
    return graph_node(graph, OP_GATE, gate, a);
}

NodeId branch(Graph *graph, NodeId condition, NodeId a, NodeId b) {
    graph->has_branches = true;
    return plus(graph, gated(graph, condition, a), gated(graph, minus(graph, ONE, condition), b));
}

static NodeId power(Graph *graph, NodeId base, NodeId exponent) {
    if (is_constant(graph, base) || !is_constant(graph, exponent))
        return folded(graph, OP_POW, base, exponent);
    double value = value_of(graph, exponent), size = fabs(value);
    if (size != 0.5 && (size > MAX_MULTIPLIED_POWER || size != floor(size)))
        return graph_node(graph, OP_POW, base, exponent);
    NodeId result = size == 0.5 ? graph_node(graph, OP_SQRT, base, ZERO) : ONE;
    for (unsigned bits = (unsigned)size; bits; bits /= 2) {
        if (bits % 2) result = product(graph, result, base);
        if (bits > 1) base = product(graph, base, base);
    }
    return value < 0 ? quotient(graph, ONE, result) : result;
}

NodeId floored(Graph *graph, NodeId a) {
    if (graph->nodes[a].depends != BY_NODE) return folded(graph, OP_FLOOR, a, ZERO);
    NodeId rounding = scaled(graph, 0x1p-48, graph_node(graph, OP_ABS, a, ZERO));
    return graph_node(graph, OP_FLOOR, plus(graph, a, rounding), ZERO);
}

NodeId applied(Graph *graph, Op op, NodeId a, NodeId b) {

    if (op == OP_ADD) return plus(graph, a, b);
    if (op == OP_MULTIPLY) return product(graph, a, b);
    if (op == OP_DIVIDE) return quotient(graph, a, b);
    if (op == OP_GATE) return gated(graph, a, b);

    return op == OP_POW ? power(graph, a, b) : folded(graph, op, a, b);
}

static bool is_linear(const Graph *graph, NodeId id, const void *in) {
    return depends(graph, id, *(const unsigned *)in) &&
           (graph->nodes[id].op == OP_ADD || has_coefficient(graph, id));
}

/* Multiplies out the outer sums that depend on `in`, and adds up apart the terms that `is_part`
 * picks. With `bare`, those enter by their coefficients alone. */
static SplitSum split_terms(Graph *graph, NodeId root, unsigned in, bool (*is_part)(const Node *),
                            bool bare) {

    Terms walk = graph_walk_if(graph, ONE_ROOT(root), is_linear, &in);
    if (walk.count) walk.items[walk.count - 1].value = ONE;
    SplitSum split = {ZERO, ZERO};
    for (size_t k = walk.count; k-- > 0;) {
        Term term = walk.items[k];
        Node node = graph->nodes[term.node];
        if (!is_linear(graph, term.node, &in)) {
            NodeId *sum = is_part(&node) ? &split.part : &split.rest;
            *sum = plus(graph, *sum,
                        product(graph, term.value, bare && is_part(&node) ? ONE : term.node));
            continue;
        }
        if (node.op == OP_MULTIPLY) term.value = product(graph, term.value, node.operand[0]);
        for (size_t side = node.op == OP_MULTIPLY; side < 2; side++) {
            Term *operand = walk_at(&walk, node.operand[side]);
            operand->value = plus(graph, operand->value, term.value);
        }
    }
    free(walk.items);
    return split;
}

static bool is_on_grid(const Node *node) {
    return node->depends & BY_NODE;
}

NodeId collected(Graph *graph, NodeId root) {
    SplitSum split = split_terms(graph, root, BY_NODE, is_on_grid, false);
    return plus(graph, split.rest, split.part);
}

static bool is_time(const Node *node) {
    return node->op == OP_TIME;
}

SplitSum linear_in_time(Graph *graph, NodeId root) {
    return split_terms(graph, root, ON_TIME, is_time, true);
}
