/* Carries the modes and the inhomogeneous vectors from segment to segment. */
#include "base/linalg.h"
#include "base/memory.h"
#include "base/outputs.h"
#include "base/random.h"
#include "estimate/shadowing/nilss/nilss.h"
#include "estimate/shadowing/segments/pipeline.h"

/* A tangent's outputs are its integrals and its jumps. An adjoint's are the parameters. */
mss_status march_init(Nilss *s, size_t modes, Error *error) {
    const Selection *selection = s->base.request.selection;
    size_t n = s->base.segments->n, strides = s->base.segments->count,
           rights = right_side_count(selection);
    size_t outputs = goes_backwards(s) ? selection->parameter_count
                                       : selection->objective_count + s->dilations.symmetry_count;
    size_t rows = size_product(strides, modes + rights);
    March *m = &s->march;
    march_free(m);
    bool resumes = !goes_backwards(s) && segments_in_full_groups(s->base.segments) < strides;
    *m = (March){modes,
                 rights,
                 outputs,
                 .vectors = new_zeros(modes + rights, n),
                 .resumption = resumes ? new_zeros(modes + rights, n) : NULL,
                 .transfers = new_zeros(rows, modes),
                 .readouts = new_zeros(rows, outputs),
                 .remainders = new_zeros(strides, rights)};
    bool allocated =
        m->vectors && (m->resumption || !resumes) && m->transfers && m->readouts && m->remainders;
    if (!allocated) {
        march_free(m);
        return OUT_OF_MEMORY(error);
    }
    random_probes(0, modes * n, m->vectors);
    factor_vectors(n, modes, modes, m->vectors, m->transfers);
    return MSS_OK;
}

void march_free(March *march) {
    free(march->vectors);
    free(march->resumption);
    free(march->transfers);
    free(march->readouts);
    free(march->remainders);
    *march = (March){0};
}

/* Leaves the march as if it had never had the modes from `kept` on. Their coefficients follow from
 * one another alone, and stay bounded since they decay. So each right side takes them over, stride
 * by stride. parts is zeroed scratch (R, M). */
static void shed_modes(March *m, size_t n, size_t kept, double *parts) {
    size_t modes = m->modes, shed = modes - kept, count = modes + m->rights, width = m->outputs;
    double *transfers = m->transfers, *readouts = m->readouts;
    for (size_t k = 0; k < m->done; k++) {
        double *transfer = m->transfers + k * count * modes, *out = m->readouts + k * count * width;
        multiply(A_B, m->rights, modes, shed, 1, parts, transfer + kept * modes, 1,
                 transfer + modes * modes);
        multiply(A_B, m->rights, width, shed, 1, parts, out + kept * width, 1, out + modes * width);
        for (size_t r = 0; r < m->rights; r++) {
            double *rest = m->remainders + k * m->rights + r;
            copy_doubles(parts + r * shed, transfer + (modes + r) * modes + kept, shed);
            *rest = hypot(*rest, norm(shed, parts + r * shed));
        }
        for (size_t row = 0; row < count; row++) {
            if (row >= kept && row < modes) continue;
            memmove(transfers, transfer + row * modes, kept * sizeof *transfer);
            memmove(readouts, out + row * width, width * sizeof *out);
            transfers += kept, readouts += width;
        }
    }
    multiply(A_B, m->rights, n, shed, 1, parts, m->vectors + kept * n, 1, m->vectors + modes * n);
    memmove(m->vectors + kept * n, m->vectors + modes * n, m->rights * n * sizeof *m->vectors);
    m->modes = kept;
}

/* The work of one stride, on a copy of the vectors so that a failure leaves them as they were. */
typedef struct {
    Nilss *s;
    size_t segment, count;
    const Frames *frames;
    size_t place;     /* of the segment in its group */
    size_t *forced;   /* (M + R) */
    double *vectors;  /* (M + R, N) */
    double *sums;     /* (M + R, all objectives or all parameters) */
    double *readouts; /* (M + R, outputs) */
} Stride;

static double flow_objective(const Stride *t, size_t j) {
    const Segments *segments = t->s->base.segments;
    if (!has_flow_direction(&segments->motion.neutrals)) return 0;
    return t->frames->flow.objectives[t->place * segments->model->objective_count +
                                      t->s->base.request.selection->objectives[j]];
}

static mss_status stride_forwards(const Stride *t, Error *error) {
    const Selection *selection = t->s->base.request.selection;
    const March *m = &t->s->march;
    Segments *segments = t->s->base.segments;
    const Frame *frame = &t->frames->at[t->place];
    size_t n = segments->n, all = segments->model->objective_count;
    for (size_t k = 0; k < t->count; k++)
        t->forced[k] = k < m->modes ? UNFORCED : selection->parameters[k - m->modes];
    TRY(segment_tangent(segments, t->segment, t->count, t->vectors, t->forced, t->sums, error));
    for (size_t k = 0; k < t->count; k++) {
        double *v = t->vectors + k * n, *out = t->readouts + k * m->outputs,
               *jumps = out + selection->objective_count;
        for (size_t d = 0; d < frame->symmetry_count; d++)
            jumps[d] = dot(n, frame->duals + d * n, v) / frame->lengths[d];
        for (size_t j = 0; j < selection->objective_count; j++)
            out[j] = t->sums[k * all + selection->objectives[j]] -
                     (frame->symmetry_count ? flow_objective(t, j) * jumps[0] : 0);
        frame_project(frame, 1, v);
        if (k >= m->modes) add_levels(frame, t->forced[k], v);
    }
    return MSS_OK;
}

/* The transpose of the above, with the weights of the jumps put in. */
static mss_status stride_backwards(const Stride *t, Error *error) {
    const Selection *selection = t->s->base.request.selection;
    const March *m = &t->s->march;
    Segments *segments = t->s->base.segments;
    const Frame *frame = &t->frames->at[t->place];
    size_t n = segments->n, all = frame->parameter_count;
    zero_doubles(t->sums, t->count * all);
    for (size_t k = 0; k < t->count; k++) {
        double *w = t->vectors + k * n;
        t->forced[k] = k < m->modes ? UNFORCED : selection->objectives[k - m->modes];
        add_level_sums(frame, w, t->sums + k * all);
        frame_project(frame, 1, w);
        for (size_t d = 0; k >= m->modes && d < frame->symmetry_count; d++) {
            double weight = jump_weights(&t->s->dilations, segments, k - m->modes, d)[t->segment] -
                            (d ? 0 : flow_objective(t, k - m->modes));
            add_scaled(n, weight / frame->lengths[d], frame->duals + d * n, w);
        }
    }
    TRY(segment_adjoint(segments, t->segment, t->count, t->vectors,
                        (AdjointSources){t->forced, t->sums}, error));
    for (size_t k = 0; k < t->count * m->outputs; k++)
        t->readouts[k] = t->sums[k / m->outputs * all + selection->parameters[k % m->outputs]];
    return MSS_OK;
}

static mss_status take_stride(Stride *t, Error *error) {
    March *m = &t->s->march;
    size_t n = t->s->base.segments->n;
    double *transfer = m->transfers + m->done * t->count * m->modes;
    t->readouts = m->readouts + m->done * t->count * m->outputs;
    copy_doubles(t->vectors, m->vectors, t->count * n);
    if (m->resumption && m->done == segments_in_full_groups(t->s->base.segments))
        copy_doubles(m->resumption, m->vectors, t->count * n);
    TRY((goes_backwards(t->s) ? stride_backwards : stride_forwards)(t, error));
    factor_vectors(n, m->modes, t->count, t->vectors, transfer);
    for (size_t r = 0; r < m->rights; r++)
        m->remainders[m->done * m->rights + r] = norm(n, t->vectors + (m->modes + r) * n);
    if (!all_finite(t->count * m->modes, transfer) ||
        !all_finite(t->count * m->outputs, t->readouts))
        return FAIL(error, MSS_FAILED,
                    "a derivative of the model or of an objective is not finite in segment %zu; "
                    "test the model with `mss check`, or shorten time.segment",
                    t->segment + 1);
    copy_doubles(m->vectors, t->vectors, t->count * n);
    m->done++;
    return MSS_OK;
}

static mss_status hold_and_read(Nilss *s, size_t group, Error *error) {
    Segments *segments = s->base.segments;
    TRY(reach_group(segments, group, error));
    TRY(group_hold(segments, group, error));
    mss_status status = dilations_read_all(&s->dilations, segments, group, error);
    if (status != MSS_OK) group_drop(segments, group); /* since one that is held counts as read */
    return status;
}

static mss_status read_all_groups(Nilss *s, Error *error) {
    Segments *segments = s->base.segments;
    while (s->groups_read < segments->group_count) {
        TRY(hold_and_read(s, s->groups_read, error));
        group_drop(segments, s->groups_read++);
        meter_count(meter_of(segments->propagator.control, TRAJECTORY_PROGRESS), s->groups_read,
                    segments->group_count);
        if (control_paused(segments->propagator.control)) return PAUSED(error);
    }
    TRY(reach_horizon(segments, error));
    return dilations_weigh(&s->dilations, segments, s->base.request.selection, error);
}

static mss_status drop_spare_modes(Stride *t, Error *error) {
    March *m = &t->s->march;
    size_t kept = modes_worth_keeping(t->s);
    if (kept == m->modes) return MSS_OK;
    SCOPED double *parts = new_zeros(m->rights, m->modes);
    if (!parts) return OUT_OF_MEMORY(error);
    shed_modes(m, t->s->base.segments->n, kept, parts);
    t->count = kept + m->rights;
    return MSS_OK;
}

static mss_status cross_group(Stride *t, size_t group, Error *error) {
    Nilss *s = t->s;
    Segments *segments = s->base.segments;
    size_t last = goes_backwards(s) ? 0 : group_width(segments, group) - 1;
    t->frames = &segments->groups[group].frames;
    do {
        t->segment = segment_of_stride(s, s->march.done);
        t->place = t->segment - group_first(segments, group);
        TRY(drop_spare_modes(t, error));
        TRY(take_stride(t, error));
        if (march_is_search(s) && s->march.done == MODE_SEARCH_SPELL && !march_lacks_modes(s))
            announce_march(s);
        if (t->place == last) group_drop(segments, group);
        meter_count(meter_of(segments->propagator.control, LINEARISATION_PROGRESS), s->march.done,
                    segments->count);
        if (s->march.done < segments->count && control_paused(segments->propagator.control))
            return PAUSED(error);
    } while (t->place != last && !march_lacks_modes(s));
    return MSS_OK;
}

static mss_status prepare_group(Nilss *s, size_t group, Error *error) {
    if (is_held(s->base.segments, group)) return MSS_OK;
    return goes_backwards(s) ? group_hold(s->base.segments, group, error)
                             : hold_and_read(s, group, error);
}

/* The march across one group, and beside it the trajectory and the linearisation of the next. */
typedef struct {
    Stride *stride;
    size_t group, next;
} MarchTasks;

static mss_status cross_or_prepare(void *context, size_t part, Error *error) {
    const MarchTasks *tasks = context;
    return part ? prepare_group(tasks->stride->s, tasks->next, error)
                : cross_group(tasks->stride, tasks->group, error);
}

static mss_status take_strides(Stride *t, Error *error) {
    Nilss *s = t->s;
    const Segments *segments = s->base.segments;
    const Propagator *p = &segments->propagator;
    size_t operations = (size_t)fmin(
        p->type->cost(p, KEEP_INTERIORS).work * (double)(p->group_size * t->count), 1e18);
    while (s->march.done < segments->count && !march_lacks_modes(s)) {
        size_t group = segment_of_stride(s, s->march.done) / p->group_size;
        MarchTasks tasks = {t, group, goes_backwards(s) ? group - 1 : group + 1};
        bool looks_ahead = tasks.next < segments->group_count && works_ahead(p);
        TRY(prepare_group(s, group, error));
        TRY(parallel_if_large(p->control, operations, 1 + looks_ahead, cross_or_prepare, &tasks,
                              error));
    }
    return MSS_OK;
}

mss_status march_on(Nilss *s, Error *error) {
    Segments *segments = s->base.segments;
    const mss_model *model = segments->model;
    size_t count = s->march.modes + s->march.rights;
    if (goes_backwards(s)) TRY(read_all_groups(s, error));
    SCOPED size_t *forced = new_array(count, sizeof *forced);
    SCOPED double *vectors = new_doubles(count, segments->n);
    SCOPED double *sums =
        new_doubles(count, goes_backwards(s) ? model->parameter_count : model->objective_count);
    if (!forced || !vectors || !sums) return OUT_OF_MEMORY(error);
    TRY(take_strides(
        &(Stride){s, .count = count, .forced = forced, .vectors = vectors, .sums = sums}, error));
    if (s->march.done < segments->count) return MSS_OK;
    return dilations_weigh(&s->dilations, segments, s->base.request.selection, error);
}

/* ---- The state. */

/* A forward march goes on under a longer horizon, unless the shorter one cut its search short. */
static bool still_holds(const Nilss *s, bool backwards, size_t stored) {
    SegmentLayout layout = segments_layout(s->base.segments);
    size_t count = layout.split.count, kept = kept_segments(layout);
    return backwards == goes_backwards(s) &&
           (layout.earlier_count == count ||
            (!backwards && (layout.earlier_count < count || stored <= kept) &&
             s->search_length < kept));
}

static void declare_strides(Nilss *s, size_t stored, size_t kept, Work *work) {
    March *m = &s->march;
    size_t count = m->modes + m->rights;
    Shape shape = SHAPE(count, s->base.segments->n);
    work_array(work, kept < stored ? "resumption" : "vectors", shape, m->vectors);
    if (m->resumption && kept > segments_in_full_groups(s->base.segments))
        work_array(work, "resumption", shape, m->resumption);
    declare_rows(work, "transfers", SHAPE(stored, count, m->modes), kept, m->transfers);
    declare_rows(work, "readouts", SHAPE(stored, count, m->outputs), kept, m->readouts);
    declare_rows(work, "rests", SHAPE(stored, m->rights), kept, m->remainders);
    work_array(work, "gradient_lengths", SHAPE(s->base.request.selection->objective_count),
               s->gradient_lengths);
    m->done = kept;
}

static bool has_readings(const void *context, size_t group) {
    return is_stepped(context, group);
}

mss_status march_declare(Nilss *s, const Work *outer) {
    Segments *segments = s->base.segments;
    if (!work_has(outer, "nilss/modes", s->march.modes)) return MSS_OK;
    SegmentWork part =
        segment_work(outer, NILSS_WORK, segments_layout(segments), has_readings, segments);
    Work *work = &part.work, results = work_group(outer, "nilss/");
    size_t modes = s->march.modes, stored = declared_rows(work, "rests", s->march.done);
    bool backwards = goes_backwards(s);
    work_count(&results, fact_name(FACT_MODES), &modes, segments->n);
    work_flag(work, "backwards", &backwards);
    work_count(work, "pilot_length", &s->search_length, part.spans.whole);
    TRY(results.status);
    TRY(work->status);
    if (!modes || stored > part.spans.whole) return work_damaged(&results, fact_name(FACT_MODES));
    if (work->resumed && !still_holds(s, backwards, stored)) return MSS_OK;
    if (work->resumed) TRY(march_init(s, modes, work->error));
    if (work_has(work, "fewest_modes", s->fewest_modes))
        work_count(work, "fewest_modes", &s->fewest_modes, segments->n);
    work_count(work, "groups_read", &s->groups_read, segments->group_count);
    declare_strides(s, stored, work->resumed ? size_min(stored, part.kept) : stored, work);
    dilations_declare(&s->dilations, segments, &part);
    if (!work->resumed || work->status != MSS_OK) return work->status;
    size_t done = s->march.done;
    size_t stepped = backwards ? s->groups_read : ceil_div(done, segments->propagator.group_size);
    for (size_t group = 0; group < stepped; group++) {
        if (!is_stepped(segments, group)) return work_damaged(work, "rests");
        TRY(require_junction(segments->trajectory,
                             group_first(segments, group) + group_width(segments, group),
                             work->error));
    }
    if (done) list_add(&work->reuse->reused, "%zu segments of nilss", done);
    return MSS_OK;
}
