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

/* Starts zeroed. */
typedef struct {
    Text text;
    size_t work_size, function_count;
    bool interprets, interpreted[OP_COUNT]; /* any instructions, and each operation */
    long overhang; /* how far beyond the ends of a grid the functions look */
    Pool numbers, nodes;
} Program;

void program_free(Program *program);

/* Where these start among the numbers, or among the nodes. A failure sticks in the graph. */
size_t place_of_table(Graph *graph, Program *program, size_t table);
size_t place_of_map(Graph *graph, Program *program, MapId map);

/* For each node of a list's parent, its first term, and at last the number of terms. */
size_t place_of_first_terms(Graph *graph, Program *program, GridId list);

/* Room for constants of the caller's own, which start at *place. NULL after a failure. */
double *more_numbers(Graph *graph, Program *program, size_t count, size_t *place);
int32_t *more_nodes(Graph *graph, Program *program, size_t count, size_t *place);

#endif
