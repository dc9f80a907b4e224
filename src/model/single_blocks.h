/* What built-in and typed models offer in single precision. Plugins have no such callbacks. */
#ifndef MSS_MODEL_SINGLE_BLOCKS_H
#define MSS_MODEL_SINGLE_BLOCKS_H

#include "mss_model.h"

/* Each takes `count` consecutive blocks of SINGLE_LANES lanes. rhs is as rhs_block, but a map's
 * sets out = f(u). `objectives` sets its output. */
typedef struct {
    void (*rhs)(const mss_call *call, size_t count, const float *u, const float *base, float scale,
                float *out);
    void (*objectives)(const mss_call *call, size_t count, const float *u, float *out);
} SingleBlocks;

#endif
