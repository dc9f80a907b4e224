/* A pass as C functions. */
#ifndef MSS_EQUATIONS_CODE_PASS_H
#define MSS_EQUATIONS_CODE_PASS_H

#include "equations/code/writer.h"

/* Adds their calls to the writer, and releases the pass's roots. */
void write_pass(Writer *writer, Pass pass);

#endif
