/* A constant delay as ordinary differential equations.
 *
 * The past y(t, a) = signal(t - a) is carried along the age a at unit speed. That transport is
 * discretised by the upwind discontinuous Galerkin method, with Legendre polynomials on equal
 * pieces. Each piece is then the Pade approximant of its own delay, of order 2 PIECE_SIZE - 1. */
#ifndef MSS_EQUATIONS_MEANING_HISTORY_H
#define MSS_EQUATIONS_MEANING_HISTORY_H

#include "equations/meaning/system.h"

typedef struct {
    NodeId signal, delay;
    RuleId rule; /* NO_RULE for a single number */
    History layout;
} Delay;

/* The signal, a delay ago. */
NodeId delayed_signal(Graph *graph, const Delay *delay);

/* rates is (pieces, PIECE_SIZE) and steady_past is (pieces). */
void history_formulas(Graph *graph, const Delay *delay, Formula *rates, Formula *steady_past);

#endif
