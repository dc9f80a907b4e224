#include "method/pipeline.h"

#include "method/sharing.h"
#include "survey/steps.h"

typedef struct {
    Trajectory *trajectory;
    const Control *control;
    Segments *segments;
    GroupWork work;
    FirstFailure failure;
    atomic_size_t finished;
    atomic_bool progressed; /* so that a pause can be granted */
} Pipeline;

static bool should_rest(const Pipeline *pipeline) {
    return pipeline->failure.status != MSS_OK || control_stopped(pipeline->control) ||
           (pipeline->progressed && control_paused(pipeline->control));
}

static mss_status reach_state(Pipeline *pipeline, Tracer *tracer, size_t index, Error *error) {
    while (pipeline->trajectory->known <= index) {
        if (should_rest(pipeline)) return PAUSED(error);
        TRY(trajectory_extend(pipeline->trajectory, tracer, error));
        pipeline->progressed = true;
    }
    return MSS_OK;
}

mss_status choose_segment_steps(Segments *segments, Trajectory *trajectory, const Scheme *scheme,
                                Error *error) {
    const Survey *survey = trajectory->survey;
    const Propagator *p = &survey->propagator;
    size_t width = size_min(p->group_size, trajectory->segment_count);
    Tracer *tracer;
    TRY(trajectory_tracer(trajectory, &tracer, error));
    mss_status status = reach_state(&(Pipeline){.trajectory = trajectory, .control = p->control},
                                    tracer, width, error);
    tracer_close(tracer);
    TRY(status);
    Propagator chosen;
    if (survey->fixed_steps && scheme == survey->fixed.scheme)
        status =
            discretise(p, scheme, survey->fixed.steps, survey->fixed.reference, &chosen, error);
    else
        status = choose_steps(p, scheme, survey->plan.step, size_min(width, SAMPLE_COUNT),
                              trajectory->states, &chosen, error);
    TRY(status);
    status = segments_init(segments, trajectory, chosen, error);
    if (status == MSS_OK) status = segments_find_motion(segments, error);
    if (status != MSS_OK) segments_free(segments);
    return status;
}

mss_status reach_group(Segments *segments, size_t group, Error *error) {
    size_t last = group_first(segments, group) + group_width(segments, group);
    Tracer *tracer = NULL;
    if (segments->trajectory->known <= last)
        TRY(trajectory_tracer(segments->trajectory, &tracer, error));
    mss_status status = reach_state(
        &(Pipeline){.trajectory = segments->trajectory, .control = segments->propagator.control},
        tracer, last, error);
    tracer_close(tracer);
    TRY(status);
    return segments_reach(segments, last, error);
}

static void run_group(void *context, size_t group) {
    Pipeline *pipeline = context;
    const GroupWork *work = &pipeline->work;
    Error error;
    mss_status status = should_rest(pipeline) ? PAUSED(&error) : MSS_OK;
    if (status == MSS_OK && !work->is_done(work->context, group)) {
        status = work->compute(work->context, group, &error);
        pipeline->progressed = true;
    }
    failure_note(&pipeline->failure, group + 1, status, &error);
    Split groups = split_of_groups(pipeline->segments);
    if (status == MSS_OK)
        control_progress(pipeline->control, "linearisation",
                         (double)++pipeline->finished /
                             (double)(split_end(groups) - split_first(groups)));
}

static void produce(void *context) {
    Pipeline *pipeline = context;
    Segments *segments = pipeline->segments;
    Tracer *tracer;
    Error error;
    mss_status status = trajectory_tracer(pipeline->trajectory, &tracer, &error);
    Split groups = split_of_groups(segments);
    for (size_t group = split_first(groups); status == MSS_OK && group < split_end(groups);
         group++) {
        size_t last = group_first(segments, group) + group_width(segments, group);
        status = reach_state(pipeline, tracer, last, &error);
        if (status == MSS_OK) status = segments_reach(segments, last, &error);
        if (status != MSS_OK) break;
        start_task(run_group, pipeline, group);
    }
    tracer_close(tracer);
    failure_note(&pipeline->failure, 0, status, &error);
}

mss_status for_each_group(Segments *segments, GroupWork work, Error *error) {
    Pipeline pipeline = {.trajectory = segments->trajectory,
                         .control = segments->propagator.control,
                         .segments = segments,
                         .work = work};
    run_tasks(pipeline.control, produce, &pipeline);
    return failure_status(&pipeline.failure, error);
}
