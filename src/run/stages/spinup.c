#include "run/stages/spinup.h"

#include <gsl/gsl_statistics_double.h>

#include "run/stages/stored_steps.h"
#include "run/stages/survey.h"

static const StepPaths TRAJECTORY_STEPS = {"/trajectory/fixed_steps", "/trajectory/reference"};

mss_status spinup_begin(Run *run, Error *error) {
    Attractor *attractor = &run->attractor;
    bool nudged = run->member && run->problem->start.kind != START_AT_RANDOM;
    if (!attractor->measured && (nudged || !run->propagator.costly_calls))
        TRY(measure_scales(attractor, error));
    if (!nudged) return MSS_OK;
    return nudge(attractor, run->problem->settings->time.seed, run->member, 1, attractor->state,
                 error);
}

mss_status spinup_compute(Run *run, Error *error) {
    TRY(from_start(run, spin_up(&run->attractor, error), error));
    return trajectory_init(&run->trajectory, &run->attractor, run->segment_count, error);
}

static void save_states(const Trajectory *trajectory, Record *record) {
    const Attractor *attractor = trajectory->attractor;
    size_t known = trajectory->known;
    record_text(record, "/trajectory/stepper", trajectory_integrator_name(attractor));
    record_view(record, "/trajectory/next_steps", ENTRY_REALS, SHAPE(known),
                trajectory->next_steps);
    record_view(record, "/trajectory/states", ENTRY_REALS, SHAPE(known, attractor->propagator.n),
                trajectory->states);
    double *time = record_new(record, "/trajectory/time", ENTRY_REALS, SHAPE(known));
    for (size_t i = 0; time && i < known; i++) time[i] = (double)i * attractor->propagator.duration;
    if (attractor->fixed_steps)
        save_steps(&attractor->fixed, TRAJECTORY_STEPS, record);
    else
        record_integer(record, TRAJECTORY_STEPS.steps, 0);
}

void spinup_save(const Run *run, Record *record) {
    const Attractor *attractor = &run->attractor;
    Shape shape = SHAPE(attractor->propagator.n);
    record_integer(record, "/trajectory/spinup_done", attractor->spinup_done);
    record_view(record, "/trajectory/spreads", ENTRY_REALS, shape, attractor->spreads);
    if (attractor->propagator.dynamics.units.scaled)
        record_view(record, "/trajectory/scales", ENTRY_REALS, shape, attractor->scales);
    if (attractor->steady) record_integer(record, "/trajectory/steady", 1);
    if (attractor->thin_basin) record_integer(record, "/trajectory/thin_basin", 1);
    if (stage_done(run, STAGE_SPINUP)) {
        save_states(&run->trajectory, record);
        return;
    }
    record_view(record, "/trajectory/next_steps", ENTRY_REALS, SHAPE(1), &attractor->next_step);
    record_view(record, "/trajectory/spinup_state", ENTRY_REALS, shape, attractor->state);
}

/* A file of release 1.0 has no scales. If its variables need them, only its trajectory is kept. */
static mss_status load_scales(Attractor *attractor, Reuse *r) {
    Propagator *p = &attractor->propagator;
    const Control *control = p->control;
    attractor->thin_basin = reuse_has(r, "/trajectory/thin_basin");
    if (!reuse_has(r, "/trajectory/spreads")) {
        p->control = &(Control){.threads = 1}; /* a short trial, which no signal may cut short */
        mss_status status = measure_scales(attractor, r->error);
        p->control = control;
        if (p->dynamics.units.scaled) r->changes |= AFFECTS_SCHEME;
        return status;
    }
    attractor->measured = true;
    p->dynamics.units.scaled = reuse_has(r, "/trajectory/scales");
    TRY(reuse_all(r, "/trajectory/spreads", SHAPE(p->n), attractor->spreads));
    if (!p->dynamics.units.scaled) return MSS_OK;
    TRY(reuse_all(r, "/trajectory/scales", SHAPE(p->n), attractor->scales));
    return gsl_stats_min(attractor->scales, 1, p->n) > 0 ? MSS_OK
                                                         : DAMAGED(r->error, "/trajectory/scales");
}

static mss_status load_states(Run *run, Reuse *r) {
    Trajectory *trajectory = &run->trajectory;
    Attractor *attractor = &run->attractor;
    size_t n = run->propagator.n, stored = record_extent(r->record, "/trajectory/states", 0);
    size_t known = size_min(stored, run->segment_count + 1), fixed_steps;
    if (!stored || stored > r->old_count + 1) return DAMAGED(r->error, "/trajectory/states");
    TRY(reuse_start(r, "/trajectory/states", SHAPE(stored, n), n, attractor->state));
    TRY(load_scales(attractor, r));
    TRY(trajectory_init(trajectory, attractor, run->segment_count, r->error));
    TRY(reuse_start(r, "/trajectory/states", SHAPE(stored, n), known * n, trajectory->states));
    TRY(reuse_start(r, "/trajectory/next_steps", SHAPE(stored), known, trajectory->next_steps));
    trajectory->known = known;
    attractor->steady = reuse_has(r, "/trajectory/steady");
    list_add(&r->reused, "the trajectory to t = %g",
             (double)(known - 1) * attractor->propagator.duration);
    TRY(record_get_integer(r->record, TRAJECTORY_STEPS.steps, MAX_STEPS, &fixed_steps, r->error));
    attractor->fixed_steps = fixed_steps || reuse_has(r, TRAJECTORY_STEPS.reference);
    if (!attractor->fixed_steps) return MSS_OK;
    return load_steps(attractor, natural_scheme(attractor), TRAJECTORY_STEPS, r, &attractor->fixed);
}

mss_status spinup_load(Run *run, Reuse *r, Progress *progress) {
    Attractor *attractor = &run->attractor;
    const double *segment;
    TRY(reuse_view(r, "/trajectory/segment", SCALAR, &segment));
    /* A new horizon can change an automatic segment, and the stiff stepper follows time.step. */
    if (*segment != attractor->propagator.duration ||
        (attractor->stiff && r->changes & AFFECTS_STEP))
        return MSS_OK;
    TRY(record_get_integer(r->record, "/trajectory/spinup_done", spinup_stretches(attractor),
                           &attractor->spinup_done, r->error));
    *progress = reuse_has(r, "/trajectory/states") ? DONE : UNDER_WAY;
    if (*progress == DONE) return load_states(run, r);
    list_add(&r->reused, "the spin-up so far");
    TRY(reuse_all(r, "/trajectory/next_steps", SHAPE(1), &attractor->next_step));
    TRY(reuse_all(r, "/trajectory/spinup_state", SHAPE(run->propagator.n), attractor->state));
    return load_scales(attractor, r);
}
