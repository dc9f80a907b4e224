/* Writes a system as the C text of a plugin. */
#ifndef MSS_EQUATIONS_CODE_PLUGIN_H
#define MSS_EQUATIONS_CODE_PLUGIN_H

#include <stdint.h>

#include "base/error.h"

/* What a plugin's kernels look up. Point its model's `data` to this once it is loaded. */
typedef struct {
    double *numbers;
    int32_t *nodes;
} Constants;

/* The SingleBlocks that a plugin exports, unless its system is too long or has a clock. */
#define SINGLE_BLOCKS_SYMBOL "mss_single_blocks"

struct System;

/* The source and the constants are for free(), also after a failure. */
mss_status plugin_write(struct System *system, char **source, Constants *constants, Error *error);

#endif
