/* The functions of a PropagatorType whose scheme is a SchemeCode: fixed steps on blocks of eight,
 * at the cost that tape_cost gives. */
#ifndef MSS_PROPAGATOR_BLOCKS_BLOCKS_H
#define MSS_PROPAGATOR_BLOCKS_BLOCKS_H

#include "propagator/blocks/scheme.h"

Propagator blocks_propagator(const PropagatorType *type, Dynamics dynamics, double duration,
                             const Control *control);

mss_status blocks_advance(const Propagator *p, size_t count, const double *const *parameters,
                          double *states, double *integrals, Error *error);
mss_status blocks_linearise(const Propagator *p, size_t count, const double *starts,
                            Interiors interiors, double *integrals, Linearised **result,
                            Error *error);
void blocks_drop(Linearised *linearised);
mss_status blocks_tangent(const Linearised *group, size_t count, double *vectors,
                          const size_t *parameters, Error *error);
mss_status blocks_adjoint(const Linearised *group, size_t count, double *vectors,
                          AdjointSources sources, Error *error);
mss_status blocks_tangent_in(Linearised *group, size_t segment, size_t count, double *vectors,
                             const size_t *parameters, double *integrals, Error *error);
mss_status blocks_adjoint_in(Linearised *group, size_t segment, size_t count, double *vectors,
                             AdjointSources sources, Error *error);
mss_status blocks_flow_directions(const Linearised *group, const FlowDirections *out, Error *error);

/* The entries that all such types share. */
#define IN_BLOCKS                                                                                  \
    .cost = tape_cost, .advance = blocks_advance, .linearise = blocks_linearise,                   \
    .drop = blocks_drop, .tangent = blocks_tangent, .adjoint = blocks_adjoint,                     \
    .tangent_in = blocks_tangent_in, .adjoint_in = blocks_adjoint_in

/* ---- tape.c: the interiors of up to eight segments, one in each lane, and perturbations along
 * them. Lanes never mix, so a segment's bits do not depend on its neighbours. */

/* A tape is whole, with every stage state, or sparse: then it keeps one state in about
 * sqrt(steps), and each use recomputes the rest. Both give the same bits. */
typedef struct {
    /* Its scheme is a SchemeCode, and an implicit one has prepared a StiffPart. */
    const Propagator *propagator;
    size_t active; /* the lanes in use; the rest repeat them */
    size_t steps;
    size_t window; /* steps between kept states; all of them for a whole tape */
    double *states;
    StiffFactor factor;
    double *end;         /* a block (N) */
    double *direction;   /* a block (N): the unit vector along the flow at the end */
    double speed[LANES]; /* |f| there; both are in the units of the dynamics */
    double *by_segment;  /* (active, steps, stages, N) a whole tape's states, after tape_separate */
} Tape;

Cost tape_cost(const Propagator *p, Interiors interiors);

/* Steps the block `start` over one segment. p must outlive the tape. integrals, if given, is a
 * block (objectives) that gains each objective's time integral. An unstable step leaves `end` not
 * finite. tape_free is safe after a failure. */
mss_status tape_record(Tape *tape, const Propagator *p, const double *start, size_t active,
                       Interiors interiors, double *integrals, Error *error);
void tape_free(Tape *tape);

/* The same steps without a tape: `block` moves to the end of the segment. */
mss_status advance_block(const Propagator *p, double *block, size_t active, double *integrals,
                         Error *error);

/* Copies each segment's states together, so that a pass along one reads an eighth of the tape. */
mss_status tape_separate(Tape *tape, Error *error);

/* Tangents from the start of a tape to its end, or adjoints back. */
typedef struct {
    bool backwards;
    size_t count;
    double *blocks;              /* (count) */
    const size_t *forced;        /* (count) the parameter or the objective of each, or NULL */
    double *parameter_sums;      /* (count) blocks (P), or NULL */
    size_t first_active, active; /* the lanes that are needed */
    const size_t *segment;       /* if not NULL, all lanes follow this one */
    bool single; /* only if tape_allows_single, and without the three that may be NULL */
} TapePass;

bool tape_allows_single(const Tape *tape);
mss_status tape_cross(const Tape *tape, const TapePass *pass, Error *error);

/* Puts each of `count` entries, which lie `stride` apart, into all the lanes. */
typedef void RepeatLane(size_t count, const double *entries, size_t stride, double *blocks);
ISA_DECLARE(RepeatLane, repeat_lane);

/* Rounds `count` entries of two blocks into the two halves of those of one in single precision. */
typedef void PairLanes(size_t count, const double *first, const double *second, float *pairs);
ISA_DECLARE(PairLanes, pair_lanes);

#endif
