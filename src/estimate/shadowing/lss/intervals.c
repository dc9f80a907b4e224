/* The tangent over each interval, its state, and what it shows of neutral directions. */
#include "base/linalg.h"
#include "base/random.h"
#include "estimate/shadowing/lss/lss.h"
#include "estimate/shadowing/segments/pipeline.h"

/* A map or a stepper whose segment is not yet known has the fewest. */
size_t intervals_in_segment(const Propagator *p) {
    double shortest = whole_time(p, 0);
    return shortest > 0 ? (size_t)fmin(fmax(round(p->duration / shortest), 1), MOST_INTERVALS)
                        : MOST_INTERVALS;
}

size_t interval_width(size_t n, const Selection *selection) {
    return size_product(n + selection->objective_count, n + selection->parameter_count + 1);
}

mss_status intervals_init(Intervals *grid, Segments *segments, const Selection *selection,
                          Error *error) {
    const Propagator *p = &segments->propagator;
    size_t parts = intervals_in_segment(p),
           symmetries = size_product(segments->count, segments->motion.neutrals.symmetry_count);
    *grid = (Intervals){segments, selection, parts, size_product(segments->count, parts),
                        .width = interval_width(p->n, selection)};
    double begun = 0;
    for (size_t m = 0; m < parts; m++) {
        double end = whole_time(p, p->duration * (double)(m + 1) / (double)parts);
        grid->lengths[m] = whole_time(p, end - begun);
        begun = end;
    }
    grid->numbers = new_zeros(grid->count, grid->width);
    grid->jumps = new_zeros(symmetries, jump_width(grid));
    grid->done = new_zeros(segments->group_count, 1);
    if (!grid->numbers || !grid->jumps || !grid->done) return OUT_OF_MEMORY(error);
    return dilations_init(&grid->dilations, segments, selection, error);
}

void intervals_free(Intervals *grid) {
    free(grid->numbers);
    free(grid->jumps);
    dilations_free(&grid->dilations);
    free(grid->done);
    *grid = (Intervals){0};
}

Interval interval_at(const Intervals *grid, size_t index) {
    size_t n = grid->segments->n, parameters = grid->selection->parameter_count,
           objectives = grid->selection->objective_count;
    Interval at = {.phi = grid->numbers + index * grid->width};
    at.drives = at.phi + n * n;
    at.flow = at.drives + parameters * n;
    at.gradients = at.flow + n;
    at.offsets = at.gradients + objectives * n;
    at.ends = at.offsets + objectives * parameters;
    return at;
}

/* One group on its way through the intervals. */
typedef struct {
    const Intervals *grid;
    size_t group, first, width, part;
    size_t *drivers; /* (N + P) of the tangents: none for the unit vectors, then each parameter */
    double *states;  /* (width, N) */
    double *vectors; /* room for the tangents, or for the adjoints and their sums */
    Linearised *linearised;
    Frames frames; /* at the ends of the interval in hand */
} IntervalPass;

static Interval interval_of(const IntervalPass *pass, size_t i) {
    return interval_at(pass->grid, (pass->first + i) * pass->grid->per_segment + pass->part);
}

/* Takes the other symmetries out of segment i's tangents, and sets the conserved quantities to
 * their levels. The frame's basis is orthogonal, so v keeps its part along the flow. */
static void close_segment(const IntervalPass *pass, size_t i, double *tangents) {
    const Intervals *grid = pass->grid;
    const Frame *frame = &pass->frames.at[i];
    size_t n = frame->n, count = jump_width(grid),
           flows = has_flow_direction(&grid->segments->motion.neutrals);
    for (size_t symmetry = 0; symmetry < frame->symmetry_count; symmetry++)
        zero_doubles(jump_at(grid, pass->first + i, symmetry), count);
    for (size_t k = flows; k < frame->symmetry_count; k++) {
        const double *removed = frame->basis + (frame->conserved_count + k) * n;
        for (size_t symmetry = 0; symmetry <= k; symmetry++) {
            double share =
                dot_in_order(n, frame->duals + symmetry * n, removed) / frame->lengths[symmetry];
            double *jump = jump_at(grid, pass->first + i, symmetry);
            for (size_t c = 0; c < count; c++)
                jump[c] += share * dot_in_order(n, removed, tangents + c * n);
        }
        remove_direction(n, removed, count, tangents);
    }
    for (size_t k = 0; k < frame->conserved_count; k++)
        remove_direction(n, frame->basis + k * n, count, tangents);
    for (size_t c = n; c < count; c++) add_levels(frame, pass->drivers[c], tangents + c * n);
}

static mss_status find_tangents(const IntervalPass *pass, Error *error) {
    const Segments *segments = pass->grid->segments;
    size_t n = segments->n, count = jump_width(pass->grid);
    zero_doubles(pass->vectors, pass->width * count * n);
    for (size_t k = 0; k < pass->width * n; k++)
        pass->vectors[k / n * count * n + k % n * (n + 1)] = 1;
    stop_clocks(segments, pass->width * count, pass->vectors);
    TRY(segments->propagator.type->tangent(pass->linearised, count, pass->vectors, pass->drivers,
                                           error));
    for (size_t i = 0; i < pass->width; i++) {
        double *tangents = pass->vectors + i * count * n;
        Interval at = interval_of(pass, i);
        if (pass->part + 1 == pass->grid->per_segment) close_segment(pass, i, tangents);
        for (size_t k = 0; k < n * n; k++) at.phi[k] = tangents[k % n * n + k / n];
        copy_doubles(at.drives, tangents + n * n, (count - n) * n);
    }
    return MSS_OK;
}

static mss_status find_gradients(const IntervalPass *pass, Error *error) {
    const Segments *segments = pass->grid->segments;
    const Selection *selection = pass->grid->selection;
    const mss_model *model = segments->model;
    size_t n = segments->n, count = selection->objective_count, all = model->parameter_count;
    double *sums = pass->vectors + pass->width * count * n;
    zero_doubles(pass->vectors, pass->width * count * (n + all));
    TRY(segments->propagator.type->adjoint(pass->linearised, count, pass->vectors,
                                           (AdjointSources){selection->objectives, sums}, error));
    stop_clocks(segments, pass->width * count, pass->vectors);
    const FlowDirections *flow = &pass->frames.flow;
    for (size_t i = 0; i < pass->width; i++) {
        Interval at = interval_of(pass, i);
        copy_doubles(at.gradients, pass->vectors + i * count * n, count * n);
        for (size_t k = 0; k < n; k++) at.flow[k] = flow->speeds[i] * flow->directions[i * n + k];
        for (size_t j = 0; j < count; j++) {
            at.ends[j] = flow->objectives[i * model->objective_count + selection->objectives[j]];
            for (size_t p = 0; p < selection->parameter_count; p++)
                *at.offsets++ = sums[(i * count + j) * all + selection->parameters[p]];
        }
    }
    return MSS_OK;
}

static mss_status find_frames(IntervalPass *pass, Error *error) {
    const Segments *segments = pass->grid->segments;
    Neutrals neutrals = segments->motion.neutrals;
    const double *torus = segments->torus + (pass->first + 1) * neutrals.torus_count * segments->n;
    if (pass->part + 1 < pass->grid->per_segment) {
        neutrals.symmetry_count = has_flow_direction(&neutrals);
        neutrals.conserved_count = neutrals.torus_count = 0;
    }
    return frames_at_ends(&neutrals, pass->linearised, torus, &pass->frames, error);
}

/* In steps that are no longer than those that served the whole segment. */
static mss_status cross_interval(IntervalPass *pass, Error *error) {
    const Segments *segments = pass->grid->segments;
    Propagator p = segments->propagator;
    p.duration = pass->grid->lengths[pass->part];
    double steps = segments->steps[pass->group] * p.duration / segments->propagator.duration;
    p.steps = size_max((size_t)ceil(steps * (1 - 1e-12)), p.discrete ? 1 : MIN_STEPS);
    bool keep = p.type->cost(&p, KEEP_INTERIORS).held_bytes <= LARGEST_KEPT_INTERIORS;
    TRY(p.type->linearise(&p, pass->width, pass->states,
                          keep ? KEEP_INTERIORS : RECOMPUTE_INTERIORS, NULL, &pass->linearised,
                          error));
    copy_doubles(pass->states, pass->linearised->ends, pass->width * p.n);
    mss_status status = find_frames(pass, error);
    if (status == MSS_OK) status = find_tangents(pass, error);
    if (status == MSS_OK) status = find_gradients(pass, error);
    frames_free(&pass->frames);
    linearised_drop(pass->linearised);
    return status;
}

static mss_status linearise_group(void *context, size_t group, Error *error) {
    Intervals *grid = context;
    Segments *segments = grid->segments;
    /* Holding a group settles its steps and its integrals. */
    if (!is_stepped(segments, group) || has_other_symmetries(segments))
        TRY(group_hold(segments, group, error));
    TRY(dilations_read_all(&grid->dilations, segments, group, error));
    group_drop(segments, group);

    size_t n = segments->n, width = group_width(segments, group), count = jump_width(grid),
           all = segments->model->parameter_count;
    size_t room =
        size_max(size_product(count, n), size_product(grid->selection->objective_count, n + all));
    SCOPED size_t *drivers = new_array(count, sizeof *drivers);
    SCOPED double *states = new_doubles(width, n), *vectors = new_doubles(width, room);
    if (!drivers || !states || !vectors) return OUT_OF_MEMORY(error);
    IntervalPass pass = {
        grid, group, group_first(segments, group), width, 0, drivers, states, .vectors = vectors};
    for (size_t c = 0; c < count; c++)
        drivers[c] = c < n ? UNFORCED : grid->selection->parameters[c - n];
    copy_doubles(states, segments->trajectory->states + pass.first * n, width * n);
    for (; pass.part < grid->per_segment; pass.part++) TRY(cross_interval(&pass, error));
    segments->applications += width * (count + grid->selection->objective_count);
    grid->done[group] = 1;
    return MSS_OK;
}

static bool group_done(const void *context, size_t group) {
    return ((const Intervals *)context)->done[group] != 0;
}

mss_status intervals_linearise(Intervals *grid, Error *error) {
    TRY(for_each_group(grid->segments, (GroupWork){group_done, linearise_group, grid}, error));
    return dilations_weigh(&grid->dilations, grid->segments, grid->selection, error);
}

/* What is not finite here is refused by the solve, as it is without a restart. */
mss_status intervals_declare(Intervals *grid, const Work *outer) {
    const Segments *segments = grid->segments;
    SegmentWork part =
        segment_work(outer, "forcing/lss/", segments_layout(segments), group_done, grid);
    Shape intervals = SHAPE(EACH_SEGMENT, grid->per_segment, grid->width);
    Shape jumps = SHAPE(EACH_SEGMENT, grid->dilations.symmetry_count, jump_width(grid));
    declare_segment_array(&part, (SegmentArray){"done", SHAPE(EACH_GROUP), grid->done, .limit = 1});
    declare_segment_array(&part,
                          (SegmentArray){"intervals", intervals, grid->numbers, .unbounded = true});
    if (has_other_symmetries(segments))
        declare_segment_array(&part,
                              (SegmentArray){"jumps", jumps, grid->jumps, .unbounded = true});
    dilations_declare(&grid->dilations, segments, &part);
    if (!outer->resumed || part.work.status != MSS_OK) return part.work.status;
    size_t built = 0;
    for (size_t group = 0; group < segments->group_count; group++) {
        if (!group_done(grid, group)) continue;
        if (!is_stepped(segments, group)) return work_damaged(&part.work, "done");
        built += group_width(segments, group);
    }
    if (built) list_add(&outer->reuse->reused, "the intervals of %zu segments", built);
    return MSS_OK;
}

/* ---- Neutral directions. */

enum { MOST = LARGEST_SEARCHED_CHAOS };

/* Carries orthonormal vectors over an interval, apart from the flow, and adds the logarithm of each
 * one's growth to its total. */
static void carry_few(Interval at, size_t count, size_t n, double *vectors, double *totals) {
    double before[MOST * MOST], flow[MOST], speed = sqrt(dot_in_order(n, at.flow, at.flow));
    copy_doubles(before, vectors, count * n);
    multiply(A_BT, count, n, n, 1, before, at.phi, 0, vectors);
    copy_doubles(flow, at.flow, n);
    scale_by(n, speed > 0 ? 1 / speed : 0, flow);
    remove_direction(n, flow, count, vectors);
    orthonormalize_few(count, n, vectors, totals);
}

static mss_status follow_growth(const Intervals *grid, TextList *warnings, Error *error) {
    size_t n = grid->segments->n, count = free_directions(grid->segments);
    double vectors[MOST * MOST];
    random_probes(0, count * n, vectors);
    SCOPED double *logarithms = new_zeros(grid->segments->count, count);
    if (!logarithms) return OUT_OF_MEMORY(error);
    for (size_t m = 0; m < grid->count; m++)
        carry_few(interval_at(grid, m), count, n, vectors,
                  logarithms + m / grid->per_segment * count);
    warn_of_bounded_growth(grid->segments->count, count, logarithms, warnings);
    return MSS_OK;
}

/* Of objective j's integral over segment i. work is scratch (2, N). */
static double gradient_length(const Intervals *grid, size_t j, size_t i, double *work) {
    size_t n = grid->segments->n;
    zero_doubles(work, n);
    for (size_t m = (i + 1) * grid->per_segment; m-- > i * grid->per_segment;) {
        Interval at = interval_at(grid, m);
        copy_doubles(work + n, work, n);
        copy_doubles(work, at.gradients + j * n, n);
        multiply(A_B, 1, n, n, 1, work + n, at.phi, 1, work);
    }
    return norm(n, work);
}

mss_status examine_intervals(const Intervals *grid, TextList *warnings, Error *error) {
    const Segments *segments = grid->segments;
    size_t count = segments->count, size = grid->selection->objective_count * count;
    if (segments->motion.kind == MOTION_CHAOTIC && segments->n <= MOST)
        return follow_growth(grid, warnings, error);
    if (!may_drift(segments)) return MSS_OK;
    SCOPED double *lengths = new_doubles(size + 2 * segments->n, 1);
    if (!lengths) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < size; k++)
        lengths[k] = gradient_length(grid, k / count, k % count, lengths + size);
    warn_of_drift(&grid->dilations, segments, grid->selection, lengths, warnings);
    return MSS_OK;
}
