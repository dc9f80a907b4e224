#include "run/stages/sample.h"

#define PIECES "/sample/pieces"
#define STATES "/sample/states"
#define OBJECTIVES "/sample/objectives"

SamplePlan wanted_sample(const Run *run) {
    const Settings *s = run->problem->settings;
    double every = s->output.sample_every, length = s->output.sample_length;
    if (run->attractor.steady && isnan(every) && isnan(length)) length = 0;
    return plan_fine_sample(&run->attractor.propagator, run->segment_count, every, length);
}

static const char *key_to_blame(const Settings *s) {
    return isnan(s->output.sample_every) ? "output.sample_length" : "output.sample_every";
}

mss_status refuse_sample_keys(const Config *config, Error *error) {
    const Settings *s = &config->settings;
    if (isnan(s->output.sample_every) && !(s->output.sample_length > 0)) return MSS_OK;
    return BLAME(config, key_to_blame(s), error,
                 "a study keeps no trajectory; remove this key, or make a single run");
}

/* The results of a job hold a second copy. */
mss_status require_sample_room(const Run *run, Error *error) {
    const Settings *s = run->problem->settings;
    if (isnan(s->output.sample_every) && isnan(s->output.sample_length)) return MSS_OK;
    double bytes = fine_sample_bytes(wanted_sample(run), &run->attractor.propagator);
    if (2 * bytes <= run->request.resources.memory) return MSS_OK;
    return BLAME(run->problem->config, key_to_blame(s), error,
                 "the fine sample would take %.3g MB, which is over half of the memory; raise "
                 "output.sample_every, or shorten output.sample_length",
                 bytes / 1e6);
}

/* Only the MPI rank that writes the file has a sample. */
mss_status sample_begin(Run *run, Error *error) {
    const Model *model = &run->problem->model;
    SamplePlan plan = wanted_sample(run);
    if (!leads(run->propagator.control->ranks)) plan.segments = 0;
    size_t objectives = user_objective_count(&model->averages, model->definition.objective_count);
    fine_sample_free(&run->sample);
    return fine_sample_init(&run->sample, plan, run->propagator.n, objectives, error);
}

mss_status sample_compute(Run *run, Error *error) {
    return fine_sample_compute(&run->sample, &run->segments, error);
}

void sample_save(const Run *run, Record *record) {
    const FineSample *sample = &run->sample;
    size_t pieces = sample->plan.pieces, count = sample->done * pieces;
    if (!count) return;
    record_integer(record, PIECES, pieces);
    record_view(record, STATES, ENTRY_REALS, SHAPE(count + 1, run->propagator.n), sample->states);
    record_view(record, OBJECTIVES, ENTRY_REALS, SHAPE(count, sample->objective_count),
                sample->objectives);
    double *time = record_new(record, "/sample/time", ENTRY_REALS, SHAPE(count + 1));
    for (size_t k = 0; time && k <= count; k++)
        time[k] = (double)k / (double)pieces * run->attractor.propagator.duration;
}

/* Takes over those of the `stored` segments that are still wanted, and whose steps stay. */
static mss_status keep_segments(Run *run, const Reuse *r, size_t stored) {
    FineSample *sample = &run->sample;
    size_t n = run->propagator.n, pieces = sample->plan.pieces, width = sample->objective_count;
    size_t kept = size_min(size_min(stored, r->kept), sample->plan.segments);
    if (kept < sample->plan.segments) kept -= kept % run->propagator.group_size;
    TRY(reuse_start(r, STATES, SHAPE(stored * pieces + 1, n), (kept * pieces + 1) * n,
                    sample->states));
    TRY(reuse_start(r, OBJECTIVES, SHAPE(stored * pieces, width), kept * pieces * width,
                    sample->objectives));
    sample->done = kept;
    return MSS_OK;
}

mss_status sample_load(Run *run, Reuse *r, Progress *progress) {
    SamplePlan plan = wanted_sample(run);
    size_t pieces = 0, stored = 0;
    TRY(sample_begin(run, r->error));
    if (reuse_has(r, PIECES)) {
        TRY(record_get_integer(r->record, PIECES, MAX_STEPS, &pieces, r->error));
        if (!pieces) return DAMAGED(r->error, PIECES);
        stored = record_extent(r->record, OBJECTIVES, 0) / pieces;
    }
    if (pieces == plan.pieces && run->sample.plan.segments) TRY(keep_segments(run, r, stored));
    bool same =
        stored == plan.segments && (!stored || (pieces == plan.pieces && stored <= r->kept));
    *progress = same ? DONE : UNDER_WAY;
    return MSS_OK;
}
