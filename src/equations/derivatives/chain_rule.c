#include "equations/derivatives/chain_rule.h"

#include <math.h>

#include "equations/graph/algebra.h"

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
    if (op == OP_ADD || op == OP_IDLE_MEAN) return ONE;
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

/* Gates keep a branch that is not taken from spoiling the result: sqrt(max(x, 0)) at x < 0. */
NodeId chain_rule(Graph *graph, NodeId id, size_t side, NodeId factor) {
    if (factor == ZERO) return ZERO;
    Op op = graph->nodes[id].op;
    NodeId partial = slope(graph, id, side);
    if (op == OP_MIN || op == OP_MAX || op == OP_GATE) return gated(graph, partial, factor);
    return has_cusp(op) || graph->has_branches ? gated(graph, factor, partial)
                                               : product(graph, factor, partial);
}
