/* The neutral directions along the segments.
 *
 * No formula gives those of a torus. But there every other perturbation dies away, so any tangents
 * that are carried along the trajectory come to span it. That costs little, and is not stored. */
#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"
#include "estimate/shadowing/segments/segments.h"

static size_t first_states(const Segments *segments) {
    return size_min(segments->count + 1, sampled_states(&segments->propagator));
}

static size_t torus_size(const Segments *segments) {
    return segments->motion.neutrals.torus_count * segments->n;
}

static mss_status remove_from_torus(Segments *segments, const Neutrals *neutrals, size_t index,
                                    Error *error) {
    Frames frames = {0};
    mss_status status = frames_at(neutrals, 1, segments->trajectory->states + index * segments->n,
                                  NULL, &frames, error);
    if (status == MSS_OK)
        frame_project(frames.at, segments->motion.neutrals.torus_count,
                      segments->torus + index * torus_size(segments));
    frames_free(&frames);
    return status;
}

mss_status segments_find_motion(Segments *segments, Error *error) {
    const Trajectory *trajectory = segments->trajectory;
    TRY(find_motion(trajectory->attractor, &segments->propagator, first_states(segments),
                    trajectory->states, &segments->motion, error));
    if (trajectory->attractor->plan.unprojected) {
        Neutrals *neutrals = &segments->motion.neutrals;
        neutrals->symmetry_count = neutrals->torus_count = neutrals->conserved_count = 0;
        segments->motion.attracts = false;
    }
    Neutrals others = without_torus(segments->motion.neutrals);
    size_t count = segments->motion.neutrals.torus_count;
    segments->torus = new_doubles(segments->count + 1, torus_size(segments));
    if (!segments->torus) return OUT_OF_MEMORY(error);
    if (!count) return MSS_OK;
    TRY(random_probes(0, count * segments->n, segments->torus, error));
    TRY(remove_from_torus(segments, &others, 0, error));
    TRY(orthonormalize(count, segments->n, segments->torus, NULL, error));
    segments->torus_known = 1;
    return segments_reach(segments, group_width(segments, FIRST_GROUP), error);
}

mss_status segments_admit(const Segments *segments, const Selection *selection, Error *error) {
    return require_derivatives(&segments->motion, &segments->propagator, first_states(segments),
                               segments->trajectory->states, selection->parameters,
                               selection->parameter_count, error);
}

/* In finer steps, since their errors add up over the whole trajectory. */
static mss_status carry_torus(Segments *segments, double *state, Error *error) {
    size_t index = segments->torus_known, size = torus_size(segments);
    Propagator p = segments->propagator;
    Neutrals held = without_torus(segments->motion.neutrals);
    p.steps = size_min(TRAJECTORY_REFINEMENT * p.steps, MAX_STEPS);
    held.symmetry_count = 0;
    copy_doubles(state, segments->trajectory->states + (index - 1) * p.n, p.n);
    copy_doubles(segments->torus + index * size, segments->torus + (index - 1) * size, size);
    TRY(advance_with_tangents(&p, 1, state, size / p.n, segments->torus + index * size, error));
    TRY(remove_from_torus(segments, &held, index, error));
    segments->torus_known++;
    return MSS_OK;
}

mss_status segments_reach(Segments *segments, size_t index, Error *error) {
    if (!torus_size(segments)) return MSS_OK;
    double *state = new_doubles(segments->n, 1);
    mss_status status = state ? MSS_OK : OUT_OF_MEMORY(error);
    while (status == MSS_OK && segments->torus_known <= index)
        status = carry_torus(segments, state, error);
    free(state);
    return status;
}

mss_status symmetries_at_starts(const Segments *segments, size_t group, size_t k,
                                double *directions, Error *error) {
    size_t n = segments->n, first = group_first(segments, group);
    Symmetry symmetry = segments->motion.neutrals.symmetries[k];
    NeutralEvaluator evaluator;
    mss_status status = neutral_evaluator_open(&evaluator, &segments->motion.neutrals, error);
    for (size_t i = 0; status == MSS_OK && i < group_width(segments, group); i++)
        if (symmetry.kind == SYMMETRY_TORUS)
            copy_doubles(directions + i * n,
                         segments->torus + (first + i) * torus_size(segments) + symmetry.index * n,
                         n);
        else
            symmetry_at(&evaluator, symmetry, segments->trajectory->states + (first + i) * n,
                        directions + i * n);
    neutral_evaluator_close(&evaluator);
    return status;
}
