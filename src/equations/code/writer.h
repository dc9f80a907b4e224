/* What the parts that write a kernel share, and the C of single statements. */
#ifndef MSS_EQUATIONS_CODE_WRITER_H
#define MSS_EQUATIONS_CODE_WRITER_H

#include "equations/code/kernel.h"

/* Where a node's value outlives its loop, as 1 + a place in the work array; 0 if it does not. */
typedef struct {
    long number;  /* a single number */
    long array;   /* a value for each node of its grid */
    size_t piece; /* the last function whose size it was counted in */
} Home;

/* A list for the interpreter. Starts zeroed. */
typedef struct {
    Pool codes, numbers;
} Instructions;

typedef struct {
    Graph *graph;
    const Kernel *kernel;
    Program *program;
    Text *out;
    Terms all;            /* every node of the kernel */
    Home *homes;          /* (all.count) */
    long places;          /* in the work array so far */
    Text calls;           /* of the passes so far */
    Instructions pending; /* of the passes since the last call */
    size_t pieces;        /* those that have been sized up */
    GridId grid;          /* of the loops that are open */
    bool by_parts; /* whether the function holds several lanes in one variable, of the type Part */
    bool at_edge;  /* whether i + offset may lie beyond the ends of the grid's last axis */
} Writer;

/* What becomes of a value. */
typedef enum { TO_STORE, TO_NUMBER, TO_SUM, TO_SCATTER, TO_ARRAY } Use;

/* One loop over a grid, or one run of statements if there is none. */
typedef struct {
    GridId grid;
    bool ghosts;
    Terms roots[TO_ARRAY + 1]; /* `value` is the store's number, the place of the number, or the id
                                  of the sum or scatter */
    Terms body;
} Pass;

static inline Home *home_of(const Writer *writer, NodeId id) {
    return writer->homes + (walk_at(&writer->all, id) - writer->all.items);
}

/* Whether a loop has to compute it: invariants come first, and kept numbers from earlier loops. */
static inline bool is_pending(const Graph *graph, NodeId id, const void *writer) {
    return !is_invariant(graph, id) && !home_of(writer, id)->number;
}

static inline int lanes_of(const Writer *writer) {
    return writer->kernel->plain ? 1 : MSS_LANES;
}

/* The macro that picks an entry of an array with lanes. */
static inline const char *at_of(const Writer *writer) {
    return writer->kernel->plain ? "ONE" : writer->by_parts ? "PART" : "AT";
}

/* Whether a scatter adds up the terms of a list for their parent, which are next to each other. */
static inline bool sums_terms(const Writer *writer, NodeId scatter) {
    return writer->graph->nodes[scatter].slot == grid_at(writer->graph, writer->grid)->to_parent;
}

/* Opens a brace, in a block after the loop over its lanes. */
void open_lanes(const Writer *writer, bool accumulates);

/* The variable in which a sum or a scatter adds up. */
void declare_total(const Writer *writer, NodeId id);
void write_total(const Writer *writer, NodeId id);

/* A statement that copies it to the work array, at a place plus an expression. */
void keep_total(const Writer *writer, NodeId id, long place, const char *plus);

void write_definition(const Writer *writer, NodeId id);

/* Defines the nodes that are still to be computed, and do or do not differ between lanes. */
void write_pending(const Writer *writer, const Terms *body, bool by_lane);

/* Puts each of the pass's values to its use. */
void write_uses(const Writer *writer, const Pass *pass);

#endif
