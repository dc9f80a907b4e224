/* A user's system with its text behind it: expressions in a graph, and the names to report. */
#ifndef MSS_EQUATIONS_MEANING_SYSTEM_H
#define MSS_EQUATIONS_MEANING_SYSTEM_H

#include "equations/graph/graph.h"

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
typedef struct {
    Graph graph;         /* the system owns its domain */
    Formula *equations;  /* (variable_names.count): the fields, then the scalars */
    Formula *objectives; /* (objective_names.count) */
    size_t symmetry_count;
    Formulas symmetries; /* for each of them, one for each of the user's variables */
    Formulas conserved;
    Formulas steady_past; /* the first coefficient of each piece of a history */
    Formulas initial; /* in order, with the slots of a state that has only the user's variables */
    size_t noise_count;
    bool discrete, timed;
    Additions additions;
    Averages averages;
    size_t field_count, state_size, stencil_reach;
    double *parameter_values; /* (parameter_names.count) */
    Ties ties;
    TextList variable_names, parameter_names, objective_names;
} System;

/* Call system_free whether or not this succeeds. */
mss_status system_read(System *system, const EquationText *text, Error *error);
void system_free(System *system);

/* `rewrite` gets every formula as a root, and attaches what it is to become. */
void rewrite_formulas(System *system, void (*rewrite)(Graph *, Terms *roots));

/* These count through the equations, and then the objectives. */
static inline size_t formula_count(const System *system) {
    return system->variable_names.count + system->objective_names.count;
}

static inline Formula *formula_at(const System *system, size_t k) {
    size_t equations = system->variable_names.count;
    return k < equations ? &system->equations[k] : &system->objectives[k - equations];
}

#endif
