/* Turns a config's equations into a plugin, and evaluates constant expressions. */
#ifndef MSS_EQUATIONS_EQUATIONS_H
#define MSS_EQUATIONS_EQUATIONS_H

#include "base/text.h"
#include "base/ties.h"
#include "equations/cache/cache.h"
#include "equations/code/plugin.h"
#include "equations/rewriting/additions.h"
#include "equations/rewriting/averages.h"
#include "equations/rewriting/switches.h"
#include "equations/rewriting/turns.h"
#include "mss_model.h"

/* The formulas under [initial]. */
typedef struct Initial Initial;

typedef struct {
    char *source; /* parameter values and data are not in it */
    Constants constants;
} PluginCode;

typedef struct {
    PluginCode plugin;
    SwitchList switches;
    PluginCode held;  /* with its switches held, if it has any */
    PluginCode kicks; /* if it has noise: see rewriting/noise.h */
    bool multiplicative;
    Initial *initial;         /* NULL if there are no formulas */
    double *parameter_values; /* in the plugin's order of parameters */
    size_t parameter_count;
    Ties ties;
    Additions additions;
    Turns turns;
    Averages averages;
    double operations; /* in f and the objectives, counted as products */
} EquationCode;

/* MSS_INVALID for a mistake in the text, with its line, its column and a caret. */
mss_status equations_translate(const EquationText *text, EquationCode *code, Error *error);
void equation_code_free(EquationCode *code);

/* Sets the variables that have a formula, in a state that holds only the user's own. `numbers` has
 * initial_random_count uniform numbers. Several threads may do this at once. */
mss_status initial_apply(const Initial *initial, const double *parameters, const double *numbers,
                         double *state, Error *error);
bool initial_uses(const Initial *initial, size_t parameter);
size_t initial_random_count(const Initial *initial);
void initial_free(Initial *initial);

/* Evaluates each line's value, one number a line. A value may use the names of earlier lines,
 * which adds to the ties between lines. */
mss_status equations_constants(const SourceSection *section, double *values, Ties *ties,
                               Error *error);

/* A constant formula outside the equations, such as the 2*pi of a length.
 * The value is finite. After MSS_INVALID the error has only the cause, for the caller to place. */
mss_status formula_value(const char *formula, double *value, Error *error);

#endif
