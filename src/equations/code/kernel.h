/* A kernel is a C function that stores expressions in one output array. */
#ifndef MSS_EQUATIONS_CODE_KERNEL_H
#define MSS_EQUATIONS_CODE_KERNEL_H

#include "equations/code/program.h"
#include "equations/meaning/system.h"

typedef struct {
    NodeId value;
    long slot;
    RuleId rule; /* of a field, which gets a value at each node; NO_RULE for one place */
    bool adds;   /* out += scale * value, rather than out = base + scale * value */
    bool ghosts; /* at the places just beyond the walls, for the nodes that the rule finds there */
} Store;

/* Starts zeroed. The stores at each node run first, and those of one kind in order. */
typedef struct {
    Store *stores;
    size_t count, capacity;
    long ghost_depth;
    bool plain; /* one vector rather than a block, without base and scale */
} Kernel;

void kernel_add(Graph *graph, Kernel *kernel, Store store);
void kernel_add_formula(Graph *graph, Kernel *kernel, Formula formula, bool adds);

/* Appends `static void name(KERNEL_ARGUMENTS)`, and releases the kernel's stores. If all that it
 * does is to call the interpreter, returns where its instructions start, and otherwise -1. */
long kernel_write(Graph *graph, Kernel kernel, const char *name, Program *program);

#endif
