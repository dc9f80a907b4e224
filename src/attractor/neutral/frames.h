/* The neutral directions at some states, ready for projections. */
#ifndef MSS_ATTRACTOR_NEUTRAL_FRAMES_H
#define MSS_ATTRACTOR_NEUTRAL_FRAMES_H

#include "attractor/neutral/neutrals.h"

/* At one state. A direction that is nothing new there is zero. */
typedef struct {
    size_t n, conserved_count, symmetry_count, parameter_count;
    double *basis;  /* (held + symmetries, N) orthonormal */
    double *levels; /* (held, P) each parameter's shadowing direction, along the first of those */
    /* A vector has dual . vector / length of each symmetry. */
    double *duals;   /* (symmetries, N) */
    double *lengths; /* (symmetries) */
} Frame;

/* Starts zeroed. */
typedef struct {
    Frame *at;
    FlowDirections flow; /* zeros, unless it is a symmetry */
} Frames;

/* At `count` states. torus is (count, torus_count, N). frames_free is safe after a failure. */
mss_status frames_at(const Neutrals *neutrals, size_t count, const double *states,
                     const double *torus, Frames *frames, Error *error);
/* At the ends of a group, which knows the direction of the flow best. */
mss_status frames_at_ends(const Neutrals *neutrals, const Linearised *group, const double *torus,
                          Frames *frames, Error *error);
void frames_free(Frames *frames);

/* Removes every neutral direction from vectors (count, N): the paper's P. */
void frame_project(const Frame *frame, size_t count, double *vectors);

#endif
