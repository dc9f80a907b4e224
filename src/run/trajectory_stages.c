#include "run/trajectory_stages.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "base/linalg.h"
#include "method/pipeline.h"
#include "run/centre_stage.h"
#include "run/sample_stage.h"

/* ---- The survey. */

static mss_status open_survey(Run *run, Error *error) {
    const Settings *s = run->problem->settings;
    SurveyPlan plan = {config_word("time.stepper", s->time.stepper),
                       s->time.tolerance,
                       s->time.step,
                       run->problem->start.given,
                       !s->solver.projection,
                       &run->problem->config->symmetries,
                       &run->problem->config->conserved};
    double *initial = new_doubles(run->propagator.n, 1);
    if (!initial) return OUT_OF_MEMORY(error);
    survey_free(&run->survey);
    mss_status status = start_state(&run->problem->start, run->propagator.dynamics, s->time.seed,
                                    run->member, initial, error);
    if (status == MSS_OK)
        status = tame_start(&run->problem->start, &run->propagator, initial, error);
    if (status == MSS_OK)
        status = survey_init(&run->survey, &plan, &run->propagator, initial, error);
    free(initial);
    return status;
}

/* The members of a given start run ahead by this many segments: for chaos to part them, and so that
 * on a cycle their phases differ. With a forcing, all cover the same time. */
static double member_lead(const Run *run) {
    static const double GOLDEN = 0.6180339887498949;
    if (!run->member || !run->problem->start.given || clock_count(run->propagator.dynamics))
        return 0;
    return NUDGE_SEGMENTS * (1 + fmod((double)run->member * GOLDEN, 1));
}

static mss_status settle_times(Run *run, Error *error) {
    Times times;
    TRY(plan_times(run->problem->config, &run->propagator, run->survey.natural_segment, &times,
                   error));
    run->survey.propagator.duration = times.segment;
    run->survey.spinup = times.spinup + member_lead(run) * times.segment;
    if (run->survey.spinup > 0)
        run->survey.spinup = whole_time(&run->propagator, run->survey.spinup);
    run->survey.horizon = (double)times.segment_count * times.segment;
    run->segment_count = times.segment_count;
    TRY(require_sample_room(run, error));
    return plan_method(&run->request)->require_room(&run->request, run->segment_count, error);
}

/* Passes on the status of work that sets out from the initial state. */
static mss_status from_start(const Run *run, mss_status status, Error *error) {
    if (status == MSS_FAILED) blame_start(run->propagator.dynamics, run->survey.initial, error);
    return status;
}

mss_status survey_compute(Run *run, Error *error) {
    TRY(open_survey(run, error));
    TRY(from_start(run, scout(&run->survey, error), error));
    return settle_times(run, error);
}

void survey_save(const Run *run, Record *record) {
    const Survey *survey = &run->survey;
    record_real(record, "/trajectory/segment", survey->propagator.duration);
    record_real(record, "/trajectory/natural_segment", survey->natural_segment);
    record_real(record, "/trajectory/spinup", survey->spinup);
    record_integer(record, "/trajectory/segment_count", run->segment_count);
    record_integer(record, "/trajectory/stiff", survey->stiff);
    record_integer(record, "/progress/applications", run->applications);
}

/* A group that gains or loses segments may choose other steps, so it is done again. */
static void count_kept_segments(const Run *run, Reuse *r) {
    size_t count = run->segment_count, size = run->propagator.group_size;
    r->kept = count == r->old_count ? count : size_min(count, r->old_count) / size * size;
    r->kept_groups = ceil_div(r->kept, size);
    r->old_groups = ceil_div(r->old_count, size);
}

mss_status survey_load(Run *run, Reuse *r, Progress *progress) {
    if (!record_has_group(r->record, "/trajectory/")) return MSS_OK;
    Survey *survey = &run->survey;
    size_t stiff;
    TRY(open_survey(run, r->error));
    TRY(record_get_integer(r->record, "/trajectory/stiff", 1, &stiff, r->error));
    TRY(record_get_integer(r->record, "/trajectory/segment_count", MAX_SEGMENTS, &r->old_count,
                           r->error));
    TRY(reuse_all(r, "/trajectory/natural_segment", SCALAR, &survey->natural_segment));
    if (isnan(run->propagator.duration) && !(survey->natural_segment > 0))
        return DAMAGED(r->error, "/trajectory/natural_segment");
    survey->stiff = stiff;
    TRY(settle_times(run, r->error));
    /* An automatic horizon that was lengthened stays so. */
    if (isnan(run->problem->settings->time.horizon) && !(r->changes & AFFECTS_HORIZON) &&
        r->old_count > run->segment_count) {
        run->segment_count = r->old_count;
        TRY(plan_method(&run->request)->require_room(&run->request, r->old_count, r->error));
    }
    count_kept_segments(run, r);
    *progress = DONE;
    if (r->changes & RESULT_CHANGES) return MSS_OK;
    return record_get_integer(r->record, "/progress/applications", SIZE_MAX, &run->applications,
                              r->error);
}

/* ---- The fixed steps of a propagator: their count, and the reference of an implicit scheme. */

typedef struct {
    const char *steps, *reference;
} StepPaths;

static const StepPaths TRAJECTORY_STEPS = {"/trajectory/fixed_steps", "/trajectory/reference"};
static const StepPaths SEGMENT_STEPS = {"/sweeps/steps", "/sweeps/reference"};

static size_t fewest_steps(const Propagator *p) {
    return p->tick > 0 ? 1 : MIN_STEPS;
}

static void save_steps(const Propagator *p, StepPaths paths, Record *record) {
    record_integer(record, paths.steps, p->steps);
    if (p->scheme->implicit)
        record_view(record, paths.reference, ENTRY_REALS, SHAPE(p->n), p->reference);
}

static mss_status load_steps(const Survey *survey, const Scheme *scheme, StepPaths paths,
                             const Reuse *r, Propagator *p) {
    size_t steps;
    const double *reference = NULL;
    TRY(record_get_integer(r->record, paths.steps, MAX_STEPS, &steps, r->error));
    if (steps < fewest_steps(&survey->propagator)) return DAMAGED(r->error, paths.steps);
    if (scheme->implicit != reuse_has(r, paths.reference))
        return DAMAGED(r->error, paths.reference);
    if (scheme->implicit)
        TRY(reuse_view(r, paths.reference, SHAPE(survey->propagator.n), &reference));
    return discretise(&survey->propagator, scheme, steps, reference, p, r->error);
}

/* ---- The spin-up. */

mss_status spinup_begin(Run *run, Error *error) {
    Survey *survey = &run->survey;
    bool nudged = run->member && run->problem->start.given;
    if (!survey->measured && (nudged || !run->propagator.black_box))
        TRY(measure_scales(survey, error));
    if (!nudged) return MSS_OK;
    return nudge(survey, run->problem->settings->time.seed, run->member, 1, survey->state, error);
}

mss_status spinup_compute(Run *run, Error *error) {
    TRY(from_start(run, spin_up(&run->survey, error), error));
    return trajectory_init(&run->trajectory, &run->survey, run->segment_count, error);
}

static void save_states(const Trajectory *trajectory, Record *record) {
    const Survey *survey = trajectory->survey;
    size_t known = trajectory->known;
    record_text(record, "/trajectory/stepper", trajectory_stepper(survey).name);
    record_view(record, "/trajectory/next_steps", ENTRY_REALS, SHAPE(known),
                trajectory->next_steps);
    record_view(record, "/trajectory/states", ENTRY_REALS, SHAPE(known, survey->propagator.n),
                trajectory->states);
    double *time = record_new(record, "/trajectory/time", ENTRY_REALS, SHAPE(known));
    for (size_t i = 0; time && i < known; i++) time[i] = (double)i * survey->propagator.duration;
    if (survey->fixed_steps)
        save_steps(&survey->fixed, TRAJECTORY_STEPS, record);
    else
        record_integer(record, TRAJECTORY_STEPS.steps, 0);
}

void spinup_save(const Run *run, Record *record) {
    const Survey *survey = &run->survey;
    Shape shape = SHAPE(survey->propagator.n);
    record_integer(record, "/trajectory/spinup_done", survey->spinup_done);
    record_view(record, "/trajectory/spreads", ENTRY_REALS, shape, survey->spreads);
    if (survey->propagator.dynamics.units.scaled)
        record_view(record, "/trajectory/scales", ENTRY_REALS, shape, survey->scales);
    if (survey->steady) record_integer(record, "/trajectory/steady", 1);
    if (survey->thin_basin) record_integer(record, "/trajectory/thin_basin", 1);
    if (stage_done(run, STAGE_SPINUP)) {
        save_states(&run->trajectory, record);
        return;
    }
    record_view(record, "/trajectory/next_steps", ENTRY_REALS, SHAPE(1), &survey->next_step);
    record_view(record, "/trajectory/spinup_state", ENTRY_REALS, shape, survey->state);
}

/* A file of release 1.0 has no scales. If its variables need them, only its trajectory is kept. */
static mss_status load_scales(Survey *survey, Reuse *r) {
    Propagator *p = &survey->propagator;
    const Control *control = p->control;
    survey->thin_basin = reuse_has(r, "/trajectory/thin_basin");
    if (!reuse_has(r, "/trajectory/spreads")) {
        p->control = &(Control){.threads = 1}; /* a short trial, which no signal may cut short */
        mss_status status = measure_scales(survey, r->error);
        p->control = control;
        if (p->dynamics.units.scaled) r->changes |= AFFECTS_SCHEME;
        return status;
    }
    survey->measured = true;
    p->dynamics.units.scaled = reuse_has(r, "/trajectory/scales");
    TRY(reuse_all(r, "/trajectory/spreads", SHAPE(p->n), survey->spreads));
    if (!p->dynamics.units.scaled) return MSS_OK;
    TRY(reuse_all(r, "/trajectory/scales", SHAPE(p->n), survey->scales));
    return gsl_stats_min(survey->scales, 1, p->n) > 0 ? MSS_OK
                                                      : DAMAGED(r->error, "/trajectory/scales");
}

static mss_status load_states(Run *run, Reuse *r) {
    Trajectory *trajectory = &run->trajectory;
    Survey *survey = &run->survey;
    size_t n = run->propagator.n, stored = record_extent(r->record, "/trajectory/states", 0);
    size_t known = size_min(stored, run->segment_count + 1), fixed_steps;
    if (!stored || stored > r->old_count + 1) return DAMAGED(r->error, "/trajectory/states");
    TRY(reuse_start(r, "/trajectory/states", SHAPE(stored, n), n, survey->state));
    TRY(load_scales(survey, r));
    TRY(trajectory_init(trajectory, survey, run->segment_count, r->error));
    TRY(reuse_start(r, "/trajectory/states", SHAPE(stored, n), known * n, trajectory->states));
    TRY(reuse_start(r, "/trajectory/next_steps", SHAPE(stored), known, trajectory->next_steps));
    trajectory->known = known;
    survey->steady = reuse_has(r, "/trajectory/steady");
    list_add(&r->reused, "the trajectory to t = %g",
             (double)(known - 1) * survey->propagator.duration);
    TRY(record_get_integer(r->record, TRAJECTORY_STEPS.steps, MAX_STEPS, &fixed_steps, r->error));
    survey->fixed_steps = fixed_steps || reuse_has(r, TRAJECTORY_STEPS.reference);
    if (!survey->fixed_steps) return MSS_OK;
    return load_steps(survey, natural_scheme(survey), TRAJECTORY_STEPS, r, &survey->fixed);
}

mss_status spinup_load(Run *run, Reuse *r, Progress *progress) {
    Survey *survey = &run->survey;
    const double *segment;
    TRY(reuse_view(r, "/trajectory/segment", SCALAR, &segment));
    /* A new horizon can change an automatic segment, and the stiff stepper follows time.step. */
    if (*segment != survey->propagator.duration || (survey->stiff && r->changes & AFFECTS_STEP))
        return MSS_OK;
    TRY(record_get_integer(r->record, "/trajectory/spinup_done", spinup_stretches(survey),
                           &survey->spinup_done, r->error));
    *progress = reuse_has(r, "/trajectory/states") ? DONE : UNDER_WAY;
    if (*progress == DONE) return load_states(run, r);
    list_add(&r->reused, "the spin-up so far");
    TRY(reuse_all(r, "/trajectory/next_steps", SHAPE(1), &survey->next_step));
    TRY(reuse_all(r, "/trajectory/spinup_state", SHAPE(run->propagator.n), survey->state));
    return load_scales(survey, r);
}

/* ---- The step. */

static const Scheme *segment_scheme(const Run *run) {
    int scheme = run->problem->settings->time.scheme;
    if (scheme == CHOICE_AUTO) return natural_scheme(&run->survey);
    return run->propagator.type->scheme(config_word("time.scheme", scheme));
}

/* The answer at rest is exact, so there even a given gamma is left out. */
static mss_status open_method(Run *run, Error *error) {
    Request request = run->request;
    TRY(open_centres(run, error));
    if (needs_no_gamma(&run->segments.motion) && (run->survey.steady || request.ladder.limit > 1))
        request.ladder = (Ladder){1, 1, {0}};
    return plan_method(&run->request)->open(&request, &run->segments, &run->method, error);
}

mss_status step_compute(Run *run, Error *error) {
    TRY(choose_segment_steps(&run->segments, &run->trajectory, segment_scheme(run), error));
    return open_method(run, error);
}

enum { NEUTRAL_COUNTS = 3 };

/* Whether the flow is a slip, the other slips, and the held quantities. */
static void count_neutrals(const Segments *segments, double counts[NEUTRAL_COUNTS]) {
    const Neutrals *neutrals = &segments->motion.neutrals;
    counts[0] = slips_with_flow(neutrals);
    counts[1] = (double)neutrals->slip_count - counts[0];
    counts[2] = (double)neutrals->held_count;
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
    TRY(load_steps(&run->survey, segment_scheme(run), SEGMENT_STEPS, r, &p));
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
