/* The interiors of up to eight segments, one in each lane, and perturbations along them. Lanes
 * never mix, so a segment's bits do not depend on its neighbours. */
#ifndef MSS_PROPAGATOR_BLOCKS_TAPE_H
#define MSS_PROPAGATOR_BLOCKS_TAPE_H

#include "base/control.h"
#include "propagator/blocks/scheme.h"

/* How a segment is stepped. */
typedef struct {
    Dynamics dynamics;
    const SchemeCode *scheme;
    const StiffPart *stiff_part; /* for an implicit scheme */
    double duration;             /* the segment's length */
    size_t steps;
    const Control *control;
} Flow;

/* A tape is whole, with every stage state, or sparse: then it keeps one state in about
 * sqrt(steps), and each use recomputes the rest. Both give the same bits. */
typedef struct {
    Flow flow;
    size_t first_active, active; /* the lanes in use lie before `active`; the rest repeat them */
    size_t window;               /* steps between kept states; flow.steps for a whole tape */
    double *states;
    StiffFactor factor;
    double *end;         /* a block (N) */
    double *direction;   /* a block (N): the unit vector along the flow at the end */
    double speed[LANES]; /* |f| there; both are in the units of the dynamics */
    bool one_segment;    /* if so, all lanes of a perturbation follow the segment in this lane: */
    size_t lane;
    double *apart; /* (active, steps, stages, N) a whole tape's states, after tape_take_apart */
} Tape;

/* What the solves of one step add to Cost.work. */
double solve_work(const Flow *flow);

/* What a tape holds, and what one pass along it needs in addition. */
double tape_bytes(const Flow *flow, bool whole);
double replay_bytes(const Flow *flow, bool whole);

/* Steps the block `start` over one segment. integrals, if given, is a block (objectives) that
 * gains each objective's time integral. An unstable step leaves `end` not finite. */
mss_status tape_record(Tape *tape, const Flow *flow, const double *start, size_t active, bool whole,
                       double *integrals, Error *error);
void tape_free(Tape *tape);

/* Needed before one_segment is set. A pass along one segment then reads an eighth of a whole tape.
 */
mss_status tape_take_apart(Tape *tape, Error *error);

/* The same steps without a tape: `block` moves to the end of the segment. */
mss_status flow_advance(const Flow *flow, double *block, size_t active, double *integrals,
                        Error *error);

/* Carry `count` blocks from the start to the end, or back. parameters and objectives have one entry
 * for each block, or are NULL. parameter_sums is a block (P) for each, or NULL. */
mss_status tape_tangent(const Tape *tape, size_t count, double *blocks, const size_t *parameters,
                        Error *error);
mss_status tape_adjoint(const Tape *tape, size_t count, double *blocks, const size_t *objectives,
                        double *parameter_sums, Error *error);

#endif
