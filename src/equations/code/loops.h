/* The loops of one pass over a grid. */
#ifndef MSS_EQUATIONS_CODE_LOOPS_H
#define MSS_EQUATIONS_CODE_LOOPS_H

#include "equations/code/writer.h"

void write_grid_loops(Writer *writer, const Pass *pass);

/* The pass's statements at one node. */
void write_body(const Writer *writer, const Pass *pass);

#endif
