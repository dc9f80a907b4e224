#include "estimate/shadowing/segments/trajectory.h"

#include "attractor/rest.h"
#include "attractor/steps.h"

mss_status trajectory_init(Trajectory *trajectory, const Attractor *attractor, size_t segment_count,
                           Error *error) {
    size_t n = attractor->propagator.n;
    *trajectory = (Trajectory){.attractor = attractor,
                               .segment_count = segment_count,
                               .known = 1,
                               .longest_step = attractor->longest_step,
                               .states = new_doubles(segment_count + 1, n),
                               .next_steps = new_zeros(segment_count + 1, 1)};
    if (!trajectory->states || !trajectory->next_steps) return OUT_OF_MEMORY(error);
    copy_doubles(trajectory->states, attractor->state, n);
    trajectory->next_steps[0] = attractor->next_step;
    return MSS_OK;
}

void trajectory_free(Trajectory *trajectory) {
    free(trajectory->states);
    free(trajectory->next_steps);
    *trajectory = (Trajectory){0};
}

const char *trajectory_integrator_name(const Attractor *attractor) {
    return careful_integrator(attractor, attractor->fixed_steps);
}

mss_status trajectory_integrator(const Trajectory *trajectory, Integrator **integrator,
                                 Error *error) {
    const Attractor *attractor = trajectory->attractor;
    const Propagator *p = attractor->fixed_steps ? &attractor->fixed : &attractor->propagator;
    return p->type->open_integrator(p, trajectory_integrator_name(attractor), integrator, error);
}

/* One segment, to `end` from the state before it. */
typedef struct {
    Integrator *integrator;
    Stretch stretch;
    double *end;
} Leg;

static mss_status attempt_equal_steps(void *context, const Propagator *p, bool *served,
                                      Error *error) {
    Leg *leg = context;
    leg->stretch.equal_steps = TRAJECTORY_REFINEMENT * p->steps;
    copy_doubles(leg->end, leg->end - p->n, p->n);
    mss_status status = p->type->integrate(leg->integrator, &leg->stretch, leg->end, error);
    *served = status == MSS_OK;
    return status == MSS_FAILED ? MSS_OK
                                : status; /* the message stays, in case this was the last */
}

static mss_status take_leg(Trajectory *trajectory, Leg *leg, Error *error) {
    const Attractor *attractor = trajectory->attractor;
    const Propagator *p = &attractor->propagator;
    if (attractor->fixed_steps) {
        bool served;
        TRY(double_steps_until_served(&attractor->fixed, attempt_equal_steps, leg, &served, error));
        return served ? MSS_OK : MSS_FAILED;
    }
    copy_doubles(leg->end, leg->end - p->n, p->n);
    return integrate_stretch(attractor, leg->integrator, &leg->stretch, &trajectory->longest_step,
                             leg->end, error);
}

mss_status trajectory_extend(Trajectory *trajectory, Integrator *integrator, Error *error) {
    const Attractor *attractor = trajectory->attractor;
    size_t i = trajectory->known;
    double began = clock_seconds(), segment = attractor->propagator.duration;
    Leg leg = {integrator,
               {.duration = segment,
                .tolerance = attractor->plan.tolerance,
                .step = trajectory->next_steps[i - 1]},
               trajectory->states + i * attractor->propagator.n};
    mss_status status = take_leg(trajectory, &leg, error);
    if (status == MSS_FAILED)
        error_prefix(error, "at t = %.6g", (double)(i - 1) * segment + leg.stretch.elapsed);
    TRY(status);
    trajectory->next_steps[trajectory->known++] = leg.stretch.step;
    trajectory->seconds += clock_seconds() - began;
    return i < trajectory->segment_count
               ? MSS_OK
               : require_attractor(attractor, i + 1, trajectory->states, error);
}
