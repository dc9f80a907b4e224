/* The part of a plugin that defines its MarchBlocks. */
#ifndef MSS_EQUATIONS_CODE_MARCHING_H
#define MSS_EQUATIONS_CODE_MARCHING_H

#include "equations/code/writer.h"

/* After all the other kernels. `lines` are those of rhs_block and objectives_block. */
void write_marching(System *system, size_t lines, PluginParts *plugin);

#endif
