/* The [boundaries] section: where the walls lie, and what each field holds at them. */
#ifndef MSS_EQUATIONS_MEANING_WALLS_H
#define MSS_EQUATIONS_MEANING_WALLS_H

#include "equations/meaning/scope.h"

typedef struct {
    Edge edge;              /* EDGE_ZERO also stands for a given value */
    const SourceLine *line; /* that set it, or NULL */
    bool has_value;         /* the line holds a formula */
} Wall;

/* Of one symbol. */
typedef struct {
    Wall at[GRID_AXES][2];
} Walls;

/* Fills in `walls`, one for each symbol, places the walls of the scope's axes, and gives each
 * variable its rule. No grid may have been made before. */
mss_status walls_place(Scope *scope, const SourceSection *section, Walls *walls);

/* The variable as the formulas of walls see it. In a mean, the last node stands in for a wall that
 * has a formula, whose value may depend on that mean. */
NodeId bare_variable(Graph *graph, const Symbol *variable, const Walls *walls);

/* The variable at the current node, as an expression that holds its walls' values when it is
 * shifted beyond them. The intermediates in their formulas must have been read. */
mss_status walled_variable(const Scope *scope, const Symbol *variable, const Walls *walls,
                           NodeId *value);

#endif
