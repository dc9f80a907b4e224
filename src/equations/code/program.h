/* A plugin as it is being written: its functions so far, and the constants that they look up. */
#ifndef MSS_EQUATIONS_CODE_PROGRAM_H
#define MSS_EQUATIONS_CODE_PROGRAM_H

#include "equations/graph/graph.h"

/* A growing array, in which each of the domain's tables or maps is put once. */
typedef struct {
    void *items;
    size_t count, capacity;
    size_t *places, place_count; /* for each number in the domain: 1 + its place, or 0 */
} Pool;

/* Which node a load or a store finds, from each node of a pass. */
typedef struct {
    GridId grid;
    long ghost_depth; /* unless it is 0, the pass runs over so many places beyond the walls */
    RuleId rule;      /* NO_RULE always finds node 0 */
    Position offset;
    MapId map;
    size_t place; /* of the list */
    long count;
} Access;

/* Starts zeroed. */
typedef struct {
    Text text;
    size_t work_size, function_count;
    size_t compiled_lines;
    bool interprets[2], interprets_strips[2]; /* plain vectors, and blocks */
    bool interpreted[OP_COUNT];
    long overhang; /* how far beyond the ends of a grid the functions look */
    Pool numbers, nodes;
    Pool accesses; /* whose lists are among the nodes */
} Program;

void program_free(Program *program);

/* Where these start among the numbers, or among the nodes. A failure sticks in the graph. */
size_t place_of_table(Graph *graph, Program *program, size_t table);
size_t place_of_map(Graph *graph, Program *program, MapId map);

/* For each node of a list's parent, its first term, and at last the number of terms. */
size_t place_of_first_terms(Graph *graph, Program *program, GridId list);

/* Fills in the place and the count. The list is padded with NO_NODE to a multiple of `padding`. */
Access listed_access(Graph *graph, Program *program, Access access, size_t padding);

/* Appends items of this size, and returns the place of the first. */
size_t pool_append(Graph *graph, Pool *pool, const void *items, size_t count, size_t size);

#endif
