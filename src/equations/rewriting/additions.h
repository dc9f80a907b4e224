/* Turns delays, phases and the time into variables, so that the system is autonomous. */
#ifndef MSS_EQUATIONS_REWRITING_ADDITIONS_H
#define MSS_EQUATIONS_REWRITING_ADDITIONS_H

#include "equations/syntax/equation_text.h"

/* A delayed signal keeps its past in pieces of equal length, each as so many coefficients. */
enum { PIECE_SIZE = 8, MOST_HISTORY_PIECES = 128 };

/* Coefficient k of piece e at node i is variable first + (e * PIECE_SIZE + k) * nodes + i. The
 * squares of all the coefficients add up to the mean square of the signal over the delay. */
typedef struct {
    size_t first, nodes, pieces;
    double delay;
} History;

/* A plugin with delays also exports this. It sets out's first coefficient of each piece as if the
 * signals had always been what they are at u. */
#define STEADY_PAST_SYMBOL "mss_steady_past"
typedef void SteadyPast(const mss_call *call, const double *u, double *out);

/* The variables that stand for what the user wrote with t. The phases end the state, but for the
 * clock of the noise and the time itself. Starts zeroed; release it with free(histories). */
typedef struct {
    History *histories;
    size_t history_count, phase_count;
    SteadyPast *steady_past; /* set once the plugin is loaded */
    /* Releases up to 1.1.0 gave this text another meaning, so their work must not be continued. */
    bool revised;
} Additions;

struct System;

/* The state becomes: the user's fields, histories of fields, the user's scalars, histories of
 * scalars, phases, the clock of the noise, the time. A system without any of them stays as it is.
 */
mss_status add_variables(struct System *system, const EquationText *text, Additions *additions,
                         Error *error);

#endif
