/* A pass as instructions for the interpreter. */
#ifndef MSS_EQUATIONS_CODE_INSTRUCTIONS_H
#define MSS_EQUATIONS_CODE_INSTRUCTIONS_H

#include "equations/code/writer.h"

/* Adds them to those that are pending. The pass's sums and arrays must have their homes. */
void write_instructions(Writer *writer, const Pass *pass);

/* Ends the pending instructions, adds their call to the writer, and returns where they start. */
size_t call_instructions(Writer *writer);

#endif
