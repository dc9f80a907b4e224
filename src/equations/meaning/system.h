/* A user's system: expressions in a graph, and the names to report. */
#ifndef MSS_EQUATIONS_MEANING_SYSTEM_H
#define MSS_EQUATIONS_MEANING_SYSTEM_H

#include "base/text.h"
#include "base/ties.h"
#include "equations/meaning/scope.h"

/* An expression for one place of an output, or for all the places of a field from `slot` on. */
typedef struct {
    NodeId value;
    long slot;
    RuleId rule; /* of a field; NO_RULE for one place */
} Formula;

/* Starts zeroed. Release it with free(items). */
typedef struct {
    Formula *items;
    size_t count;
} Formulas;

/* Starts zeroed. */
typedef struct System {
    Graph graph;         /* the system owns its domain */
    Formula *equations;  /* (variable_names.count): the fields, then the scalars */
    Formula *objectives; /* (objective_names.count) */
    size_t symmetry_count;
    Formulas symmetries; /* for each of them, one for each of the user's variables */
    Formulas conserved;
    Formulas steady_past; /* the first coefficient of each piece of a history */
    Formulas initial; /* in order, with the slots of a state that has only the user's variables */
    size_t random_count;
    NoiseUse noise;
    Formulas kicks; /* one for each variable, if there is noise: see rewriting/noise.h */
    bool discrete, timed;
    bool has_clock; /* the time or a phase is among the variables */
    size_t field_count, state_size, stencil_reach;
    double *parameter_values; /* (parameter_names.count) */
    Ties ties;
    TextList variable_names, parameter_names, objective_names;
} System;

/* Call system_free whether or not this succeeds. */
mss_status system_read(System *system, const EquationText *text, Error *error);
void system_free(System *system);

/* `rewrite` gets every formula as a root, and attaches what it is to become. */
void rewrite_formulas(System *system, void (*rewrite)(Graph *, NodeList *roots));

/* So many formulas as roots, for free(items). The objectives come after the equations. */
NodeList first_formulas(System *system, size_t count);

/* The number of the equation that holds this place of the state. */
size_t equation_at(const System *system, long slot);

static inline size_t formula_count(const System *system) {
    return system->variable_names.count + system->objective_names.count;
}

#endif
