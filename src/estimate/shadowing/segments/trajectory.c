#include "estimate/shadowing/segments/trajectory.h"

#include "attractor/rest.h"
#include "attractor/steps.h"
#include "base/outputs.h"
#include "propagator/stepper/stepper.h"

mss_status trajectory_init(Trajectory *trajectory, const Attractor *attractor, size_t segment_count,
                           Error *error) {
    size_t n = attractor->propagator.n, readings = reading_size(&attractor->propagator);
    *trajectory = (Trajectory){.attractor = attractor,
                               .segment_count = segment_count,
                               .longest_step = attractor->longest_step,
                               .states = new_doubles(segment_count + 1, n),
                               .next_steps = new_zeros(segment_count + 1, 1),
                               .readings = new_doubles(segment_count + 1, readings)};
    if (!trajectory->states || !trajectory->next_steps || !trajectory->readings) {
        trajectory_free(trajectory);
        return OUT_OF_MEMORY(error);
    }
    for (size_t k = 0; k < segment_count * readings; k++) trajectory->readings[k] = NAN;
    trajectory->known = 1;
    copy_doubles(trajectory->states, attractor->state, n);
    trajectory->next_steps[0] = attractor->next_step;
    return MSS_OK;
}

void trajectory_free(Trajectory *trajectory) {
    free(trajectory->states);
    free(trajectory->next_steps);
    free(trajectory->readings);
    *trajectory = (Trajectory){0};
}

mss_status trajectory_recount(Trajectory *trajectory, size_t segment_count, Error *error) {
    const Propagator *p = &trajectory->attractor->propagator;
    Trajectory other;
    TRY(trajectory_init(&other, trajectory->attractor, segment_count, error));
    other.known = size_min(trajectory->known, segment_count + 1);
    other.longest_step = trajectory->longest_step;
    other.seconds = trajectory->seconds, other.pace = trajectory->pace;
    copy_doubles(other.states, trajectory->states, other.known * p->n);
    copy_doubles(other.next_steps, trajectory->next_steps, other.known);
    copy_doubles(other.readings, trajectory->readings, (other.known - 1) * reading_size(p));
    trajectory_free(trajectory);
    *trajectory = other;
    return MSS_OK;
}

mss_status trajectory_integrator(const Trajectory *trajectory, Integrator **integrator,
                                 Error *error) {
    const Attractor *attractor = trajectory->attractor;
    const Propagator *p = attractor->fixed_steps ? &attractor->fixed : &attractor->propagator;
    return p->type->open_integrator(p, careful_integrator(attractor, attractor->fixed_steps),
                                    integrator, error);
}

/* One segment, to `end` from the state before it. */
typedef struct {
    Integrator *integrator;
    Stretch stretch;
    double *end;
} SegmentCrossing;

static mss_status attempt_equal_steps(void *context, const Propagator *p, bool *served,
                                      Error *error) {
    SegmentCrossing *crossing = context;
    crossing->stretch.equal_steps = TRAJECTORY_REFINEMENT * p->steps;
    copy_doubles(crossing->end, crossing->end - p->n, p->n);
    mss_status status =
        p->type->integrate(crossing->integrator, &crossing->stretch, crossing->end, error);
    *served = status == MSS_OK;
    return status == MSS_FAILED ? MSS_OK
                                : status; /* the message stays, in case this was the last */
}

static mss_status cross_segment(Trajectory *trajectory, SegmentCrossing *crossing, Error *error) {
    const Attractor *attractor = trajectory->attractor;
    const Propagator *p = &attractor->propagator;
    if (attractor->fixed_steps) {
        bool served;
        TRY(double_steps_until_served(&attractor->fixed, attempt_equal_steps, crossing, &served,
                                      error));
        return served ? MSS_OK : MSS_FAILED;
    }
    copy_doubles(crossing->end, crossing->end - p->n, p->n);
    return integrate_stretch(attractor, crossing->integrator, &crossing->stretch,
                             &trajectory->longest_step, crossing->end, error);
}

mss_status trajectory_extend(Trajectory *trajectory, Integrator *integrator, Error *error) {
    const Attractor *attractor = trajectory->attractor;
    size_t i = trajectory->known;
    double began = clock_seconds(), segment = attractor->propagator.duration;
    SegmentCrossing crossing = {integrator,
                                {.duration = segment,
                                 .tolerance = attractor->config->settings.time.tolerance,
                                 .step = trajectory->next_steps[i - 1]},
                                trajectory->states + i * attractor->propagator.n};
    mss_status status = cross_segment(trajectory, &crossing, error);
    if (status == MSS_FAILED)
        error_prefix(error, "at t = %.6g", (double)(i - 1) * segment + crossing.stretch.elapsed);
    TRY(status);
    trajectory->next_steps[trajectory->known++] = crossing.stretch.step;
    size_t readings = reading_size(&attractor->propagator);
    if (readings) stepper_readings(integrator, trajectory->readings + (i - 1) * readings);
    trajectory->pace = clock_seconds() - began;
    trajectory->seconds += trajectory->pace;
    return i < trajectory->segment_count
               ? MSS_OK
               : require_attractor(attractor, i + 1, trajectory->states, error);
}

static void declare_readings(Trajectory *trajectory, size_t stored, size_t kept, Work *work) {
    size_t size = reading_size(&trajectory->attractor->propagator);
    if (!size || !stored || !work_has(work, "readings", true)) return;
    double *numbers = work_numbers(work, "readings", SHAPE(stored, 2, size / 2));
    if (work->status != MSS_OK) return;
    copy_doubles(work->resumed ? trajectory->readings : numbers,
                 work->resumed ? numbers : trajectory->readings, kept * size);
}

mss_status trajectory_declare(Trajectory *trajectory, const Work *outer) {
    const Propagator *p = &trajectory->attractor->propagator;
    Work work = work_group(outer, "trajectory/");
    size_t stored = declared_rows(&work, fact_name(FACT_STATES), trajectory->known);
    size_t known = size_min(stored, trajectory->segment_count + 1);
    if (work.resumed && (!stored || stored > trajectory->earlier_count + 1))
        return work_damaged(&work, fact_name(FACT_STATES));
    declare_rows(&work, fact_name(FACT_STATES), SHAPE(stored, p->n), known, trajectory->states);
    declare_rows(&work, "next_steps", SHAPE(stored), known, trajectory->next_steps);
    declare_readings(trajectory, stored - 1, known - 1, &work);
    TRY(work.status);
    trajectory->known = known;
    if (work.resumed) {
        list_add(&work.reuse->reused, "the trajectory to t = %g",
                 (double)(known - 1) * p->duration);
        return MSS_OK;
    }
    double *time = work_numbers(&work, "time", SHAPE(known));
    for (size_t i = 0; time && i < known; i++) time[i] = (double)i * p->duration;
    return work.status;
}

SegmentLayout trajectory_layout(const Trajectory *trajectory) {
    size_t size = trajectory->attractor->propagator.group_size;
    return (SegmentLayout){{ALONE, trajectory->segment_count, size_max(size, SMALLEST_GROUP)},
                           size,
                           trajectory->earlier_count};
}

mss_status require_junction(const Trajectory *trajectory, size_t index, Error *error) {
    return index < trajectory->known ? MSS_OK : DAMAGED(error, fact_path(FACT_STATES));
}
