/* Passes as instructions, which instructions.c assembles, and the C of the loops that run them.
 *
 * A list of instructions lies among the plugin's nodes, and starts with the place of its numbers.
 * An instruction is a code, the place of a value, and what the code needs. Without a grid, values
 * lie in the work array. On a grid, a list is run for one strip of nodes after another, so that
 * each instruction does STRIP_WIDTH operations. */
#ifndef MSS_EQUATIONS_CODE_INTERPRETER_H
#define MSS_EQUATIONS_CODE_INTERPRETER_H

#include "equations/code/writer.h"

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
