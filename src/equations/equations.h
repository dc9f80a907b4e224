/* Turns a config's equations into a plugin, and evaluates constant expressions. */
#ifndef MSS_EQUATIONS_EQUATIONS_H
#define MSS_EQUATIONS_EQUATIONS_H

#include "base/control.h"
#include "base/data.h"
#include "base/isa.h"
#include "base/text.h"
#include "base/ties.h"
#include "equations/averages.h"
#include "mss_model.h"

typedef enum { EDGE_PERIODIC, EDGE_ZERO, EDGE_CLAMPED, EDGE_ZERO_FLUX } Edge;

/* What [model] says of one direction. */
typedef struct {
    size_t n;      /* grid nodes; 0 if the model lacks this direction */
    double length; /* 0 if not given */
    Edge edge;
} Direction;

/* A delayed signal keeps its past in pieces of equal length, each as so many coefficients. */
enum { PIECE_SIZE = 8, MOST_HISTORY_PIECES = 128, MOST_DELAYS = 64 };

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
 * time itself. Starts zeroed; release it with free(histories). */
typedef struct {
    History *histories;
    size_t history_count, phase_count;
    SteadyPast *steady_past; /* set once the plugin is loaded */
    /* Releases up to 1.1.0 gave this text another meaning, so their work must not be continued. */
    bool revised;
} Additions;

typedef struct {
    const SourceSection *parameters, *equations, *objectives;
    const SourceSection *symmetries, *conserved, *indices, *boundaries, *initial;
    DataArrays data;
    Direction directions[MSS_DIRECTIONS];
    size_t pieces[MOST_DELAYS]; /* of each delay; 0 counts as 1 */
} EquationText;

/* What a plugin's kernels look up. Point its model's `data` to this once it is loaded. */
typedef struct {
    double *numbers;
    int32_t *nodes;
} Constants;

/* The formulas under [initial]. */
typedef struct Initial Initial;

typedef struct {
    char *source; /* the plugin's C; parameter values and data are not in it */
    Constants constants;
    Initial *initial;         /* NULL if there are no formulas */
    double *parameter_values; /* in the plugin's order of parameters */
    size_t parameter_count;
    Ties ties;
    Additions additions;
    Averages averages;
    double operations; /* in f and the objectives, counted as products */
} EquationCode;

/* MSS_INVALID for a mistake in the text, with its line, its column and a caret. */
mss_status equations_translate(const EquationText *text, EquationCode *code, Error *error);
void equation_code_free(EquationCode *code);

/* Sets the variables that have a formula, in a state that holds only the user's own. `noise` has
 * initial_noise_count uniform numbers. Several threads may do this at once. */
mss_status initial_apply(const Initial *initial, const double *parameters, const double *noise,
                         double *state, Error *error);
bool initial_uses(const Initial *initial, size_t parameter);
size_t initial_noise_count(const Initial *initial);
void initial_free(Initial *initial);

/* The path (for free()) of the cached plugin for this source, compiled now if it is absent. */
mss_status equations_build(const char *source, Isa isa, const Control *control, char **path,
                           Error *error);

/* Evaluates each line's value, one number a line. A value may use the names of earlier lines,
 * which adds to the ties between lines. */
mss_status equations_constants(const SourceSection *section, double *values, Ties *ties,
                               Error *error);

#endif
