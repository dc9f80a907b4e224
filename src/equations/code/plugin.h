/* Writes a system as the C text of a plugin. */
#ifndef MSS_EQUATIONS_CODE_PLUGIN_H
#define MSS_EQUATIONS_CODE_PLUGIN_H

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "equations/fourier/fourier.h"

/* What a plugin's kernels look up. Point its model's `data` to this once it is loaded. */
typedef struct {
    double *numbers;
    int32_t *nodes;
    const Fourier **transforms;
    size_t transform_count;
} Constants;

void constants_free(const Constants *constants);

struct System;

/* The source is for free() and the constants for constants_free, also after a failure.
 * `interpreted` tells whether f on blocks is. */
mss_status plugin_write(struct System *system, char **source, Constants *constants,
                        bool *interpreted, Error *error);

#endif
