#include "estimate/shadowing/lss/intervals.h"

#include "base/linalg.h"
#include "estimate/shadowing/segments/pipeline.h"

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
    Linearised *leg;
    Frames frames; /* at the ends of the leg */
} Walk;

static Interval interval_of(const Walk *walk, size_t i) {
    return interval_at(walk->grid, (walk->first + i) * walk->grid->per_segment + walk->part);
}

/* Takes the other symmetries out of segment i's tangents, and sets the conserved quantities to
 * their levels. The frame's basis is orthogonal, so v keeps its part along the flow. */
static void close_segment(const Walk *walk, size_t i, double *tangents) {
    const Intervals *grid = walk->grid;
    const Frame *frame = &walk->frames.at[i];
    size_t n = frame->n, count = jump_width(grid),
           flows = has_flow_direction(&grid->segments->motion.neutrals);
    for (size_t symmetry = 0; symmetry < frame->symmetry_count; symmetry++)
        zero_doubles(jump_at(grid, walk->first + i, symmetry), count);
    for (size_t k = flows; k < frame->symmetry_count; k++) {
        const double *removed = frame->basis + (frame->conserved_count + k) * n;
        for (size_t symmetry = 0; symmetry <= k; symmetry++) {
            double share =
                dot_in_order(n, frame->duals + symmetry * n, removed) / frame->lengths[symmetry];
            double *jump = jump_at(grid, walk->first + i, symmetry);
            for (size_t c = 0; c < count; c++)
                jump[c] += share * dot_in_order(n, removed, tangents + c * n);
        }
        remove_direction(n, removed, count, tangents);
    }
    for (size_t k = 0; k < frame->conserved_count; k++) {
        remove_direction(n, frame->basis + k * n, count, tangents);
        for (size_t c = n; c < count; c++)
            add_scaled(n, frame->levels[k * frame->parameter_count + walk->drivers[c]],
                       frame->basis + k * n, tangents + c * n);
    }
}

static mss_status find_tangents(const Walk *walk, Error *error) {
    const Segments *segments = walk->grid->segments;
    size_t n = segments->n, count = jump_width(walk->grid);
    zero_doubles(walk->vectors, walk->width * count * n);
    for (size_t k = 0; k < walk->width * n; k++)
        walk->vectors[k / n * count * n + k % n * (n + 1)] = 1;
    stop_clocks(segments, walk->width * count, walk->vectors);
    TRY(segments->propagator.type->tangent(walk->leg, count, walk->vectors, walk->drivers, error));
    for (size_t i = 0; i < walk->width; i++) {
        double *tangents = walk->vectors + i * count * n;
        Interval at = interval_of(walk, i);
        if (walk->part + 1 == walk->grid->per_segment) close_segment(walk, i, tangents);
        for (size_t k = 0; k < n * n; k++) at.phi[k] = tangents[k % n * n + k / n];
        copy_doubles(at.drives, tangents + n * n, (count - n) * n);
    }
    return MSS_OK;
}

static mss_status find_gradients(const Walk *walk, Error *error) {
    const Segments *segments = walk->grid->segments;
    const Selection *selection = walk->grid->selection;
    const mss_model *model = segments->propagator.dynamics.model;
    size_t n = segments->n, count = selection->objective_count, all = model->parameter_count;
    double *sums = walk->vectors + walk->width * count * n;
    zero_doubles(walk->vectors, walk->width * count * (n + all));
    TRY(segments->propagator.type->adjoint(walk->leg, count, walk->vectors,
                                           (AdjointSources){selection->objectives, sums}, error));
    stop_clocks(segments, walk->width * count, walk->vectors);
    const FlowDirections *flow = &walk->frames.flow;
    for (size_t i = 0; i < walk->width; i++) {
        Interval at = interval_of(walk, i);
        copy_doubles(at.gradients, walk->vectors + i * count * n, count * n);
        for (size_t k = 0; k < n; k++) at.flow[k] = flow->speeds[i] * flow->directions[i * n + k];
        for (size_t j = 0; j < count; j++) {
            at.ends[j] = flow->objectives[i * model->objective_count + selection->objectives[j]];
            for (size_t p = 0; p < selection->parameter_count; p++)
                *at.offsets++ = sums[(i * count + j) * all + selection->parameters[p]];
        }
    }
    return MSS_OK;
}

static mss_status find_frames(Walk *walk, Error *error) {
    const Segments *segments = walk->grid->segments;
    Neutrals neutrals = segments->motion.neutrals;
    const double *torus = segments->torus + (walk->first + 1) * neutrals.torus_count * segments->n;
    if (walk->part + 1 < walk->grid->per_segment) {
        neutrals.symmetry_count = has_flow_direction(&neutrals);
        neutrals.conserved_count = neutrals.torus_count = 0;
    }
    return frames_at_ends(&neutrals, walk->leg, torus, &walk->frames, error);
}

/* In steps that are no longer than those that served the whole segment. */
static mss_status cross_interval(Walk *walk, Error *error) {
    const Segments *segments = walk->grid->segments;
    Propagator p = segments->propagator;
    p.duration = walk->grid->lengths[walk->part];
    double steps = segments->steps[walk->group] * p.duration / segments->propagator.duration;
    p.steps = size_max((size_t)ceil(steps * (1 - 1e-12)), p.discrete ? 1 : MIN_STEPS);
    bool keep = p.type->cost(&p, KEEP_INTERIORS).held_bytes <= LARGEST_KEPT_INTERIORS;
    TRY(p.type->linearise(&p, walk->width, walk->states,
                          keep ? KEEP_INTERIORS : RECOMPUTE_INTERIORS, NULL, &walk->leg, error));
    copy_doubles(walk->states, walk->leg->ends, walk->width * p.n);
    mss_status status = find_frames(walk, error);
    if (status == MSS_OK) status = find_tangents(walk, error);
    if (status == MSS_OK) status = find_gradients(walk, error);
    frames_free(&walk->frames);
    linearised_drop(walk->leg);
    return status;
}

/* Holding a group settles its steps and its integrals. */
static mss_status settle_group(Intervals *grid, size_t group, Error *error) {
    Segments *segments = grid->segments;
    if (!segments->groups[group].stepped || has_other_symmetries(segments))
        TRY(group_hold(segments, group, error));
    TRY(dilations_read_all(&grid->dilations, segments, group, error));
    group_drop(segments, group);
    return MSS_OK;
}

static mss_status walk_group(Walk *walk, Error *error) {
    const Intervals *grid = walk->grid;
    Segments *segments = grid->segments;
    size_t n = segments->n, count = jump_width(grid);
    for (size_t c = 0; c < count; c++)
        walk->drivers[c] = c < n ? UNFORCED : grid->selection->parameters[c - n];
    copy_doubles(walk->states, segments->trajectory->states + walk->first * n, walk->width * n);
    for (; walk->part < grid->per_segment; walk->part++) TRY(cross_interval(walk, error));
    segments->applications += walk->width * (count + grid->selection->objective_count);
    grid->done[walk->group] = 1;
    return MSS_OK;
}

static mss_status linearise_group(void *context, size_t group, Error *error) {
    Intervals *grid = context;
    const Segments *segments = grid->segments;
    TRY(settle_group(grid, group, error));
    size_t n = segments->n, width = group_width(segments, group),
           all = segments->propagator.dynamics.model->parameter_count;
    size_t room = size_max(size_product(jump_width(grid), n),
                           size_product(grid->selection->objective_count, n + all));
    Walk walk = {grid,
                 group,
                 group_first(segments, group),
                 width,
                 .drivers = new_array(jump_width(grid), sizeof(size_t)),
                 .states = new_doubles(width, n),
                 .vectors = new_doubles(width, room)};
    mss_status status = walk.drivers && walk.states && walk.vectors ? walk_group(&walk, error)
                                                                    : OUT_OF_MEMORY(error);
    free(walk.drivers);
    free(walk.states);
    free(walk.vectors);
    return status;
}

static bool group_done(const void *context, size_t group) {
    return ((const Intervals *)context)->done[group] != 0;
}

mss_status intervals_linearise(Intervals *grid, Error *error) {
    TRY(for_each_group(grid->segments, (GroupWork){group_done, linearise_group, grid}, error));
    return dilations_weigh(&grid->dilations, grid->segments, grid->selection, error);
}
