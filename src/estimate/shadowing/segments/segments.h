/* The segments of a trajectory, in the groups that its propagator linearises together. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_SEGMENTS_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_SEGMENTS_H

#include "attractor/motion.h"
#include "attractor/neutral/frames.h"
#include "estimate/selection.h"
#include "estimate/shadowing/segments/trajectory.h"

/* The first group. The others take over the choices that are made on it. */
enum { FIRST_GROUP = 0 };

typedef struct {
    bool stepped; /* its steps, its mismatch and its integrals are known */
    bool held;    /* the two below are in memory */
    Linearised *linearised;
    Frames frames; /* at the ends */
} Group;

typedef struct {
    Trajectory *trajectory;
    Propagator propagator; /* with the steps that each group tries first; owned */
    bool refine;           /* whether a group that misses its end states takes more steps */
    size_t n, count;       /* N and K */
    size_t group_count;    /* G */
    Split split; /* of the segments: one rank has them all, unless the method spreads them */

    Group *groups;      /* (G) */
    double *steps;      /* (G) in each of the group's segments */
    double *mismatches; /* (G) relative distance of its ends from the trajectory's states */
    double *integrals;  /* (K, all objectives) over each segment */

    Motion motion;
    size_t torus_known; /* junctions at which the next is known */
    double
        *torus; /* (K + 1, torus_count, N) tangents that span a torus beside the other symmetries */

    size_t groups_with_interiors; /* those before this one keep theirs while they are held */
    atomic_size_t applications;   /* of one segment to one vector, in this process; only rises */
} Segments;

/* Takes over the propagator. segments_free is safe after a failure. */
mss_status segments_init(Segments *segments, Trajectory *trajectory, Propagator propagator,
                         Error *error);
void segments_free(Segments *segments);

/* Finds the motion on the states of the first group, which must be known. */
mss_status segments_find_motion(Segments *segments, Error *error);
/* Refuses parameters by which that motion has no derivative. */
mss_status segments_admit(const Segments *segments, const Selection *selection, Error *error);

/* Carries the tangents of a torus to a known state. A group needs them up to its last end. */
mss_status segments_reach(Segments *segments, size_t index, Error *error);

/* directions (width, N): symmetry k at the starts of a group's segments. */
mss_status symmetries_at_starts(const Segments *segments, size_t group, size_t k,
                                double *directions, Error *error);

static inline size_t group_first(const Segments *segments, size_t group) {
    return group * segments->propagator.group_size;
}

static inline size_t group_width(const Segments *segments, size_t group) {
    return size_min(segments->propagator.group_size,
                    segments->count - group_first(segments, group));
}

/* The directions that are neither symmetries nor held. */
static inline size_t free_directions(const Segments *segments) {
    const Neutrals *neutrals = &segments->motion.neutrals;
    return segments->n -
           size_min(segments->n, neutrals->symmetry_count + neutrals->conserved_count);
}

/* Linearises the group unless it is held. One thread at a time may hold or drop a group. */
mss_status group_hold(Segments *segments, size_t group, Error *error);
void group_drop(Segments *segments, size_t group);

/* Neither gamma nor the free start of the shadowing direction may move a clock that is held. */
void stop_clocks(const Segments *segments, size_t count, double *vectors);

/* The rest take vectors (width, count, N) of a group that is held. */

/* Removes the neutral directions at the end of each segment: the paper's P. */
void group_project(const Segments *segments, size_t group, size_t count, double *vectors);

/* The propagator's own, counted. The tangent is projected at the end; the adjoint takes its vectors
 * as they are. */
mss_status group_tangent(Segments *segments, size_t group, size_t count, double *vectors,
                         const size_t *parameters, Error *error);
mss_status group_adjoint(Segments *segments, size_t group, size_t count, double *vectors,
                         AdjointSources sources, Error *error);

/* The same for vectors (count, N) on segment i, whose group is held. Neither projects. */
mss_status segment_tangent(Segments *segments, size_t i, size_t count, double *vectors,
                           const size_t *parameters, double *integrals, Error *error);
mss_status segment_adjoint(Segments *segments, size_t i, size_t count, double *vectors,
                           AdjointSources sources, Error *error);

/* The time average of one of the model's objectives. */
double objective_mean(const Segments *segments, size_t objective);

#endif
