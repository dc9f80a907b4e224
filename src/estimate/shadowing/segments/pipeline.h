/* Runs the serial trajectory and, behind it on the other threads, some work on each group. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_PIPELINE_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_PIPELINE_H

#include "estimate/shadowing/segments/segments.h"

/* Extends the trajectory over the first group, and makes the segments with the steps and the
 * neutral directions that suit it. May pause. */
mss_status choose_segment_steps(Segments *segments, Trajectory *trajectory, const Scheme *scheme,
                                Error *error);

/* Whether work may be done before it is needed. A user's stepper is not called ahead: its calls
 * are costly, and its states may be large. */
static inline bool works_ahead(const Propagator *p) {
    return !p->costly_calls;
}

typedef mss_status SideJob(void *context, Error *error);

/* Runs a job that reads only states that are known. Meanwhile another thread extends
 * the trajectory a little. */
mss_status beside_trajectory(Trajectory *trajectory, SideJob *job, void *context, Error *error);

typedef struct {
    GroupPredicate *is_done;
    LoopBody *compute; /* of one group, whose states are known */
    void *context;
} GroupWork;

/* Does the work on every group of this rank, and extends the trajectory that far. May pause. */
mss_status for_each_group(Segments *segments, GroupWork work, Error *error);

/* Extend the trajectory to the end of one group, for a method that takes them in turn, and to the
 * end of them all. Both may pause. */
mss_status reach_group(Segments *segments, size_t group, Error *error);
mss_status reach_horizon(Segments *segments, Error *error);

/* Gives every rank the trajectory as far as any has come, and each group's steps and integrals. */
mss_status segments_share(Segments *segments, Error *error);

#endif
