/* What the files that write a kernel share, and the C of single statements.
 *
 * The place along a grid's last axis is i, and along the others i0 and i1. A line is the nodes that
 * differ only in i. */
#ifndef MSS_EQUATIONS_CODE_WRITER_H
#define MSS_EQUATIONS_CODE_WRITER_H

#include "base/lanes.h"
#include "equations/code/parts.h"
#include "equations/code/vectors.h"
#include "equations/derivatives/derive.h"

/* Where a node's value outlives its loop, as 1 + a place in the work array; 0 if it does not. */
typedef struct {
    long number;  /* a single number */
    long array;   /* a value for each node of its grid */
    size_t piece; /* the last piece of a long pass that has counted it */
} WorkPlace;

/* A list for the interpreter. Starts zeroed. */
typedef struct {
    GrowingArray codes, numbers;
} Instructions;

/* One kernel as it is being written. */
typedef struct {
    Graph *graph;
    const Kernel *kernel;
    PluginParts *plugin;
    Text *out;
    NodeList all;              /* every node of the kernel */
    WorkPlace *work_places;    /* (all.count) */
    long places;               /* in the work array so far */
    Text calls;                /* of the passes so far */
    Instructions instructions; /* of the passes since the last call */
    size_t pieces;             /* of long passes so far */
    GridId grid;               /* of the loops that are open */
    bool at_edge; /* whether i + offset may lie beyond the ends of the grid's last axis */
} KernelWriter;

/* What becomes of a value. */
typedef enum { TO_STORE, TO_NUMBER, TO_SUM, TO_SCATTER, TO_ARRAY } RootUse;

/* One loop over a grid, or one run of statements if there is none. */
typedef struct {
    GridId grid;
    bool ghosts;
    NodeList roots[TO_ARRAY + 1]; /* `value` is the store's number, the place of the number, or the
                                  id of the operation that reads it */
    NodeList body;
} Pass;

static inline WorkPlace *work_place(const KernelWriter *writer, NodeId id) {
    return writer->work_places + (walk_at(&writer->all, id) - writer->all.items);
}

/* Whether a gather finds its operand where it is. Parameters need no copy for each lane. */
static inline bool is_gathered_in_place(const Node *operand) {
    return is_array(operand) || (operand->op == OP_PARAMETER_FIELD && !operand->reach);
}

/* Whose array a root that is stored goes to. A transform then works in place. */
static inline NodeId array_owner(const Graph *graph, ListedNode root) {
    return is_transform(graph->nodes[root.value].op) ? root.value : root.node;
}

/* Whether a loop has to compute it: invariants come first, and kept numbers from earlier loops. */
static inline bool is_pending(const Graph *graph, NodeId id, const void *writer) {
    return !is_invariant(graph, id) && !work_place(writer, id)->number;
}

static inline int lanes_of(const KernelWriter *writer) {
    return writer->kernel->plain ? 1 : writer->kernel->single ? SINGLE_LANES : LANES;
}

/* The macro that picks an entry of an array with lanes. */
static inline const char *at_of(const KernelWriter *writer) {
    return writer->kernel->plain ? "ONE" : "PART";
}

/* Whether a scatter adds up the terms of a list for their parent, which are next to each other. */
static inline bool sums_terms(const KernelWriter *writer, NodeId scatter) {
    return writer->graph->nodes[scatter].slot == grid_at(writer->graph, writer->grid)->to_parent;
}

/* Whether the parents of a list have many terms each. */
static inline bool has_many_terms(const Graph *graph, const Grid *list) {
    enum { MANY_TERMS = 24 };
    return list->count >=
           MANY_TERMS * grid_at(graph, graph->domain->maps[list->to_parent].to)->count;
}

/* Whether a gather or a scatter in the open list maps the terms of each parent to nodes in a row.
 */
bool maps_in_rows(const KernelWriter *writer, NodeId id);

/* Opens a brace, in a block after the loop over its parts. */
void open_lanes(const KernelWriter *writer);

/* The variable in which a sum or a scatter adds up. */
void declare_total(const KernelWriter *writer, NodeId id);
void write_total(const KernelWriter *writer, NodeId id);

/* A statement that copies it to the work array, at a place plus an expression. */
void keep_total(const KernelWriter *writer, NodeId id, long place, const char *plus);

/* After some terms of the pass's sums. Single precision moves its totals to double now and then. */
void carry_totals(const KernelWriter *writer, const Pass *pass);

void write_definition(const KernelWriter *writer, NodeId id);

/* Defines the nodes that are still to be computed, and do or do not differ between lanes. */
void write_pending(const KernelWriter *writer, const NodeList *body, bool by_lane);

/* Puts each of the pass's values to its use. */
void write_uses(const KernelWriter *writer, const Pass *pass);

/* The call of a transform whose operand is in an array, and which has an array of its own. */
void call_transform(KernelWriter *writer, NodeId id);

/* Defines where the line starts that it reads, as spell_leaf needs on a plane or in a box. */
void spell_line(const KernelWriter *writer, NodeId id);

/* The current node's number. */
static inline const char *own_node(const KernelWriter *writer) {
    return grid_at(writer->graph, writer->grid)->axis_count > 1 ? "line + i" : "i";
}

/* The arguments that stand before i. */
static inline const char *outer_places(const Grid *grid) {
    return grid->axis_count == 3 ? "i0, i1, " : grid->axis_count == 2 ? "i0, " : "";
}

/* ---- loops.c */

/* The loops of one pass over a grid. */
void write_grid_loops(KernelWriter *writer, const Pass *pass);

/* The pass's statements at one node. */
void write_body(const KernelWriter *writer, const Pass *pass);

/* ---- kernel.c */

/* Appends `static void name(KERNEL_ARGUMENTS)`, and releases the kernel's stores. If all that it
 * does is to call the interpreter, returns where its instructions start, and otherwise -1. */
long kernel_write(Graph *graph, Kernel kernel, const char *name, PluginParts *plugin);

/* ---- marching.c */

/* After all the other kernels. `lines` are those of rhs_block and objectives_block. */
void write_marching(System *system, size_t lines, PluginParts *plugin);

/* ---- instructions.c and interpreter.c. Passes as instructions, which instructions.c assembles,
 * and the C of the loops that run them.
 *
 * A list of instructions lies among the plugin's nodes, and starts with the place of its numbers.
 * An instruction is a code, the place of a value, and what the code needs. Without a grid, values
 * lie in the work array. On a grid, a list is run for one strip of nodes after another, so that
 * each instruction does STRIP_WIDTH operations. */

/* The codes below these are operations, with two operands, and loads, which have a leaf's code.
 * A load or a store has a place in its array. On a grid it also has a list of the nodes to add to
 * that place, in which -1 stands for none. */
enum {
    /* A count for each degree, and then each term's factors. The constant, and then each term's
     * coefficient, are the next numbers. The counts are even. */
    CODE_POLYNOMIAL = OP_COUNT,
    CODE_SET, /* two stores to the output, and two to the work array */
    CODE_ADD,
    CODE_KEEP,
    CODE_ACCUMULATE,
    CODE_CLEAR,  /* a count of places */
    CODE_STRIPS, /* the place is that of their values; a count of nodes, and a list of instructions
                  */
    CODE_END
};
enum { HIGHEST_DEGREE = 3, STRIP_WIDTH = 32 };

/* Defines interpret_1 and interpret_8, for plain vectors and for blocks, if they are called. */
void write_interpreters(const PluginParts *plugin, Text *out);

/* Adds the pass to the writer's instructions. The pass's sums and arrays must have their places. */
void write_instructions(KernelWriter *writer, const Pass *pass);

/* Ends those, adds their call to the writer, and returns where they start. */
size_t call_instructions(KernelWriter *writer);

#endif
