#include "estimate/shadowing/segments/pipeline.h"

#include "attractor/steps.h"
#include "base/meter.h"

typedef struct {
    Trajectory *trajectory;
    const Control *control;
    Segments *segments;
    GroupWork work;
    FirstFailure failure;
    Tally groups;           /* of this rank */
    atomic_bool progressed; /* so that a pause can be granted */
    atomic_bool begun;      /* the work on any group */
} Pipeline;

static bool should_pause(const Pipeline *pipeline) {
    return pipeline->failure.status != MSS_OK || control_stopped(pipeline->control) ||
           (pipeline->progressed && control_paused(pipeline->control));
}

static mss_status reach_state(Pipeline *pipeline, Integrator *integrator, size_t index,
                              Error *error) {
    while (pipeline->trajectory->known <= index) {
        if (should_pause(pipeline)) return PAUSED(error);
        TRY(trajectory_extend(pipeline->trajectory, integrator, error));
        pipeline->progressed = true;
    }
    return MSS_OK;
}

/* A failure is left for whoever needs that state. So is the last one, which ends with a test. */
static void integrate_ahead(Trajectory *trajectory) {
    enum { STATES_AHEAD = 24 }; /* take about as long as either side job on many cores */
    size_t end = size_min(trajectory->known + STATES_AHEAD, trajectory->segment_count);
    Integrator *integrator;
    Error ignored;
    mss_status status = trajectory_integrator(trajectory, &integrator, &ignored);
    while (status == MSS_OK && trajectory->known < end &&
           !control_paused(trajectory->attractor->propagator.control)) {
        double longest_step = trajectory->longest_step;
        status = trajectory_extend(trajectory, integrator, &ignored);
        if (status != MSS_OK) trajectory->longest_step = longest_step;
    }
    integrator_close(integrator);
}

typedef struct {
    Trajectory *trajectory;
    SideJob *job;
    void *context;
} JobAndTrajectory;

static mss_status run_half(void *context, size_t half, Error *error) {
    const JobAndTrajectory *pair = context;
    if (half == 0) return pair->job(pair->context, error);
    integrate_ahead(pair->trajectory);
    return MSS_OK;
}

mss_status beside_trajectory(Trajectory *trajectory, SideJob *job, void *context, Error *error) {
    const Propagator *p = &trajectory->attractor->propagator;
    return parallel_for(p->control, 1 + works_ahead(p), run_half,
                        &(JobAndTrajectory){trajectory, job, context}, error);
}

static mss_status extend_to(Trajectory *trajectory, size_t last, Meter meter, Error *error) {
    Pipeline pipeline = {.trajectory = trajectory,
                         .control = trajectory->attractor->propagator.control};
    Integrator *integrator = NULL;
    if (trajectory->known <= last) TRY(trajectory_integrator(trajectory, &integrator, error));
    mss_status status = MSS_OK;
    while (status == MSS_OK && trajectory->known <= last) {
        status = reach_state(&pipeline, integrator, trajectory->known, error);
        meter_count(meter, trajectory->known - 1, last);
    }
    integrator_close(integrator);
    return status;
}

typedef struct {
    Segments *segments;
    Trajectory *trajectory;
    const Scheme *scheme;
    size_t width; /* of the first group */
} StepChoice;

static mss_status make_segments(void *context, Error *error) {
    const StepChoice *choice = context;
    const Attractor *attractor = choice->trajectory->attractor;
    const Propagator *p = &attractor->propagator;
    Propagator chosen;
    if (attractor->fixed_steps && choice->scheme == attractor->fixed.scheme)
        TRY(discretise(p, choice->scheme, attractor->fixed.steps, attractor->fixed.reference,
                       &chosen, error));
    else
        TRY(choose_steps(p, choice->scheme, attractor->config->settings.time.step,
                         size_min(choice->width, SAMPLE_COUNT), choice->trajectory->states, &chosen,
                         error));
    mss_status status = segments_init(choice->segments, choice->trajectory, chosen, error);
    if (status == MSS_OK) status = segments_find_motion(choice->segments, error);
    if (status != MSS_OK) segments_free(choice->segments);
    return status;
}

mss_status choose_segment_steps(Segments *segments, Trajectory *trajectory, const Scheme *scheme,
                                Error *error) {
    const Propagator *p = &trajectory->attractor->propagator;
    StepChoice choice = {segments, trajectory, scheme,
                         size_min(p->group_size, trajectory->segment_count)};
    TRY(extend_to(trajectory, choice.width, silent_meter(), error));
    return beside_trajectory(trajectory, make_segments, &choice, error);
}

mss_status reach_group(Segments *segments, size_t group, Error *error) {
    size_t last = group_first(segments, group) + group_width(segments, group);
    TRY(extend_to(segments->trajectory, last, silent_meter(), error));
    return segments_reach(segments, last, error);
}

mss_status reach_horizon(Segments *segments, Error *error) {
    TRY(extend_to(segments->trajectory, segments->count,
                  meter_of(segments->propagator.control, TRAJECTORY_PROGRESS), error));
    return segments_reach(segments, segments->count, error);
}

static void run_group(void *context, size_t group) {
    Pipeline *pipeline = context;
    const GroupWork *work = &pipeline->work;
    size_t index = group - split_first(split_of_groups(pipeline->segments));
    Error error;
    bool done = work->is_done(work->context, group);
    /* The first to begin takes no pause, or the trajectory might use up every short run. */
    bool first = !done && !atomic_exchange(&pipeline->begun, true);
    bool waits = first ? control_stopped(pipeline->control) : should_pause(pipeline);
    mss_status status = waits ? PAUSED(&error) : MSS_OK;
    if (status == MSS_OK && done) {
        tally_skip(&pipeline->groups, index);
    } else if (status == MSS_OK) {
        status = work->compute(work->context, group, &error);
        pipeline->progressed = true;
        if (status == MSS_OK) tally_done(&pipeline->groups, index);
    }
    failure_note(&pipeline->failure, group + 1, status, &error);
}

static void produce(void *context) {
    Pipeline *pipeline = context;
    Segments *segments = pipeline->segments;
    Integrator *integrator;
    Error error;
    mss_status status = trajectory_integrator(pipeline->trajectory, &integrator, &error);
    Split groups = split_of_groups(segments);
    for (size_t group = split_first(groups); status == MSS_OK && group < split_end(groups);
         group++) {
        size_t last = group_first(segments, group) + group_width(segments, group);
        status = reach_state(pipeline, integrator, last, &error);
        if (status == MSS_OK) status = segments_reach(segments, last, &error);
        if (status != MSS_OK) break;
        start_task(run_group, pipeline, group);
    }
    integrator_close(integrator);
    failure_note(&pipeline->failure, 0, status, &error);
}

mss_status for_each_group(Segments *segments, GroupWork work, Error *error) {
    const Control *control = segments->propagator.control;
    Split groups = split_of_groups(segments);
    Pipeline pipeline = {.trajectory = segments->trajectory,
                         .control = control,
                         .segments = segments,
                         .work = work,
                         .groups = {meter_of(control, LINEARISATION_PROGRESS),
                                    .count = split_end(groups) - split_first(groups)}};
    run_tasks(control, produce, &pipeline);
    return failure_status(&pipeline.failure, error);
}

/* ---- What the ranks tell each other. The large arrays stay where they were made. */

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
    return split_share(segments->split, 1, segments->model->objective_count, segments->integrals,
                       error);
}
