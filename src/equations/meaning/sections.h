/* The readers of single sections, in the order in which system.c calls them. */
#ifndef MSS_EQUATIONS_MEANING_SECTIONS_H
#define MSS_EQUATIONS_MEANING_SECTIONS_H

#include "equations/meaning/parser.h"
#include "equations/meaning/system.h"

/* Adds the section's symbols to the scope, and a name to `names` for each single number. */
mss_status parameters_declare(Scope *scope, const SourceSection *section, TextList *names);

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

/* Fills in the value of each of the `count` declared numbers, and how they follow each other. */
mss_status parameters_evaluate(const Scope *scope, const SourceSection *section, size_t count,
                               double *values, Ties *ties);

/* The same for lines that are each one number, outside of any system. */
mss_status constants_evaluate(const SourceSection *section, double *values, Ties *ties,
                              Error *error);

/* Gives the variables and the intermediates their values, each after those that it uses. */
mss_status read_definitions(Scope *scope, const Walls *walls);

/* Without any lines, each scalar and each field's mean is an objective. */
mss_status read_objectives(System *system, const Scope *scope, const SourceSection *section);

/* [symmetries] and [conserved]. */
mss_status read_declarations(System *system, const Scope *scope, const EquationText *text);
mss_status read_initial(System *system, const Scope *scope, const SourceSection *section);

#endif
