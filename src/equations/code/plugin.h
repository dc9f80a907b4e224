/* Writes a system as the C text of a plugin. */
#ifndef MSS_EQUATIONS_CODE_PLUGIN_H
#define MSS_EQUATIONS_CODE_PLUGIN_H

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"

/* What a plugin's kernels look up. Point its model's `data` to this once it is loaded. */
typedef struct {
    double *numbers;
    int32_t *nodes;
} Constants;

struct System;

/* The source and the constants are for free(), also after a failure. `interpreted` tells whether
 * f on blocks is. */
mss_status plugin_write(struct System *system, char **source, Constants *constants,
                        bool *interpreted, Error *error);

#endif
