/* What the ranks tell each other of their segments. The large arrays stay where they were made. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_SHARING_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_SHARING_H

#include "base/memory.h"
#include "estimate/shadowing/segments/segments.h"

/* The trajectory as far as any rank has come, and each group's steps and integrals. */
mss_status segments_share(Segments *segments, Error *error);

/* Sets the heights of those of the matrices (K) that other ranks hold, but not their values. */
mss_status share_heights(Split split, Matrix *matrices, Error *error);

/* The same ranks, with the groups as items. */
static inline Split split_of_groups(const Segments *segments) {
    return (Split){segments->split.ranks, segments->group_count,
                   segments->split.unit / segments->propagator.group_size};
}

#endif
