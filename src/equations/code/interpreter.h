/* The C of the loop that runs a plugin's instructions.
 *
 * An instruction is a code, the place of its result, and what the code needs. Places are in the
 * work array, but for the results of a store and the sources of a load. */
#ifndef MSS_EQUATIONS_CODE_INTERPRETER_H
#define MSS_EQUATIONS_CODE_INTERPRETER_H

#include "equations/code/program.h"

/* The codes below these are operations: a leaf has a source, and the others have two operands. */
enum {
    /* A count for each degree, and then each term's factors. The constant, and then each term's
     * coefficient, are the next numbers. The counts are even. */
    CODE_POLYNOMIAL = OP_COUNT,
    CODE_SET, /* these three have a source */
    CODE_ADD,
    CODE_KEEP,
    CODE_END
};
enum { HIGHEST_DEGREE = 3 };

/* Defines interpret_1 and interpret_8, for plain vectors and for blocks. */
void write_interpreters(const Program *program, Text *out);

#endif
