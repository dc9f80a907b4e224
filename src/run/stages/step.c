#include "run/stages/step.h"

#include "base/linalg.h"
#include "estimate/shadowing/segments/pipeline.h"
#include "run/stages/centres.h"
#include "run/stages/stored_steps.h"

static const StepPaths SEGMENT_STEPS = {"/sweeps/steps", "/sweeps/reference"};

static const Scheme *segment_scheme(const Run *run) {
    int scheme = run->problem->settings->time.scheme;
    if (scheme == CHOICE_AUTO) return natural_scheme(&run->attractor);
    return run->propagator.type->scheme(config_word("time.scheme", scheme));
}

/* The answer at rest is exact, so there even a given gamma is left out. */
static mss_status open_method(Run *run, Error *error) {
    Request request = run->request;
    TRY(open_centres(run, error));
    if (needs_no_gamma(&run->segments.motion) &&
        (run->attractor.steady || request.ladder.limit > 1))
        request.ladder = (Ladder){1, 1, {0}};
    return plan_method(&run->request)->open(&request, &run->segments, &run->method, error);
}

mss_status step_compute(Run *run, Error *error) {
    TRY(choose_segment_steps(&run->segments, &run->trajectory, segment_scheme(run), error));
    return open_method(run, error);
}

enum { NEUTRAL_COUNTS = 3 };

/* Whether the flow is a symmetry, the other symmetries, and the conserved quantities. */
static void count_neutrals(const Segments *segments, double counts[NEUTRAL_COUNTS]) {
    const Neutrals *neutrals = &segments->motion.neutrals;
    counts[0] = has_flow_direction(neutrals);
    counts[1] = (double)neutrals->symmetry_count - counts[0];
    counts[2] = (double)neutrals->conserved_count;
}

void step_save(const Run *run, Record *record) {
    const Segments *segments = &run->segments;
    size_t groups = segments->group_count,
           objectives = run->propagator.dynamics.model->objective_count;
    save_steps(&segments->propagator, SEGMENT_STEPS, record);
    double counts[NEUTRAL_COUNTS];
    count_neutrals(segments, counts);
    record_copy(record, "/sweeps/neutral", SHAPE(NEUTRAL_COUNTS), counts);
    record_view(record, "/sweeps/group_steps", ENTRY_INTEGERS, SHAPE(groups), segments->steps);
    record_view(record, "/sweeps/mismatches", ENTRY_REALS, SHAPE(groups), segments->mismatches);
    record_view(record, "/sweeps/integrals", ENTRY_REALS, SHAPE(segments->count, objectives),
                segments->integrals);
}

/* In a file, a group that has not been stepped has 0 steps. */
static mss_status load_groups(Segments *segments, const Reuse *r) {
    size_t objectives = segments->propagator.dynamics.model->objective_count;
    const double *integrals;
    TRY(reuse_start(r, "/sweeps/group_steps", SHAPE(r->old_groups), r->kept_groups,
                    segments->steps));
    TRY(reuse_start(r, "/sweeps/mismatches", SHAPE(r->old_groups), r->kept_groups,
                    segments->mismatches));
    TRY(record_get(r->record, "/sweeps/integrals", SHAPE(r->old_count, objectives), &integrals,
                   r->error));
    copy_doubles(segments->integrals, integrals, r->kept * objectives);
    for (size_t group = 0; group < r->kept_groups; group++) {
        double steps = segments->steps[group];
        if (!is_count(steps, MAX_STEPS) ||
            (steps > 0 && steps < (double)fewest_steps(&segments->propagator)))
            return DAMAGED(r->error, "/sweeps/group_steps");
        segments->groups[group].stepped = steps > 0;
    }
    return MSS_OK;
}

/* Release 1.0 projected out the flow alone. Where that was too little, its work is done again. */
static mss_status load_motion(Run *run, const Reuse *r, bool *same) {
    Segments *segments = &run->segments;
    const Control *control = segments->propagator.control;
    double stored[NEUTRAL_COUNTS] = {1, 0, 0}, found[NEUTRAL_COUNTS];
    if (reuse_has(r, "/sweeps/neutral"))
        TRY(reuse_all(r, "/sweeps/neutral", SHAPE(NEUTRAL_COUNTS), stored));
    segments->propagator.control = &(Control){.threads = 1}; /* no signal may cut a load short */
    mss_status status = segments_find_motion(segments, r->error);
    segments->propagator.control = control;
    count_neutrals(segments, found);
    *same = squared_distance(NEUTRAL_COUNTS, stored, found) == 0;
    return status;
}

mss_status step_load(Run *run, Reuse *r, Progress *progress) {
    if (!r->kept || !stage_done(run, STAGE_SPINUP) || !reuse_has(r, SEGMENT_STEPS.steps))
        return MSS_OK;
    if (run->trajectory.known <= size_min(run->segment_count, run->propagator.group_size))
        return DAMAGED(r->error, "/trajectory/states");
    Propagator p;
    TRY(load_steps(&run->attractor, segment_scheme(run), SEGMENT_STEPS, r, &p));
    TRY(segments_init(&run->segments, &run->trajectory, p, r->error));
    bool same;
    TRY(load_motion(run, r, &same));
    if (!same) {
        segments_free(&run->segments);
        r->changes |= AFFECTS_SCHEME;
        return MSS_OK;
    }
    TRY(load_groups(&run->segments, r));
    *progress = DONE;
    return open_method(run, r->error);
}
