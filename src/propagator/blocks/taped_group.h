/* The Linearised of fixed steps on blocks. */
#ifndef MSS_PROPAGATOR_BLOCKS_TAPED_GROUP_H
#define MSS_PROPAGATOR_BLOCKS_TAPED_GROUP_H

#include "propagator/blocks/tape.h"

/* What some sources make of a vector that starts at zero, on all the segments of a group. */
typedef struct {
    size_t count;
    size_t *sources; /* (count) parameters or objectives */
    double *vectors; /* (segments, count, N), and then an adjoint's sums (segments, count, P) */
} Responses;

typedef struct {
    Linearised base;
    Tape tape;
    Responses tangents, adjoints; /* those that tangent_in or adjoint_in has last needed */
} TapedGroup;

void responses_free(Responses *responses);

#endif
