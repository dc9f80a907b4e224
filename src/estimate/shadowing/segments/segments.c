#include "estimate/shadowing/segments/segments.h"

#include <math.h>

#include "attractor/steps.h"
#include "base/linalg.h"
#include "base/outputs.h"
#include "base/random.h"
#include "propagator/stepper/stepper.h"

mss_status segments_init(Segments *segments, Trajectory *trajectory, Propagator propagator,
                         Error *error) {
    size_t count = trajectory->segment_count, groups = ceil_div(count, propagator.group_size);
    *segments =
        (Segments){.trajectory = trajectory,
                   .propagator = propagator,
                   .model = propagator.dynamics.model,
                   .refine = isnan(trajectory->attractor->config->settings.time.step) &&
                             !trajectory->attractor->steady,
                   .n = propagator.n,
                   .count = count,
                   .group_count = groups,
                   .split = trajectory_layout(trajectory).split,
                   .groups = new_array(groups, sizeof(HeldGroup)),
                   .steps = new_zeros(groups, 1),
                   .mismatches = new_zeros(groups, 1),
                   .integrals = new_zeros(count, propagator.dynamics.model->objective_count)};
    if (segments->groups && segments->steps && segments->mismatches && segments->integrals)
        return MSS_OK;
    return OUT_OF_MEMORY(error);
}

void segments_free(Segments *segments) {
    for (size_t group = 0; segments->groups && group < segments->group_count; group++)
        group_drop(segments, group);
    propagator_free(&segments->propagator);
    motion_free(&segments->motion);
    free(segments->torus);
    free(segments->groups);
    free(segments->steps);
    free(segments->mismatches);
    free(segments->integrals);
    *segments = (Segments){0};
}

void group_drop(Segments *segments, size_t group) {
    HeldGroup *g = &segments->groups[group];
    linearised_drop(g->linearised);
    frames_free(&g->frames);
    *g = (HeldGroup){0};
}

/* ---- Holding a group. */

static mss_status linearise(Segments *segments, size_t group, const Propagator *p,
                            double *integrals, Error *error) {
    /* The memory was shared out for the usual steps. */
    bool keep =
        group < segments->groups_with_interiors && p->steps <= 2 * segments->propagator.steps;
    size_t first = group_first(segments, group), width = group_width(segments, group);
    const double *starts = segments->trajectory->states + first * p->n;
    Linearised **linearised = &segments->groups[group].linearised;
    group_drop(segments, group);
    TRY(p->costly_calls
            ? stepper_linearised(p, width, starts,
                                 segments->trajectory->readings + first * reading_size(p),
                                 integrals, linearised, error)
            : p->type->linearise(p, width, starts, keep ? KEEP_INTERIORS : RECOMPUTE_INTERIORS,
                                 integrals, linearised, error));
    size_t own = split_end(segments->split) - split_first(segments->split);
    segments->groups[group].linearised->wanted_tasks =
        size_max((size_t)p->control->threads / ceil_div(size_max(own, 1), p->group_size), 1);
    return MSS_OK;
}

static mss_status find_frames(Segments *segments, size_t group, Error *error) {
    HeldGroup *g = &segments->groups[group];
    const Neutrals *neutrals = &segments->motion.neutrals;
    size_t ends = (group_first(segments, group) + 1) * neutrals->torus_count * segments->n;
    return frames_at_ends(neutrals, g->linearised, segments->torus + ends, &g->frames, error);
}

typedef struct {
    Segments *segments;
    size_t group;
    double mismatch, *integrals;
    size_t steps;        /* of the last attempt */
    size_t stable_steps; /* of the first whose ends were finite, or 0 */
} FirstPass;

/* The step was chosen on the first group. The next states tell for free whether it serves here. */
static mss_status attempt_group(void *context, const Propagator *p, bool *served, Error *error) {
    FirstPass *pass = context;
    Segments *segments = pass->segments;
    size_t group = pass->group, first = group_first(segments, group);
    TRY(linearise(segments, group, p, pass->integrals, error));
    double before = pass->mismatch;
    pass->steps = p->steps;
    pass->mismatch =
        mismatch(p, group_width(segments, group), segments->groups[group].linearised->ends,
                 segments->trajectory->states + (first + 1) * p->n);
    if (!pass->stable_steps && isfinite(pass->mismatch)) pass->stable_steps = p->steps;
    *served = !segments->refine || steps_suffice(p, pass->mismatch, before);
    return MSS_OK;
}

static mss_status hold_first(Segments *segments, size_t group, Error *error) {
    const Propagator *p = &segments->propagator;
    size_t width = group_width(segments, group), objectives = p->dynamics.model->objective_count;
    SCOPED double *integrals = new_doubles(width, objectives);
    if (!integrals) return OUT_OF_MEMORY(error);
    FirstPass pass = {segments, group, INFINITY, .integrals = integrals};
    bool served;
    TRY(double_steps_until_served(p, attempt_group, &pass, &served, error));
    /* If the finest steps still lose the trajectory, they are not worth their cost. */
    if (pass.mismatch > TRAJECTORY_MISMATCH && pass.stable_steps &&
        2 * pass.stable_steps < pass.steps) {
        Propagator coarser = *p;
        coarser.steps = 2 * pass.stable_steps;
        TRY(attempt_group(&pass, &coarser, &served, error));
    }
    TRY(find_frames(segments, group, error));
    if (!isfinite(pass.mismatch) || !all_finite(width, segments->groups[group].frames.flow.speeds))
        return FAIL(error, MSS_FAILED,
                    "the fixed steps are unstable with a step of %.3g; set a smaller time.step%s",
                    p->duration / (double)pass.steps, segments->refine ? "" : ", or auto");
    copy_doubles(segments->integrals + group_first(segments, group) * objectives, integrals,
                 width * objectives);
    segments->mismatches[group] = pass.mismatch;
    segments->steps[group] = (double)pass.steps;
    return MSS_OK;
}

static mss_status hold_again(Segments *segments, size_t group, Error *error) {
    Propagator p = segments->propagator;
    p.steps = (size_t)segments->steps[group];
    TRY(linearise(segments, group, &p, NULL, error));
    return find_frames(segments, group, error);
}

mss_status group_hold(Segments *segments, size_t group, Error *error) {
    if (is_held(segments, group)) return MSS_OK;
    mss_status status =
        (is_stepped(segments, group) ? hold_again : hold_first)(segments, group, error);
    if (status != MSS_OK) group_drop(segments, group);
    return status;
}

/* ---- Tangents and adjoints. */

void group_project(const Segments *segments, size_t group, size_t count, double *vectors) {
    for (size_t i = 0; i < group_width(segments, group); i++)
        frame_project(&segments->groups[group].frames.at[i], count,
                      vectors + i * count * segments->n);
}

void stop_clocks(const Segments *segments, size_t count, double *vectors) {
    const Neutrals *neutrals = &segments->motion.neutrals;
    for (size_t c = 0; c < neutrals->conserved_count; c++)
        for (size_t k = 0; neutrals->conserved[c].kind == CONSERVED_CLOCK && k < count; k++)
            vectors[k * segments->n + neutrals->conserved[c].index] = 0;
}

void add_levels(const Frame *frame, size_t parameter, double *v) {
    for (size_t k = 0; k < frame->conserved_count; k++)
        add_scaled(frame->n, frame->levels[k * frame->parameter_count + parameter],
                   frame->basis + k * frame->n, v);
}

void add_level_sums(const Frame *frame, const double *w, double *sums) {
    size_t n = frame->n, all = frame->parameter_count;
    for (size_t k = 0; k < frame->conserved_count; k++)
        add_scaled(all, dot(n, w, frame->basis + k * n), frame->levels + k * all, sums);
}

mss_status group_tangent(Segments *segments, size_t group, size_t count, double *vectors,
                         const size_t *parameters, Error *error) {
    const Linearised *linearised = segments->groups[group].linearised;
    stop_clocks(segments, count * linearised->count, vectors);
    TRY(segments->propagator.type->tangent(linearised, count, vectors, parameters, error));
    group_project(segments, group, count, vectors);
    segments->applications += count * linearised->count;
    return MSS_OK;
}

mss_status group_adjoint(Segments *segments, size_t group, size_t count, double *vectors,
                         AdjointSources sources, Error *error) {
    const Linearised *linearised = segments->groups[group].linearised;
    TRY(segments->propagator.type->adjoint(linearised, count, vectors, sources, error));
    stop_clocks(segments, count * linearised->count, vectors);
    segments->applications += count * linearised->count;
    return MSS_OK;
}

mss_status segment_tangent(Segments *segments, size_t i, size_t count, double *vectors,
                           const size_t *parameters, double *integrals, Error *error) {
    const Propagator *p = &segments->propagator;
    stop_clocks(segments, count, vectors);
    TRY(p->type->tangent_in(segments->groups[i / p->group_size].linearised, i % p->group_size,
                            count, vectors, parameters, integrals, error));
    /* Where there is a fast adjoint, the integrals come from one for each objective. */
    segments->applications += count + (integrals && p->can.fast_adjoint && p->can.evaluate_rhs
                                           ? p->dynamics.model->objective_count
                                           : 0);
    return MSS_OK;
}

mss_status segment_adjoint(Segments *segments, size_t i, size_t count, double *vectors,
                           AdjointSources sources, Error *error) {
    const Propagator *p = &segments->propagator;
    TRY(p->type->adjoint_in(segments->groups[i / p->group_size].linearised, i % p->group_size,
                            count, vectors, sources, error));
    stop_clocks(segments, count, vectors);
    segments->applications += count;
    return MSS_OK;
}

double objective_mean(const Segments *segments, size_t objective) {
    size_t all = segments->model->objective_count;
    double sum = 0;
    for (size_t i = 0; i < segments->count; i++) sum += segments->integrals[i * all + objective];
    return sum / ((double)segments->count * segments->propagator.duration);
}

/* ---- The neutral directions along the segments.
 *
 * No formula gives those of a torus. But there every other perturbation dies away, so any tangents
 * that are carried along the trajectory come to span it. That costs little, and is not stored. */

static size_t first_states(const Segments *segments) {
    return size_min(segments->count + 1, trial_sizes(&segments->propagator).states);
}

static size_t torus_size(const Segments *segments) {
    return segments->motion.neutrals.torus_count * segments->n;
}

static mss_status remove_from_torus(Segments *segments, const Neutrals *neutrals, size_t index,
                                    Error *error) {
    SCOPED_BY(frames_free) Frames frames = {0};
    TRY(frames_at(neutrals, 1, segments->trajectory->states + index * segments->n, NULL, &frames,
                  error));
    frame_project(frames.at, segments->motion.neutrals.torus_count,
                  segments->torus + index * torus_size(segments));
    return MSS_OK;
}

mss_status segments_find_motion(Segments *segments, Error *error) {
    const Trajectory *trajectory = segments->trajectory;
    TRY(find_motion(trajectory->attractor, &segments->propagator, first_states(segments),
                    trajectory->states, &segments->motion, error));
    if (!trajectory->attractor->config->settings.solver.projection) {
        Neutrals *neutrals = &segments->motion.neutrals;
        neutrals->symmetry_count = neutrals->torus_count = neutrals->conserved_count = 0;
        segments->motion.attracts = false;
    }
    Neutrals others = without_torus(segments->motion.neutrals);
    size_t count = segments->motion.neutrals.torus_count;
    segments->torus = new_doubles(segments->count + 1, torus_size(segments));
    if (!segments->torus) return OUT_OF_MEMORY(error);
    if (!count) return MSS_OK;
    random_probes(0, count * segments->n, segments->torus);
    TRY(remove_from_torus(segments, &others, 0, error));
    TRY(orthonormalize(count, segments->n, segments->torus, NULL, error));
    segments->torus_known = 1;
    return segments_reach(segments, group_width(segments, FIRST_GROUP), error);
}

/* A failure leaves the segments for segments_free. */
mss_status segments_recount(Segments *segments, size_t count, Error *error) {
    TRY(trajectory_recount(segments->trajectory, count, error));
    Segments old = *segments;
    mss_status status = segments_init(segments, old.trajectory, old.propagator, error);
    segments->motion = old.motion;
    segments->applications = atomic_load(&old.applications);
    segments->torus_known = size_min(old.torus_known, count + 1);
    segments->torus = new_doubles(count + 1, torus_size(segments));
    if (segments->torus)
        copy_doubles(segments->torus, old.torus, segments->torus_known * torus_size(segments));
    old.propagator = (Propagator){0}, old.motion = (Motion){0};
    segments_free(&old);
    return segments->torus ? status : OUT_OF_MEMORY(error);
}

mss_status require_slopes(const Segments *segments, const Selection *selection, Error *error) {
    return require_derivatives(&segments->motion, &segments->propagator, first_states(segments),
                               segments->trajectory->states, selection->parameters,
                               selection->parameter_count, error);
}

/* In finer steps, since their errors add up over the whole trajectory. */
static mss_status carry_torus(Segments *segments, Error *error) {
    SCRATCH(state, segments->n, 1);
    if (!state) return OUT_OF_MEMORY(error);
    size_t index = segments->torus_known, size = torus_size(segments);
    Propagator p = segments->propagator;
    Neutrals conserved = without_torus(segments->motion.neutrals);
    p.steps = size_min(TRAJECTORY_REFINEMENT * p.steps, MAX_STEPS);
    conserved.symmetry_count = 0;
    copy_doubles(state, segments->trajectory->states + (index - 1) * p.n, p.n);
    copy_doubles(segments->torus + index * size, segments->torus + (index - 1) * size, size);
    TRY(advance_with_tangents(&p, 1, state, size / p.n, segments->torus + index * size, error));
    TRY(remove_from_torus(segments, &conserved, index, error));
    segments->torus_known++;
    return MSS_OK;
}

mss_status segments_reach(Segments *segments, size_t index, Error *error) {
    while (torus_size(segments) && segments->torus_known <= index)
        TRY(carry_torus(segments, error));
    return MSS_OK;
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

/* ---- The state. */

/* Work that was done with other neutral directions is done again. */
static mss_status declare_motion(Segments *segments, Work *work, bool *same) {
    const Neutrals *neutrals = &segments->motion.neutrals;
    const Control *control = segments->propagator.control;
    double *stored = work_finite(work, fact_name(FACT_NEUTRALS), SHAPE(3));
    TRY(work->status);
    segments->propagator.control = &(Control){.threads = 1}; /* no signal may cut this short */
    mss_status status = work->resumed ? segments_find_motion(segments, work->error) : MSS_OK;
    segments->propagator.control = control;
    double flow = has_flow_direction(neutrals);
    double found[] = {flow, (double)neutrals->symmetry_count - flow,
                      (double)neutrals->conserved_count};
    if (!work->resumed) copy_doubles(stored, found, 3);
    *same = squared_distance(3, stored, found) == 0;
    return status;
}

static bool is_reached(const void *context, size_t group) {
    const Segments *segments = context;
    return group_first(segments, group) + 1 < segments->trajectory->known;
}

/* A group that has not been stepped has 0 steps. */
static mss_status declare_groups(Segments *segments, const Work *outer) {
    size_t objectives = segments->model->objective_count;
    SegmentWork part = segment_work(outer, "sweeps/", trajectory_layout(segments->trajectory),
                                    is_reached, segments);
    declare_segment_array(&part, (SegmentArray){"group_steps", SHAPE(EACH_GROUP), segments->steps,
                                                .limit = MAX_STEPS});
    declare_segment_array(
        &part, (SegmentArray){"mismatches", SHAPE(EACH_GROUP), .numbers = segments->mismatches});
    declare_segment_array(&part, (SegmentArray){"integrals", SHAPE(EACH_SEGMENT, objectives),
                                                segments->integrals, .unbounded = true});
    for (size_t group = 0; outer->resumed && group < segments->group_count; group++)
        if (is_stepped(segments, group) &&
            segments->steps[group] < (double)fewest_steps(&segments->propagator))
            return work_damaged(&part.work, "group_steps");
    return part.work.status;
}

mss_status segments_declare(Segments *segments, Trajectory *trajectory, const Scheme *scheme,
                            const Work *outer) {
    Work work = work_group(outer, "sweeps/");
    SegmentLayout layout = trajectory_layout(trajectory);
    Propagator p = segments->propagator;
    bool same;
    if (work_outdated(&work, AFFECTS_STEP | AFFECTS_SCHEME) ||
        (work.resumed && !kept_segments(layout)) ||
        !work_has(&work, fact_name(FACT_STEPS), segments->groups))
        return work.status;
    TRY(require_junction(trajectory, size_min(layout.split.count, layout.group_size), work.error));
    TRY(declare_steps(trajectory->attractor, scheme, fact_name(FACT_STEPS), &p, &work));
    if (work.resumed) TRY(segments_init(segments, trajectory, p, work.error));
    TRY(declare_motion(segments, &work, &same));
    if (same) return declare_groups(segments, outer);
    segments_free(segments);
    work.reuse->changes |= AFFECTS_SCHEME;
    return MSS_OK;
}
