/* The segments of a trajectory, in the groups that its propagator linearises together. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_SEGMENTS_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_SEGMENTS_H

#include "attractor/motion.h"
#include "attractor/neutrals.h"
#include "estimate/selection.h"
#include "estimate/shadowing/segments/trajectory.h"

/* The first group. The others take over the choices that are made on it. */
enum { FIRST_GROUP = 0 };

/* What a group needs for tangents and adjoints. It is "held" while that is in memory. */
typedef struct {
    Linearised *linearised;
    Frames frames; /* at the ends */
} HeldGroup;

typedef struct {
    Trajectory *trajectory;
    Propagator propagator;  /* with the steps that each group tries first; owned */
    const mss_model *model; /* that of the propagator */
    bool refine;            /* whether a group that misses its end states takes more steps */
    size_t n, count;        /* N and K */
    size_t group_count;     /* G */
    Split split; /* of the segments: one rank has them all, unless the method spreads them */

    HeldGroup *groups;  /* (G) */
    double *steps;      /* (G) in each of the group's segments; 0 until it is stepped */
    double *mismatches; /* (G) relative distance of its ends from the trajectory's states */
    double *integrals;  /* (K, all objectives) over each segment */

    Motion motion;
    /* (K + 1, torus_count, N) tangents that span a torus beside the other symmetries */
    double *torus;
    size_t torus_known; /* the junctions that have them */

    size_t groups_with_interiors; /* those before this one keep theirs while they are held */
    atomic_size_t applications;   /* of one segment to one vector, since they were last counted */
} Segments;

/* Takes over the propagator. segments_free is safe after a failure. */
mss_status segments_init(Segments *segments, Trajectory *trajectory, Propagator propagator,
                         Error *error);
void segments_free(Segments *segments);

/* Gives the trajectory another length, and keeps only the steps and the motion. */
mss_status segments_recount(Segments *segments, size_t count, Error *error);

/* Finds the motion on the states of the first group, which must be known. */
mss_status segments_find_motion(Segments *segments, Error *error);
/* Refuses parameters by which that motion has no derivative. */
mss_status require_slopes(const Segments *segments, const Selection *selection, Error *error);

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

/* Whether its steps, its mismatch and its integrals are known. */
static inline bool is_stepped(const Segments *segments, size_t group) {
    return segments->steps[group] > 0;
}

static inline bool is_held(const Segments *segments, size_t group) {
    return segments->groups[group].linearised;
}

/* The split of the segments, with the groups as items. */
static inline Split split_of_groups(const Segments *segments) {
    return (Split){segments->split.ranks, segments->group_count,
                   segments->split.unit / segments->propagator.group_size};
}

static inline SegmentLayout segments_layout(const Segments *segments) {
    return (SegmentLayout){segments->split, segments->propagator.group_size,
                           segments->trajectory->earlier_count};
}

/* The directions that are neither symmetries nor conserved. */
static inline size_t free_directions(const Segments *segments) {
    const Neutrals *neutrals = &segments->motion.neutrals;
    return segments->n -
           size_min(segments->n, neutrals->symmetry_count + neutrals->conserved_count);
}

/* Linearises the group unless it is held. One thread at a time may hold or drop a group. */
mss_status group_hold(Segments *segments, size_t group, Error *error);
void group_drop(Segments *segments, size_t group);

/* Neither gamma nor the free start of the shadowing direction may move a clock. */
void stop_clocks(const Segments *segments, size_t count, double *vectors);

/* The projection takes out what a parameter does to the conserved quantities. This puts back into
 * its tangent v (N) what it should do, and the transpose adds to the sums (all parameters) of an
 * adjoint w. */
void add_levels(const Frame *frame, size_t parameter, double *v);
void add_level_sums(const Frame *frame, const double *w, double *sums);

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

/* The steps and the integrals. If they are resumed, this makes the segments, and otherwise they
 * stay zeroed. */
mss_status segments_declare(Segments *segments, Trajectory *trajectory, const Scheme *scheme,
                            const Work *outer);

#endif
