/* How many modes NILSS needs: all that do not decay, and a few that clearly do. */
#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"
#include "estimate/shadowing/nilss/nilss.h"
#include "estimate/shadowing/segments/pipeline.h"

static size_t most_modes(const Segments *segments) {
    return size_max(free_directions(segments), 1);
}

static size_t more_than(const Segments *segments, size_t modes) {
    return size_min(modes * 3 / 2 + 2, most_modes(segments));
}

size_t nilss_first_modes(const Request *request) {
    const Propagator *p = request->propagator;
    return size_min(size_max(request->config->settings.solver.modes, FIRST_NILSS_MODES),
                    size_max(p->n - !p->discrete, 1));
}

/* Tangents whose number grows on the way. A new one's first segment only aligns it. */
typedef struct {
    size_t count, crossed;
    double *vectors;                /* (count, N) */
    double *sums, *ages, *transfer; /* (count), (count) and (count, count) */
} Trial;

static mss_status widen(Trial *t, size_t n, size_t count, Error *error) {
    double *vectors = new_doubles(count, n), *small = new_zeros(count + 2, count);
    mss_status status = vectors && small ? random_probes(t->count, (count - t->count) * n,
                                                         vectors + t->count * n, error)
                                         : OUT_OF_MEMORY(error);
    if (status == MSS_OK) {
        copy_doubles(vectors, t->vectors, t->count * n);
        copy_doubles(small, t->sums, t->count);
        copy_doubles(small + count, t->ages, t->count);
        factor_vectors(n, count, count, vectors, small + 2 * count);
    }
    free(t->vectors);
    free(t->sums);
    *t = (Trial){count,
                 t->crossed,
                 vectors,
                 small,
                 small ? small + count : NULL,
                 small ? small + 2 * count : NULL};
    return status;
}

static mss_status cross(Trial *t, Segments *segments, size_t i, Error *error) {
    size_t size = segments->propagator.group_size, group = i / size;
    if (i % size == 0 && group) group_drop(segments, group - 1);
    TRY(reach_group(segments, group, error));
    TRY(group_hold(segments, group, error));
    TRY(segment_tangent(segments, i, t->count, t->vectors, NULL, NULL, error));
    frame_project(&segments->groups[group].frames.at[i % size], t->count, t->vectors);
    factor_vectors(segments->n, t->count, t->count, t->vectors, t->transfer);
    for (size_t j = 0; j < t->count; j++)
        if (t->ages[j]++ > 0) t->sums[j] += log(fmax(t->transfer[j * t->count + j], 1e-100));
    return MSS_OK;
}

/* The fewest modes whose last two clearly decay, or 0. */
static size_t enough_modes(const Trial *t) {
    double margin = CLEAR_DECAY * fmax(t->sums[0] / (t->ages[0] - 1), CHAOTIC_GROWTH);
    size_t enough = t->count + 1;
    while (enough > 2 && t->sums[enough - 2] / (t->ages[enough - 2] - 1) +
                                 t->sums[enough - 3] / (t->ages[enough - 3] - 1) <
                             -2 * margin)
        enough--;
    return enough > t->count ? 0 : enough;
}

/* As it is between two segments, since a stop within one spoils the vectors. */
static mss_status keep_trial(const Trial *t, size_t n, size_t modes, Record *kept, Error *error) {
    record_integer(kept, "/modes", modes);
    record_integer(kept, "/crossed", t->crossed);
    record_copy(kept, "/vectors", SHAPE(t->count, n), t->vectors);
    record_copy(kept, "/sums", SHAPE(t->count), t->sums);
    record_copy(kept, "/ages", SHAPE(t->count), t->ages);
    return kept->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

static mss_status recall_trial(const Nilss *s, size_t length, Trial *t, size_t *modes,
                               Error *error) {
    const Segments *segments = s->base.segments;
    SegmentReuse reuse = {.record = &s->trial, .error = error};
    size_t count = record_extent(&s->trial, "/sums", 0);
    TRY(record_get_integer(&s->trial, "/modes", count, modes, error));
    if (!*modes || count > most_modes(segments)) return DAMAGED(error, "/modes");
    TRY(widen(t, segments->n, count, error));
    TRY(record_get_integer(&s->trial, "/crossed", length - 1, &t->crossed, error));
    TRY(reuse_all(&reuse, "/vectors", SHAPE(count, segments->n), t->vectors));
    TRY(reuse_all(&reuse, "/sums", SHAPE(count), t->sums));
    return reuse_all(&reuse, "/ages", SHAPE(count), t->ages);
}

static mss_status run_trial(Nilss *s, Trial *t, size_t *modes, Error *error) {
    Segments *segments = s->base.segments;
    size_t most = most_modes(segments), length = size_min(segments->count, LONGEST_NILSS_PILOT);
    TRY(s->trial.count ? recall_trial(s, length, t, modes, error)
                       : widen(t, segments->n, *modes, error));
    for (;;) {
        TRY(cross(t, segments, t->crossed++, error));
        meter_count(meter_of(segments->propagator.control, PILOT_PROGRESS), t->crossed, length);
        if (t->crossed % NILSS_PILOT_SPELL == 0) {
            size_t enough = enough_modes(t);
            bool sure = enough && t->ages[enough - 1] >= 2 * NILSS_PILOT_SPELL;
            *modes = enough ? enough : more_than(segments, t->count);
            if (sure || (!enough && *modes == most)) return MSS_OK;
            if (!enough) TRY(widen(t, segments->n, *modes, error));
        }
        if (t->crossed == length) return MSS_OK;
        TRY(keep_trial(t, segments->n, *modes, &s->trial, error));
        if (control_paused(segments->propagator.control)) return PAUSED(error);
    }
}

mss_status choose_modes(Nilss *s, size_t *modes, Error *error) {
    Segments *segments = s->base.segments;
    size_t least = size_min(s->base.request.config->settings.solver.modes, most_modes(segments));
    *modes = size_min(nilss_first_modes(&s->base.request), most_modes(segments));
    s->pilot_length = 1;
    if (*modes == most_modes(segments)) return MSS_OK;
    Trial trial = {0};
    mss_status status = run_trial(s, &trial, modes, error);
    free(trial.vectors);
    free(trial.sums);
    TRY(status);
    for (size_t group = 0; group < segments->group_count; group++) group_drop(segments, group);
    s->pilot_length = trial.crossed;
    *modes = size_max(*modes, least);
    return MSS_OK;
}

double stride_growth(const March *m, size_t stride, size_t j) {
    return log(fmax(m->transfers[(stride * (m->modes + m->rights) + j) * m->modes + j], 1e-100));
}

/* The first tenth only aligns the modes. */
double mode_growth(const Nilss *s, size_t j) {
    const March *m = &s->march;
    size_t first = m->done / 10;
    double sum = 0;
    for (size_t k = first; k < m->done; k++) sum += stride_growth(m, k, j);
    return sum / (double)(m->done - first);
}

size_t lasting_modes(const Nilss *s) {
    size_t lasting = 0;
    for (size_t j = 0; j < s->march.modes; j++)
        lasting += mode_growth(s, j) > -BARE_DECAY * fabs(mode_growth(s, 0));
    return lasting;
}

size_t modes_needed(const Nilss *s) {
    return lasting_modes(s) < s->march.modes ? s->march.modes
                                             : more_than(s->base.segments, s->march.modes);
}
