/* All that expressions refer to by number: grids, rules for their ends, maps from the nodes of one
 * grid to those of another, and tables of constants. Equal ones share a number.
 *
 * A failure sticks in `state`, after which results are 0. Entry 0 of each kind stands for none. */
#ifndef MSS_EQUATIONS_GRAPH_DOMAIN_H
#define MSS_EQUATIONS_GRAPH_DOMAIN_H

#include "equations/graph/grid.h"
#include <stdlib.h>

typedef enum {
    GRAPH_FINE,
    GRAPH_NO_MEMORY,
    GRAPH_TOO_LARGE,
    GRAPH_TOO_MANY_CONSTANTS,
    GRAPH_TOO_MANY_PATTERNS
} GraphState;

enum { MOST_CONSTANTS = 400000000 };

/* Of each kind: grids, rules, maps and tables. Each new one is compared with all the earlier ones.
 */
enum { MOST_PATTERNS = 1 << 16 };

/* An item for each node of the grid `from`. A map has nodes of the grid `to`, and a table values.
 */
typedef struct {
    GridId from, to;
    union {
        void *items;
        int32_t *nodes;
        double *values;
    };
    uint64_t hash;
} NodeArray;
typedef NodeArray Map, Table;

typedef struct {
    Grid *grids;
    Rule *rules;
    Map *maps;
    Table *tables;
    size_t grid_count, rule_count, map_count, table_count;
    size_t constants; /* entries of maps and tables */
    GraphState state;
} Domain;

/* NULL if memory is short. */
Domain *domain_new(void);
void domain_free(Domain *domain);

/* The caller keeps the product of the axes' sizes within 32 bits. NO_GRID for a rank of 0. */
GridId domain_grid(Domain *domain, size_t rank, const Axis *axes);
/* A grid of so many nodes, which only maps relate to others. */
GridId domain_row(Domain *domain, long count);
RuleId domain_rule(Domain *domain, Rule rule);

/* These take over their arrays, which are NULL if their allocation failed. */
MapId domain_map(Domain *domain, GridId from, GridId to, int32_t *nodes);
size_t domain_table(Domain *domain, GridId grid, double *values);
GridId domain_list(Domain *domain, GridId parent, long count, int32_t *parents, double *summed);

/* The map that first moves by `offset`, without leaving the grid, and then follows `map`. */
MapId domain_moved_map(Domain *domain, GridId from, Position offset, MapId map);

/* Returns how many are left. */
size_t sort_without_repeats(void *items, size_t count, size_t size,
                            int (*compare)(const void *, const void *));

static inline Position position_plus(Position a, Position b) {
    for (size_t k = 0; k < GRID_AXES; k++) a.along[k] += b.along[k];
    return a;
}

static inline Position position_reversed(Position a) {
    for (size_t k = 0; k < GRID_AXES; k++) a.along[k] = -a.along[k];
    return a;
}

static inline long position_reach(Position a) {
    long reach = 0;
    for (size_t k = 0; k < GRID_AXES; k++)
        reach = labs(a.along[k]) > reach ? labs(a.along[k]) : reach;
    return reach;
}

#endif
