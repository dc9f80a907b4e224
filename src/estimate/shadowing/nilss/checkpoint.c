/* The march as entries of a record, and back. The small problem is solved again at a restart. */
#include "base/memory.h"
#include "estimate/shadowing/nilss/nilss.h"

#define WORK "/nilss/work/"

enum { ARRAYS = 5 };

typedef struct {
    const char *path;
    Shape shape;
    double *numbers;
} Array;

static void list_arrays(const Nilss *s, size_t strides, Array arrays[ARRAYS]) {
    const March *m = &s->march;
    size_t count = m->modes + m->rights;
    arrays[0] = (Array){WORK "vectors", SHAPE(count, s->base.segments->n), m->vectors};
    arrays[1] = (Array){WORK "transfers", SHAPE(strides, count, m->modes), m->transfers};
    arrays[2] = (Array){WORK "readouts", SHAPE(strides, count, m->outputs), m->readouts};
    arrays[3] = (Array){WORK "rests", SHAPE(strides, m->rights), m->rests};
    arrays[4] = (Array){WORK "gradient_lengths", SHAPE(s->base.request.selection->objective_count),
                        s->gradient_lengths};
}

static void save_march(const Nilss *s, Record *record) {
    Array arrays[ARRAYS];
    list_arrays(s, s->march.done, arrays);
    for (size_t k = 0; k < ARRAYS; k++)
        record_view(record, arrays[k].path, ENTRY_REALS, arrays[k].shape, arrays[k].numbers);
    if (s->march.resumption && s->march.done > segments_in_full_groups(s->base.segments))
        record_view(record, WORK "resumption", ENTRY_REALS, arrays[0].shape, s->march.resumption);
    record_integer(record, "/nilss/modes", s->march.modes);
    record_integer(record, WORK "pilot_length", s->pilot_length);
    record_integer(record, WORK "groups_read", s->groups_read);
    record_integer(record, WORK "backwards", goes_backwards(s));
    dilations_save(&s->dilations, s->base.segments, WORK "readings", record);
}

/* The march is saved with the pilot, whose stage a failure on the way leaves sound. */
void nilss_save(const Method *method, MethodStage stage, Record *record) {
    const Nilss *s = (const Nilss *)method;
    if (stage == METHOD_PILOT && s->march.modes) save_march(s, record);
    if (stage == METHOD_PILOT) record_include(record, WORK "trial/", &s->trial, "/", false);
    if (stage != METHOD_SOLVE) return;
    record_text(record, "/solver/method", "nilss");
    double *exponents = record_new(record, "/nilss/exponents", ENTRY_REALS, SHAPE(s->march.modes));
    for (size_t j = 0; exponents && j < s->march.modes; j++)
        exponents[j] = mode_growth(s, j) / method->segments->propagator.duration;
}

/* Takes over the first `kept` of the record's strides. */
static mss_status load_strides(Nilss *s, const SegmentReuse *r, size_t stored, size_t kept) {
    March *m = &s->march;
    Array all[ARRAYS], wanted[ARRAYS];
    list_arrays(s, stored, all);
    list_arrays(s, kept, wanted);
    if (kept < stored) all[0].path = WORK "resumption";
    for (size_t k = 0; k < ARRAYS; k++)
        TRY(reuse_start(r, all[k].path, all[k].shape, shape_count(wanted[k].shape),
                        all[k].numbers));
    if (m->resumption && kept > segments_in_full_groups(s->base.segments))
        TRY(reuse_all(r, WORK "resumption", all[0].shape, m->resumption));
    m->done = kept;
    return MSS_OK;
}

/* A forward march goes on under a longer horizon, unless the shorter one cut its pilot short. */
static mss_status load_march(Nilss *s, SegmentReuse *r, bool *taken) {
    const Segments *segments = s->base.segments;
    size_t modes, backwards, done = record_extent(r->record, WORK "rests", 0);
    TRY(record_get_integer(r->record, "/nilss/modes", segments->n, &modes, r->error));
    TRY(record_get_integer(r->record, WORK "backwards", 1, &backwards, r->error));
    TRY(record_get_integer(r->record, WORK "pilot_length", r->old_count, &s->pilot_length,
                           r->error));
    if (!modes || done > r->old_count) return DAMAGED(r->error, "/nilss/modes");
    bool same = r->old_count == segments->count, longer = r->old_count < segments->count;
    *taken = backwards == goes_backwards(s) &&
             (same || (!backwards && (longer || done <= r->kept) && s->pilot_length < r->kept));
    if (!*taken) return MSS_OK;
    TRY(record_get_integer(r->record, WORK "groups_read", segments->group_count, &s->groups_read,
                           r->error));
    TRY(march_init(s, modes, r->error));
    TRY(load_strides(s, r, done, size_min(done, r->kept)));
    done = s->march.done;
    size_t size = segments->propagator.group_size,
           stepped = backwards ? s->groups_read : ceil_div(done, size);
    for (size_t group = 0; group < stepped; group++)
        if (!segments->groups[group].stepped ||
            segments->trajectory->known <= group * size + group_width(segments, group))
            return DAMAGED(r->error, WORK "rests");
    if (done) list_add(&r->reused, "%zu segments of nilss", done);
    return dilations_load(&s->dilations, segments, WORK "readings", r);
}

mss_status nilss_load(Method *method, MethodStage stage, SegmentReuse *reuse, bool *taken) {
    Nilss *s = (Nilss *)method;
    bool stale = reuse->changes & (AFFECTS_SELECTION | AFFECTS_PRECONDITIONER);
    *taken = s->march.modes &&
             (stage != METHOD_SOLVE ||
              (s->march.done == method->segments->count && reuse_has(reuse, "/nilss/exponents")));
    if (stage != METHOD_PILOT || stale) return MSS_OK;
    if (reuse_has(reuse, "/nilss/modes")) return load_march(s, reuse, taken);
    if (reuse->old_count == method->segments->count)
        record_include(&s->trial, "/", reuse->record, WORK "trial/", true);
    *taken = s->trial.count;
    return s->trial.failed ? OUT_OF_MEMORY(reuse->error) : MSS_OK;
}
