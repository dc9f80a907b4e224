#include "equations/graph/algebra.h"

#include <math.h>
#include <stdlib.h>

enum { MAX_MULTIPLIED_POWER = 64 };

static double value_of(const Graph *graph, NodeId id) {
    return graph->nodes[id].value;
}

static NodeId folded(Graph *graph, Op op, NodeId a, NodeId b) {
    if (!is_constant(graph, a) || !is_constant(graph, b) || op == OP_PHASE)
        return graph_node(graph, op, a, b);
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
    return node->op == OP_MULTIPLY && !node->exact &&
           variability(graph, node->operand[0]) < variability(graph, id);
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

static NodeId exactly(Graph *graph, Op op, NodeId a, NodeId b) {
    if (op != OP_DIVIDE) put_in_order(graph, &a, &b);
    if (op == OP_DIVIDE && b == ZERO) return folded(graph, op, ONE, ZERO);
    if (op == OP_DIVIDE && b == ONE) return a;
    if (op != OP_DIVIDE && a == ZERO) return op == OP_ADD ? b : ZERO;
    if (op == OP_MULTIPLY && a == ONE) return b;
    if (is_constant(graph, a) && is_constant(graph, b)) return folded(graph, op, a, b);
    return graph_add(graph, (Node){op, {a, b}, .exact = true});
}

static NodeId power(Graph *graph, NodeId base, NodeId exponent) {
    if (is_constant(graph, base) || !is_constant(graph, exponent))
        return folded(graph, OP_POW, base, exponent);
    double value = value_of(graph, exponent), size = fabs(value);
    if (size != 0.5 && (size > MAX_MULTIPLIED_POWER || size != floor(size)))
        return graph_node(graph, OP_POW, base, exponent);
    NodeId result = size == 0.5 ? graph_node(graph, OP_SQRT, base, ZERO) : ONE;
    for (unsigned bits = (unsigned)size; bits; bits /= 2) {
        if (bits % 2) result = exactly(graph, OP_MULTIPLY, result, base);
        if (bits > 1) base = exactly(graph, OP_MULTIPLY, base, base);
    }
    return value < 0 ? exactly(graph, OP_DIVIDE, ONE, result) : result;
}

NodeId applied(Graph *graph, Op op, NodeId a, NodeId b) {
    if (op == OP_ADD) return plus(graph, a, b);
    if (op == OP_MULTIPLY) return product(graph, a, b);
    if (op == OP_DIVIDE) return quotient(graph, a, b);
    if (op == OP_GATE) return gated(graph, a, b);
    if (op == OP_DELAY && is_invariant(graph, a)) return a;
    return op == OP_POW ? power(graph, a, b) : folded(graph, op, a, b);
}

NodeId reapplied(Graph *graph, const Node *node, NodeId a, NodeId b) {
    return (node->exact ? exactly : applied)(graph, node->op, a, b);
}

/* How far rounding may have moved a function of position, as a share of its size. */
static const double ROUNDING = 0x1p-50;

static NodeId rounding_of(Graph *graph, NodeId a) {
    return scaled(graph, ROUNDING, folded(graph, OP_ABS, a, ZERO));
}

/* a + b, but 0 where they cancel up to rounding. */
static NodeId cancelled(Graph *graph, NodeId a, NodeId b) {
    NodeId sum = exactly(graph, OP_ADD, a, b);
    NodeId noise = folded(graph, OP_MIN, rounding_of(graph, a), rounding_of(graph, b));
    return gated(graph, folded(graph, OP_LESS, noise, folded(graph, OP_ABS, sum, ZERO)), sum);
}

/* x and dx are rounded, and x >= 3*dx must still hold at the node that lies there. */
static NodeId jump_in_position(Graph *graph, Op op, NodeId a, NodeId b) {
    Node inner = graph->nodes[a];
    if (op == OP_FLOOR)
        return folded(graph, op, exactly(graph, OP_ADD, a, rounding_of(graph, a)), ZERO);
    if (op == OP_LESS) return folded(graph, op, cancelled(graph, a, scaled(graph, -1, b)), ZERO);
    if (op == OP_MOD) {
        NodeId turns = jump_in_position(graph, OP_FLOOR, exactly(graph, OP_DIVIDE, a, b), ZERO);
        return cancelled(graph, a, scaled(graph, -1, exactly(graph, OP_MULTIPLY, b, turns)));
    }
    if (inner.op == OP_ADD) a = cancelled(graph, inner.operand[0], inner.operand[1]);
    return folded(graph, op, a, ZERO);
}

NodeId as_written(Graph *graph, Op op, NodeId a, NodeId b) {
    if (op == OP_ADD || op == OP_MULTIPLY || op == OP_DIVIDE) return exactly(graph, op, a, b);
    bool of_position = (graph->nodes[a].depends | graph->nodes[b].depends) == BY_NODE;
    return (has_jump(op) && of_position ? jump_in_position : applied)(graph, op, a, b);
}

/* Which sums and multiples to multiply out. */
typedef struct {
    unsigned in;
    bool exact_too;
    unsigned varying; /* a coefficient depends on none of these */
} Linearity;

enum { NOT_INVARIANT = BY_NODE | BY_LANE };

static size_t coefficient_side(const Graph *graph, const Node *node, const Linearity *linearity) {
    return node->op == OP_DIVIDE || depends(graph, node->operand[0], linearity->varying);
}

static bool is_linear(const Graph *graph, NodeId id, const void *context) {
    const Linearity *linearity = context;
    const Node *node = &graph->nodes[id];
    if (!(node->depends & linearity->in) || (node->exact && !linearity->exact_too)) return false;
    return node->op == OP_ADD ||
           ((node->op == OP_MULTIPLY || node->op == OP_DIVIDE) &&
            !depends(graph, node->operand[coefficient_side(graph, node, linearity)],
                     linearity->varying));
}

/* Multiplies out the outer sums. Each term has its coefficient attached; the ids descend. */
static NodeList terms_of(Graph *graph, NodeId root, Linearity linearity) {
    NodeList walk = graph_walk_if(graph, ONE_ROOT(root), is_linear, &linearity), terms = {0};
    if (walk.count) walk.items[walk.count - 1].value = ONE;
    for (size_t k = walk.count; k-- > 0;) {
        ListedNode term = walk.items[k];
        Node node = graph->nodes[term.node];
        if (!is_linear(graph, term.node, &linearity)) {
            node_list_add(graph, &terms, term);
            continue;
        }
        size_t fixed = coefficient_side(graph, &node, &linearity);
        if (node.op != OP_ADD)
            term.value = applied(graph, node.op, term.value, node.operand[fixed]);
        for (size_t side = 0; side < 2; side++) {
            if (node.op != OP_ADD && side == fixed) continue;
            ListedNode *operand = walk_at(&walk, node.operand[side]);
            operand->value = plus(graph, operand->value, term.value);
        }
    }
    free(walk.items);
    return terms;
}

/* Adds up apart the terms that `is_part` picks. With `bare`, those enter by their coefficients
 * alone. */
static SplitSum split_terms(Graph *graph, NodeId root, Linearity linearity,
                            bool (*is_part)(const Node *), bool bare) {
    NodeList terms = terms_of(graph, root, linearity);
    SplitSum split = {ZERO, ZERO};
    for (size_t k = 0; k < terms.count; k++) {
        ListedNode term = terms.items[k];
        bool picked = is_part(&graph->nodes[term.node]);
        NodeId *sum = picked ? &split.part : &split.rest;
        *sum = plus(graph, *sum, product(graph, term.value, bare && picked ? ONE : term.node));
    }
    free(terms.items);
    return split;
}

static bool is_on_grid(const Node *node) {
    return node->depends & BY_NODE;
}

NodeId collected(Graph *graph, NodeId root) {
    SplitSum split =
        split_terms(graph, root, (Linearity){BY_NODE, false, NOT_INVARIANT}, is_on_grid, false);
    return plus(graph, split.rest, split.part);
}

NodeId factored(Graph *graph, NodeId root) {
    NodeList terms = terms_of(graph, root, (Linearity){BY_NODE, false, NOT_INVARIANT});
    NodeId total = ZERO;
    for (size_t first = 0; first < terms.count; first++) {
        NodeId coefficient = terms.items[first].value, opposite = scaled(graph, -1, coefficient),
               sum = ZERO;
        for (size_t k = first; coefficient != ZERO && k < terms.count; k++) {
            ListedNode *term = &terms.items[k];
            if (term->value != coefficient && term->value != opposite) continue;
            sum = (term->value == coefficient ? plus : minus)(graph, sum, term->node);
            term->value = ZERO;
        }
        total = plus(graph, total, product(graph, coefficient, sum));
    }
    free(terms.items);
    return total;
}

SplitSum split_by_node(Graph *graph, NodeId root) {
    return split_terms(graph, root, (Linearity){BY_NODE, true, NOT_INVARIANT}, is_on_grid, false);
}

static bool is_time(const Node *node) {
    return node->op == OP_TIME;
}

SplitSum linear_in_time(Graph *graph, NodeId root) {
    return split_terms(graph, root, (Linearity){ON_TIME, true, NOT_INVARIANT}, is_time, true);
}

NodeList terms_in(Graph *graph, NodeId root, unsigned in, unsigned varying) {
    return terms_of(graph, root, (Linearity){in, true, varying});
}

NodeList linear_terms(Graph *graph, NodeId root) {
    return terms_in(graph, root, ON_STATE, NOT_INVARIANT);
}

static NodeId call(Graph *graph, Op op, NodeId a) {
    return applied(graph, op, a, ZERO);
}

/* constant + sign * a^2 */
static NodeId quadratic(Graph *graph, double constant, double sign, NodeId a) {
    NodeId square = scaled(graph, sign, product(graph, a, a));
    return plus(graph, graph_constant(graph, constant), square);
}

/* 1 / f'(a), for the functions y = f(a) whose derivative is a reciprocal. */
static NodeId inverse_slope(Graph *graph, Op op, NodeId a, NodeId y) {
    if (op == OP_SQRT) return scaled(graph, 2, y);
    if (op == OP_CBRT) return quadratic(graph, 0, 3, y);
    if (op == OP_LOG1P) return plus(graph, ONE, a);
    if (op == OP_LOG2) return scaled(graph, M_LN2, a);
    if (op == OP_LOG10) return scaled(graph, M_LN10, a);
    if (op == OP_ASIN || op == OP_ACOS) {
        NodeId root = call(graph, OP_SQRT, quadratic(graph, 1, -1, a));
        return scaled(graph, op == OP_ASIN ? 1 : -1, root);
    }
    if (op == OP_ATAN) return quadratic(graph, 1, 1, a);
    if (op == OP_ASINH) return call(graph, OP_SQRT, quadratic(graph, 1, 1, a));
    if (op == OP_ACOSH) return call(graph, OP_SQRT, quadratic(graph, -1, 1, a));
    if (op == OP_ATANH) return quadratic(graph, 1, -1, a);
    return a; /* the natural logarithm */
}

static NodeId unary_slope(Graph *graph, Op op, NodeId a, NodeId y) {
    if (op == OP_ABS) return call(graph, OP_SIGN, a);
    if (op == OP_SIGN || op == OP_HEAVISIDE || op == OP_FLOOR) return ZERO;
    if (op == OP_EXP) return y;
    if (op == OP_EXPM1) return call(graph, OP_EXP, a);
    if (op == OP_SIN) return call(graph, OP_COS, a);
    if (op == OP_COS) return scaled(graph, -1, call(graph, OP_SIN, a));
    if (op == OP_TAN) return quadratic(graph, 1, 1, y);
    if (op == OP_SINH) return call(graph, OP_COSH, a);
    if (op == OP_COSH) return call(graph, OP_SINH, a);
    if (op == OP_TANH) return quadratic(graph, 1, -1, y);
    if (op == OP_ERF)
        return scaled(graph, M_2_SQRTPI, call(graph, OP_EXP, quadratic(graph, 0, -1, a)));
    return quotient(graph, ONE, inverse_slope(graph, op, a, y));
}

/* The gates give the limits at a = 0, where 0 * a^-1 and a^b * log(a) would be NaN. */
static NodeId power_slope(Graph *graph, NodeId a, NodeId b, NodeId y, size_t side) {
    if (side == 1) return gated(graph, y, call(graph, OP_LOG, a));
    return gated(graph, b, applied(graph, OP_POW, a, minus(graph, b, ONE)));
}

static NodeId slope(Graph *graph, NodeId y, size_t side) {
    Node node = graph->nodes[y];
    Op op = node.op;
    NodeId own = node.operand[side], other = node.operand[1 - side];
    if (op == OP_ADD || op == OP_IDLE_MEAN || op == OP_SNAP) return ONE;
    if (op == OP_MULTIPLY) return other;
    if (op == OP_DIVIDE) {
        NodeId reciprocal = quotient(graph, ONE, node.operand[1]);
        return side == 0 ? reciprocal : scaled(graph, -1, product(graph, y, reciprocal));
    }
    if (op == OP_GATE) return side == 0 ? ZERO : other; /* a gate is a condition */
    if (op == OP_LESS) return ZERO;
    if (op == OP_MOD)
        return side == 0 ? ONE
                         : scaled(graph, -1,
                                  call(graph, OP_FLOOR, as_written(graph, OP_DIVIDE, other, own)));
    if (op == OP_POW) return power_slope(graph, node.operand[0], node.operand[1], y, side);
    if (op == OP_MIN) return call(graph, OP_HEAVISIDE, minus(graph, other, own));
    if (op == OP_MAX) return call(graph, OP_HEAVISIDE, minus(graph, own, other));
    if (op == OP_HYPOT) return gated(graph, own, quotient(graph, ONE, y));
    if (op == OP_ATAN2) {
        NodeId square = product(graph, own, own);
        NodeId radius_squared = plus(graph, square, product(graph, other, other));
        return scaled(graph, side == 0 ? 1 : -1, quotient(graph, other, radius_squared));
    }
    return unary_slope(graph, op, own, y);
}

/* Whether the slope can be infinite where the value is finite. */
static bool has_cusp(Op op) {
    return op == OP_POW || op == OP_SQRT || op == OP_CBRT || op == OP_ASIN || op == OP_ACOS ||
           op == OP_ACOSH;
}

/* Gates keep 0 times infinity out of the result. It comes from a branch that is not taken, as in
 * sqrt(max(x, 0)) at x < 0, and from an overflow that a function flattens, as in 1/(1 + exp(x)). */
NodeId chain_rule(Graph *graph, NodeId id, size_t side, NodeId factor) {
    if (factor == ZERO) return ZERO;
    Op op = graph->nodes[id].op;
    NodeId partial = slope(graph, id, side);
    if (op == OP_MIN || op == OP_MAX || op == OP_GATE) return gated(graph, partial, factor);
    bool flattens = (op == OP_DIVIDE && side == 1) || op > OP_GATE;
    if (flattens && depends(graph, graph->nodes[id].operand[side], ON_EXPONENTIAL))
        factor = gated(graph, applied(graph, OP_LESS, ZERO, call(graph, OP_ABS, partial)), factor);
    return has_cusp(op) || graph->has_branches || depends(graph, partial, ON_EXPONENTIAL)
               ? gated(graph, factor, partial)
               : product(graph, factor, partial);
}
