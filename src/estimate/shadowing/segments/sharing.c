#include "estimate/shadowing/segments/sharing.h"

static uint64_t state_hash(const Trajectory *trajectory, size_t index) {
    size_t n = trajectory->attractor->propagator.n;
    return hash_bytes(HASH_START, trajectory->states + index * n, n * sizeof(double));
}

/* Each rank has found the trajectory by itself, up to the end of its own segments. In chaos, one
 * bit of difference would have put them on another one. */
static mss_status share_trajectory(Trajectory *trajectory, Ranks ranks, Error *error) {
    size_t last = trajectory->known - 1, count = rank_count(ranks);
    uint64_t own = state_hash(trajectory, last);
    double negated = -(double)(trajectory->known * count + ranks.own);
    TRY(ranks_least(ranks, 1, &negated, error));
    size_t furthest = (size_t)-negated % count, known = (size_t)-negated / count;
    TRY(ranks_broadcast(ranks, furthest,
                        known * trajectory->attractor->propagator.n * sizeof(double),
                        trajectory->states, error));
    TRY(ranks_broadcast(ranks, furthest, known * sizeof(double), trajectory->next_steps, error));
    trajectory->known = known;
    if (state_hash(trajectory, last) == own) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "ranks %zu and %zu have found different trajectories; run all ranks on one kind of "
                "processor, with the same files and a model that repeats its bits",
                ranks.own, furthest);
}

mss_status segments_share(Segments *segments, Error *error) {
    Split groups = split_of_groups(segments);
    if (!groups.ranks.last) return MSS_OK;
    TRY(share_trajectory(segments->trajectory, groups.ranks, error));
    TRY(split_share(groups, 1, 1, segments->steps, error));
    TRY(split_share(groups, 1, 1, segments->mismatches, error));
    for (size_t group = 0; group < segments->group_count; group++)
        segments->groups[group].stepped = segments->steps[group] > 0;
    return split_share(segments->split, 1, segments->propagator.dynamics.model->objective_count,
                       segments->integrals, error);
}

mss_status share_heights(Split split, Matrix *matrices, Error *error) {
    if (!split.ranks.last) return MSS_OK;
    double *heights = new_doubles(split.count, 1);
    if (!heights) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < split.count; i++) heights[i] = (double)matrices[i].rows;
    mss_status status = split_share(split, 1, 1, heights, error);
    for (size_t i = 0; status == MSS_OK && i < split.count; i++)
        matrices[i].rows = (size_t)heights[i];
    free(heights);
    return status;
}
