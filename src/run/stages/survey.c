#include "run/stages/survey.h"

#include <math.h>

#include "run/stages/sample.h"

static mss_status open_survey(Run *run, Error *error) {
    const Settings *s = run->problem->settings;
    AttractorPlan plan = {config_word("time.stepper", s->time.stepper),
                          s->time.tolerance,
                          s->time.step,
                          run->problem->start.kind != START_AT_RANDOM,
                          !s->solver.projection,
                          &run->problem->config->symmetries,
                          &run->problem->config->conserved};
    double *initial = new_doubles(run->propagator.n, 1);
    if (!initial) return OUT_OF_MEMORY(error);
    attractor_free(&run->attractor);
    mss_status status = start_state(&run->problem->start, run->propagator.dynamics, s->time.seed,
                                    run->member, initial, error);
    if (status == MSS_OK)
        status = tame_start(&run->problem->start, &run->propagator, initial, error);
    if (status == MSS_OK)
        status = attractor_init(&run->attractor, &plan, &run->propagator, initial, error);
    free(initial);
    return status;
}

/* The members of a given start run ahead by this many segments: for chaos to part them, and so that
 * on a cycle their phases differ. With a forcing, all cover the same time. */
static double member_lead(const Run *run) {
    static const double GOLDEN = 0.6180339887498949;
    if (!run->member || run->problem->start.kind == START_AT_RANDOM ||
        clock_count(run->propagator.dynamics))
        return 0;
    return NUDGE_SEGMENTS * (1 + fmod((double)run->member * GOLDEN, 1));
}

static mss_status settle_times(Run *run, Error *error) {
    Times times;
    TRY(plan_times(run->problem->config, &run->propagator, run->attractor.natural_segment, &times,
                   error));
    run->attractor.propagator.duration = times.segment;
    run->attractor.spinup = times.spinup + member_lead(run) * times.segment;
    if (run->attractor.spinup > 0)
        run->attractor.spinup = whole_time(&run->propagator, run->attractor.spinup);
    run->attractor.horizon = (double)times.segment_count * times.segment;
    run->segment_count = times.segment_count;
    TRY(require_sample_room(run, error));
    return plan_method(&run->request)->require_room(&run->request, run->segment_count, error);
}

mss_status from_start(const Run *run, mss_status status, Error *error) {
    if (status == MSS_FAILED) blame_start(run->propagator.dynamics, run->attractor.initial, error);
    return status;
}

mss_status survey_compute(Run *run, Error *error) {
    TRY(open_survey(run, error));
    TRY(from_start(run, scout(&run->attractor, error), error));
    return settle_times(run, error);
}

void survey_save(const Run *run, Record *record) {
    const Attractor *attractor = &run->attractor;
    record_real(record, "/trajectory/segment", attractor->propagator.duration);
    record_real(record, "/trajectory/natural_segment", attractor->natural_segment);
    record_real(record, "/trajectory/spinup", attractor->spinup);
    record_integer(record, "/trajectory/segment_count", run->segment_count);
    record_integer(record, "/trajectory/stiff", attractor->stiff);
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
    Attractor *attractor = &run->attractor;
    size_t stiff;
    TRY(open_survey(run, r->error));
    TRY(record_get_integer(r->record, "/trajectory/stiff", 1, &stiff, r->error));
    TRY(record_get_integer(r->record, "/trajectory/segment_count", MAX_SEGMENTS, &r->old_count,
                           r->error));
    TRY(reuse_all(r, "/trajectory/natural_segment", SCALAR, &attractor->natural_segment));
    if (isnan(run->propagator.duration) && !(attractor->natural_segment > 0))
        return DAMAGED(r->error, "/trajectory/natural_segment");
    attractor->stiff = stiff;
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
