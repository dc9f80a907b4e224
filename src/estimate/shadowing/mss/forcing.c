#include "estimate/shadowing/mss/forcing.h"

#include "base/linalg.h"
#include "base/outputs.h"

/* About as many integrations as the other way needs for a ladder of gamma. */
enum { MOST_DRIVES = 8 };

size_t driven_count(const Selection *selection) {
    bool many = selection->adjoint_form && selection->parameter_count > MOST_DRIVES;
    return many ? 0 : selection->parameter_count;
}

static size_t forced_count(const Forcing *forcing) {
    return forcing->driven_count + forcing->selection->objective_count +
           forcing->dilations.symmetry_count;
}

mss_status forcing_init(Forcing *forcing, const Selection *selection, const Segments *segments,
                        Error *error) {
    size_t symmetries = segments->motion.neutrals.symmetry_count;
    size_t driven = driven_count(selection), read = selection->objective_count + symmetries;
    SegmentSpace space = segment_space(segments->split, segments->n, segments->propagator.control);
    const mss_model *model = segments->model;
    *forcing = (Forcing){selection,
                         space,
                         driven,
                         space_zeros(space, driven),
                         space_zeros(space, read),
                         space_zeros(space_of_length(space, model->parameter_count), read),
                         .done = new_zeros(driven + read, segments->group_count)};
    TRY(dilations_init(&forcing->dilations, segments, selection, error));
    if (forcing->drives && forcing->gradients && forcing->offsets && forcing->done) return MSS_OK;
    return OUT_OF_MEMORY(error);
}

void forcing_free(Forcing *forcing) {
    free(forcing->drives);
    free(forcing->gradients);
    free(forcing->offsets);
    free(forcing->done);
    dilations_free(&forcing->dilations);
    *forcing = (Forcing){0};
}

bool forcing_group_done(const Forcing *forcing, const Segments *segments, size_t group) {
    for (size_t which = 0; which < forced_count(forcing); which++)
        if (forcing->done[which * segments->group_count + group] == 0) return false;
    return true;
}

typedef struct {
    Forcing *forcing;
    Segments *segments;
    size_t group;
} ForcedGroup;

/* Copies the group's vectors of this length into its rows of table `index` of (tables, K, length).
 */
static void keep(const ForcedGroup *work, size_t length, const double *vectors, size_t index,
                 double *tables) {
    const Segments *segments = work->segments;
    copy_doubles(tables + (index * segments->count + group_first(segments, work->group)) * length,
                 vectors, group_width(segments, work->group) * length);
}

static const Frames *frames_of(const ForcedGroup *work) {
    return &work->segments->groups[work->group].frames;
}

static mss_status find_drive(const ForcedGroup *work, size_t p, double *vectors, Error *error) {
    size_t n = work->segments->n, parameter = work->forcing->selection->parameters[p];
    TRY(group_tangent(work->segments, work->group, 1, vectors, &parameter, error));
    for (size_t i = 0; i < group_width(work->segments, work->group); i++)
        add_levels(&frames_of(work)->at[i], parameter, vectors + i * n);
    keep(work, n, vectors, p, work->forcing->drives);
    return MSS_OK;
}

/* Row j starts its adjoint from the dual of a symmetry: a dilation from its own, and an objective
 * from that of the flow, times -J at the end. */
static void add_end_condition(const ForcedGroup *work, size_t j, double *vectors) {
    const Selection *selection = work->forcing->selection;
    const Frames *frames = frames_of(work);
    size_t n = work->segments->n, all = work->segments->model->objective_count;
    bool own = j < selection->objective_count;
    size_t symmetry = own ? 0 : j - selection->objective_count;
    if (own && !has_flow_direction(&work->segments->motion.neutrals)) return;
    for (size_t i = 0; i < group_width(work->segments, work->group); i++) {
        double weight = own ? -frames->flow.objectives[i * all + selection->objectives[j]] : 1;
        add_scaled(n, weight / frames->at[i].lengths[symmetry], frames->at[i].duals + symmetry * n,
                   vectors + i * n);
    }
}

static mss_status find_gradient(const ForcedGroup *work, size_t j, double *vectors, Error *error) {
    const Selection *selection = work->forcing->selection;
    size_t n = work->segments->n;
    size_t parameters = work->segments->model->parameter_count;
    size_t objective = j < selection->objective_count ? selection->objectives[j] : UNFORCED;
    AdjointSources sources = {&objective, vectors + group_width(work->segments, work->group) * n};
    add_end_condition(work, j, vectors);
    TRY(group_adjoint(work->segments, work->group, 1, vectors, sources, error));
    keep(work, n, vectors, j, work->forcing->gradients);
    keep(work, parameters, sources.parameter_sums, j, work->forcing->offsets);
    return objective == UNFORCED
               ? dilations_read(&work->forcing->dilations, work->segments, work->group,
                                j - selection->objective_count, error)
               : MSS_OK;
}

static mss_status integrate_forced(void *context, size_t which, Error *error) {
    const ForcedGroup *work = context;
    const mss_model *model = work->segments->model;
    size_t driven = work->forcing->driven_count;
    double *done = &work->forcing->done[which * work->segments->group_count + work->group];
    if (*done != 0) return MSS_OK;
    SCOPED double *vectors = new_zeros(group_width(work->segments, work->group),
                                       model->state_size + model->parameter_count);
    if (!vectors) return OUT_OF_MEMORY(error);
    TRY(which < driven ? find_drive(work, which, vectors, error)
                       : find_gradient(work, which - driven, vectors, error));
    *done = 1;
    return MSS_OK;
}

mss_status forcing_compute_group(Forcing *forcing, Segments *segments, size_t group, Error *error) {
    return parallel_for(segments->propagator.control, forced_count(forcing), integrate_forced,
                        &(ForcedGroup){forcing, segments, group}, error);
}

mss_status forcing_share(Forcing *forcing, const Segments *segments, Error *error) {
    size_t objectives = segments->model->objective_count;
    TRY(split_share(split_of_groups(segments), forced_count(forcing), 1, forcing->done, error));
    return split_share(segments->split,
                       has_other_symmetries(segments) ? forcing->dilations.symmetry_count : 0,
                       objectives * sizeof(Reading) / sizeof(double),
                       (double *)forcing->dilations.readings, error);
}

void forcing_gradient(const Forcing *forcing, const Segments *segments, size_t j, double *g) {
    SegmentSpace space = forcing->space;
    size_t n = space.n, size = space_size(space);
    const double *dilations = forcing->gradients + forcing->selection->objective_count * size;
    space_combine(space, 1, forcing->gradients + j * size, 0, g);
    for (size_t symmetry = 0; symmetry < forcing->dilations.symmetry_count; symmetry++) {
        const double *weights = jump_weights(&forcing->dilations, segments, j, symmetry);
        for (size_t i = space.first; i < space.end; i++)
            add_scaled(n, weights[i], dilations + symmetry * size + i * n, g + i * n);
    }
    zero_doubles(g + size, n);
}

double forcing_offset(const Forcing *forcing, const Segments *segments, size_t i, size_t j,
                      size_t p) {
    const Selection *selection = forcing->selection;
    size_t all = segments->model->parameter_count, stride = segments->count * all;
    const double *offsets = forcing->offsets + i * all + selection->parameters[p];
    double sum = offsets[j * stride];
    for (size_t symmetry = 0; symmetry < forcing->dilations.symmetry_count; symmetry++)
        sum += jump_weights(&forcing->dilations, segments, j, symmetry)[i] *
               offsets[(selection->objective_count + symmetry) * stride];
    return sum;
}

typedef struct {
    const Forcing *forcing;
    Segments *segments;
    size_t count;
    const double *y;
    double *products;
} DriveProducts;

static mss_status products_from_drives(void *context, size_t i, Error *error) {
    (void)error;
    const DriveProducts *work = context;
    size_t n = work->segments->n, segments = work->segments->count;
    size_t parameters = work->forcing->driven_count;
    for (size_t c = 0; c < work->count; c++)
        for (size_t p = 0; p < parameters; p++)
            work->products[(c * parameters + p) * segments + i] =
                dot(n, work->y + (c * segments + i) * n,
                    work->forcing->drives + (p * segments + i) * n);
    return MSS_OK;
}

/* One adjoint from y gathers y . b for all the parameters at once. */
static mss_status gather_products(const DriveProducts *work, size_t group, Error *error) {
    const Selection *selection = work->forcing->selection;
    Segments *segments = work->segments;
    size_t n = segments->n, all = segments->model->parameter_count;
    size_t first = group_first(segments, group), count = group_width(segments, group) * work->count;
    SCOPED double *vectors = new_doubles(count, n), *sums = new_zeros(count, all);
    if (!vectors || !sums) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < count; k++) {
        size_t row = k % work->count * segments->count + first + k / work->count;
        copy_doubles(vectors + k * n, work->y + row * n, n);
        add_level_sums(&segments->groups[group].frames.at[k / work->count], vectors + k * n,
                       sums + k * all);
    }
    group_project(segments, group, work->count, vectors);
    TRY(group_adjoint(segments, group, work->count, vectors, (AdjointSources){NULL, sums}, error));
    for (size_t k = 0; k < count; k++)
        for (size_t p = 0; p < selection->parameter_count; p++) {
            size_t row = k % work->count * selection->parameter_count + p;
            work->products[row * segments->count + first + k / work->count] =
                sums[k * all + selection->parameters[p]];
        }
    return MSS_OK;
}

static mss_status products_from_adjoints(void *context, size_t index, Error *error) {
    const DriveProducts *work = context;
    size_t group = split_first(split_of_groups(work->segments)) + index;
    bool held = is_held(work->segments, group);
    TRY(group_hold(work->segments, group, error));
    mss_status status = gather_products(work, group, error);
    if (!held) group_drop(work->segments, group);
    return status;
}

mss_status forcing_drive_products(const Forcing *forcing, Segments *segments, size_t count,
                                  const double *y, double *products, Error *error) {
    DriveProducts work = {forcing, segments, count, y, products};
    Split groups = split_of_groups(segments);
    if (forcing->driven_count)
        return for_own_segments(forcing->space, count * forcing->driven_count * segments->n,
                                products_from_drives, &work, error);
    return parallel_for(forcing->space.control, split_end(groups) - split_first(groups),
                        products_from_adjoints, &work, error);
}

/* ---- The state. */

static bool has_rows(const void *context, size_t group) {
    const ForcedGroup *work = context;
    for (size_t which = 0; which < forced_count(work->forcing); which++)
        if (work->forcing->done[which * work->segments->group_count + group] != 0) return true;
    return false;
}

/* Where the file has each row of b, of g, and of the flags, which are those of both. */
typedef struct {
    Reordering drives, gradients, flags;
} ForcedRows;

/* sources has room for twice the rows. */
static mss_status find_rows(const Forcing *forcing, const mss_model *model, const Work *outer,
                            size_t *sources, ForcedRows *rows) {
    const Selection *selection = forcing->selection;
    const Record *record = outer->record;
    const TextList *parameters, *objectives;
    const char *names =
        record_find(record, SOLVED_OBJECTIVES) ? SOLVED_OBJECTIVES : fact_path(FACT_OBJECTIVES);
    TRY(record_get_texts(record, fact_path(FACT_PARAMETERS), &parameters, outer->error));
    TRY(record_get_texts(record, names, &objectives, outer->error));
    size_t driven = record_extent(record, "/forcing/b", 0) ? parameters->count : 0;
    size_t read = objectives->count + forcing->dilations.symmetry_count;
    size_t *of_gradients = sources + forcing->driven_count,
           *of_flags = sources + forced_count(forcing);
    *rows = (ForcedRows){{driven, sources}, {read, of_gradients}, {driven + read, of_flags}};
    for (size_t p = 0; p < forcing->driven_count; p++) {
        sources[p] = find_name(model->parameter_names[selection->parameters[p]],
                               (const char *const *)parameters->items, driven);
        of_flags[p] = sources[p] < driven ? sources[p] : driven + read;
    }
    for (size_t j = 0; j < selection->objective_count + forcing->dilations.symmetry_count; j++) {
        size_t from = objectives->count + j - selection->objective_count; /* a dilation's */
        if (j < selection->objective_count) {
            from = find_name(model->objective_names[selection->objectives[j]],
                             (const char *const *)objectives->items, objectives->count);
            if (from == objectives->count) from = read;
        }
        of_gradients[j] = from;
        of_flags[forcing->driven_count + j] = driven + from;
    }
    return MSS_OK;
}

static mss_status declare_forced(Forcing *forcing, const Segments *segments, ForcedRows rows,
                                 const Work *outer) {
    size_t driven = forcing->driven_count, read = forced_count(forcing) - driven, n = segments->n;
    size_t all = segments->model->parameter_count;
    SegmentWork part = segment_work(outer, "forcing/", segments_layout(segments), has_rows,
                                    &(ForcedGroup){forcing, (Segments *)segments, 0});
    const SegmentArray arrays[] = {
        {"b", SHAPE(driven, EACH_SEGMENT, n), forcing->drives, .unbounded = true, .spread = true,
         .order = rows.drives},
        {"g", SHAPE(read, EACH_SEGMENT, n), forcing->gradients, .unbounded = true, .spread = true,
         .order = rows.gradients},
        {"g0", SHAPE(read, EACH_SEGMENT, all), forcing->offsets, .unbounded = true, .spread = true,
         .order = rows.gradients},
        {"done", SHAPE(driven + read, EACH_GROUP), forcing->done, .limit = 1, .order = rows.flags}};
    for (size_t k = 0; k < sizeof arrays / sizeof *arrays; k++)
        declare_segment_array(&part, arrays[k]);
    dilations_declare(&forcing->dilations, segments, &part);
    return part.work.status;
}

mss_status forcing_declare(Forcing *forcing, const Segments *segments, const Work *outer) {
    ForcedRows rows = {0};
    bool begun = max_abs(forced_count(forcing) * segments->group_count, forcing->done) > 0;
    if (!work_has(outer, "forcing/done", begun)) return MSS_OK;
    SCOPED size_t *sources = new_array(2 * forced_count(forcing), sizeof *sources);
    if (!sources) return OUT_OF_MEMORY(outer->error);
    if (outer->resumed) TRY(find_rows(forcing, segments->model, outer, sources, &rows));
    return declare_forced(forcing, segments, rows, outer);
}
