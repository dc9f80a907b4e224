/* A pass without a grid as instructions for the interpreter. */
#ifndef MSS_EQUATIONS_CODE_INSTRUCTIONS_H
#define MSS_EQUATIONS_CODE_INSTRUCTIONS_H

#include "equations/code/writer.h"

/* Adds them to the program's constants, and their call to the writer. */
void write_instructions(Writer *writer, const Pass *pass);

#endif
