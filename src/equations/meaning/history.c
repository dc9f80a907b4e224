#include "equations/meaning/history.h"

#include <math.h>

#include "equations/graph/algebra.h"

static long slot_of(const Delay *delay, size_t piece, size_t k) {
    return (long)(delay->layout.first + (piece * PIECE_SIZE + k) * delay->layout.nodes);
}

/* What turns variable k of a piece into the coefficient of the Legendre polynomial P_k. */
static double weight(const Delay *delay, size_t k) {
    return sqrt((double)((2 * k + 1) * delay->layout.pieces));
}

static NodeId coefficient(Graph *graph, const Delay *delay, size_t piece, size_t k) {
    return scaled(graph, weight(delay, k),
                  graph_field(graph, delay->rule ? OP_STATE_FIELD : OP_STATE,
                              slot_of(delay, piece, k), delay->rule));
}

/* The value at the old end of a piece, where every P_k is 1. */
static NodeId outflow(Graph *graph, const Delay *delay, size_t piece) {
    NodeId sum = ZERO;
    for (size_t k = 0; k < PIECE_SIZE; k++)
        sum = plus(graph, sum, coefficient(graph, delay, piece, k));
    return sum;
}

NodeId delayed_signal(Graph *graph, const Delay *delay) {
    return outflow(graph, delay, delay->layout.pieces - 1);
}

/* The rate of coefficient k is in proportion to (-1)^k inflow - outflow, plus twice the lower
 * coefficients of the other parity. */
void history_formulas(Graph *graph, const Delay *delay, Formula *rates, Formula *steady_past) {
    NodeId inflow = delay->signal, speed = quotient(graph, ONE, delay->delay);
    for (size_t piece = 0; piece < delay->layout.pieces; piece++) {
        NodeId out = outflow(graph, delay, piece);
        NodeId sums[2] = {minus(graph, inflow, out), scaled(graph, -1, plus(graph, inflow, out))};
        for (size_t k = 0; k < PIECE_SIZE; k++) {
            NodeId rate = product(graph, scaled(graph, weight(delay, k), speed), sums[k % 2]);
            *rates++ = (Formula){rate, slot_of(delay, piece, k), delay->rule};
            sums[1 - k % 2] =
                plus(graph, sums[1 - k % 2], scaled(graph, 2, coefficient(graph, delay, piece, k)));
        }
        steady_past[piece] = (Formula){scaled(graph, 1 / weight(delay, 0), delay->signal),
                                       slot_of(delay, piece, 0), delay->rule};
        inflow = out;
    }
}
