#include "estimate/shadowing/segments/segments.h"

#include <math.h>

#include "attractor/steps.h"
#include "base/linalg.h"

mss_status segments_init(Segments *segments, Trajectory *trajectory, Propagator propagator,
                         Error *error) {
    size_t count = trajectory->segment_count, groups = ceil_div(count, propagator.group_size);
    *segments = (Segments){
        .trajectory = trajectory,
        .propagator = propagator,
        .refine = isnan(trajectory->attractor->plan.step) && !trajectory->attractor->steady,
        .n = propagator.n,
        .count = count,
        .group_count = groups,
        .split = {ALONE, count, size_max(propagator.group_size, SMALLEST_GROUP)},
        .groups = new_array(groups, sizeof(Group)),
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
    Group *g = &segments->groups[group];
    linearised_drop(g->linearised);
    frames_free(&g->frames);
    *g = (Group){.stepped = g->stepped};
}

static mss_status linearise(Segments *segments, size_t group, const Propagator *p,
                            double *integrals, Error *error) {
    /* The memory was shared out for the usual steps. */
    bool keep =
        group < segments->groups_with_interiors && p->steps <= 2 * segments->propagator.steps;
    const double *starts = segments->trajectory->states + group_first(segments, group) * p->n;
    group_drop(segments, group);
    TRY(p->type->linearise(p, group_width(segments, group), starts,
                           keep ? KEEP_INTERIORS : RECOMPUTE_INTERIORS, integrals,
                           &segments->groups[group].linearised, error));
    size_t own = split_end(segments->split) - split_first(segments->split);
    segments->groups[group].linearised->wanted_tasks =
        size_max((size_t)p->control->threads / ceil_div(size_max(own, 1), p->group_size), 1);
    return MSS_OK;
}

static mss_status find_frames(Segments *segments, size_t group, Error *error) {
    Group *g = &segments->groups[group];
    const Neutrals *neutrals = &segments->motion.neutrals;
    size_t ends = (group_first(segments, group) + 1) * neutrals->torus_count * segments->n;
    return frames_at_ends(neutrals, g->linearised, segments->torus + ends, &g->frames, error);
}

typedef struct {
    Segments *segments;
    size_t group;
    double mismatch, *integrals;
} FirstPass;

/* The step was chosen on the first group. The next states tell for free whether it serves here. */
static mss_status attempt_group(void *context, const Propagator *p, bool *served, Error *error) {
    FirstPass *pass = context;
    Segments *segments = pass->segments;
    size_t group = pass->group, first = group_first(segments, group);
    TRY(linearise(segments, group, p, pass->integrals, error));
    double before = pass->mismatch;
    pass->mismatch =
        mismatch(p, group_width(segments, group), segments->groups[group].linearised->ends,
                 segments->trajectory->states + (first + 1) * p->n);
    *served = !segments->refine || steps_suffice(p, pass->mismatch, before);
    return MSS_OK;
}

static mss_status step_group(FirstPass *pass, Error *error) {
    Segments *segments = pass->segments;
    Group *g = &segments->groups[pass->group];
    bool served;
    TRY(double_steps_until_served(&segments->propagator, attempt_group, pass, &served, error));
    TRY(find_frames(segments, pass->group, error));
    const Propagator *p = &g->linearised->propagator;
    size_t width = g->linearised->count, objectives = p->dynamics.model->objective_count;
    if (!isfinite(pass->mismatch) || !all_finite(width, g->frames.flow.speeds))
        return FAIL(error, MSS_FAILED,
                    "the fixed steps are unstable with a step of %.3g; set a smaller time.step%s",
                    p->duration / (double)p->steps, segments->refine ? "" : ", or auto");
    copy_doubles(segments->integrals + group_first(segments, pass->group) * objectives,
                 pass->integrals, width * objectives);
    segments->mismatches[pass->group] = pass->mismatch;
    segments->steps[pass->group] = (double)p->steps;
    g->stepped = true;
    return MSS_OK;
}

static mss_status hold_first(Segments *segments, size_t group, Error *error) {
    size_t objectives = segments->propagator.dynamics.model->objective_count;
    FirstPass pass = {segments, group, INFINITY,
                      new_doubles(group_width(segments, group), objectives)};
    mss_status status = pass.integrals ? step_group(&pass, error) : OUT_OF_MEMORY(error);
    free(pass.integrals);
    return status;
}

static mss_status hold_again(Segments *segments, size_t group, Error *error) {
    Propagator p = segments->propagator;
    p.steps = (size_t)segments->steps[group];
    TRY(linearise(segments, group, &p, NULL, error));
    return find_frames(segments, group, error);
}

mss_status group_hold(Segments *segments, size_t group, Error *error) {
    Group *g = &segments->groups[group];
    if (g->held) return MSS_OK;
    mss_status status = (g->stepped ? hold_again : hold_first)(segments, group, error);
    if (status == MSS_OK)
        g->held = true;
    else
        group_drop(segments, group);
    return status;
}

void group_project(const Segments *segments, size_t group, size_t count, double *vectors) {
    for (size_t i = 0; i < group_width(segments, group); i++)
        frame_project(&segments->groups[group].frames.at[i], count,
                      vectors + i * count * segments->n);
}

void stop_clocks(const Segments *segments, size_t count, double *vectors) {
    const Neutrals *neutrals = &segments->motion.neutrals;
    for (const ConservedQuantity *held = neutrals->conserved;
         held < neutrals->conserved + neutrals->conserved_count; held++)
        for (size_t k = 0; held->kind == CONSERVED_CLOCK && k < count; k++)
            vectors[k * segments->n + held->index] = 0;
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
    size_t all = segments->propagator.dynamics.model->objective_count;
    double sum = 0;
    for (size_t i = 0; i < segments->count; i++) sum += segments->integrals[i * all + objective];
    return sum / ((double)segments->count * segments->propagator.duration);
}
