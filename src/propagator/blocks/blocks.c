/* States and vectors go into the lanes of blocks here, and come out again. */
#include "propagator/blocks/blocks.h"

#include "base/linalg.h"

/* What some sources make of a vector that starts at zero, on all the segments of a group. */
typedef struct {
    size_t count;
    size_t *sources; /* (count) parameters or objectives */
    double *vectors; /* (segments, count, N), and then an adjoint's sums (segments, count, P) */
} ForcedResponses;

typedef struct {
    Linearised base;
    Tape tape;
    ForcedResponses tangents, adjoints; /* those that tangent_in or adjoint_in has last needed */
} TapedGroup;

static void responses_free(ForcedResponses *responses) {
    free(responses->sources);
    free(responses->vectors);
    *responses = (ForcedResponses){0};
}

Propagator blocks_propagator(const PropagatorType *type, Dynamics dynamics, double duration,
                             const Control *control) {
    bool tangent = has_tangent(dynamics.model), both = tangent && has_adjoint(dynamics.model);
    return (Propagator){.type = type,
                        .dynamics = dynamics,
                        .control = control,
                        .n = dynamics.model->state_size,
                        .group_size = LANES,
                        .can = {.evaluate_rhs = true,
                                .exact_tangent = tangent,
                                .fast_adjoint = both,
                                .own_adjoint = both},
                        .duration = duration};
}

/* ---- States. */

/* How many of the next states can share a block, whose lanes have one set of parameters. */
static size_t count_alike(size_t count, const double *const *parameters) {
    size_t active = 1;
    while (active < count && active < LANES && parameters[active] == parameters[0]) active++;
    return active;
}

mss_status blocks_advance(const Propagator *p, size_t count, const double *const *parameters,
                          double *states, double *integrals, Error *error) {
    size_t n = p->n, objectives = p->dynamics.model->objective_count;
    SCOPED double *block = new_doubles(n + objectives, LANES);
    if (!block) return OUT_OF_MEMORY(error);
    double *sums = block + n * LANES;
    Propagator own = *p;
    for (size_t first = 0, active; first < count; first += active) {
        active = count_alike(count - first, parameters + first);
        own.dynamics.parameters = parameters[first];
        set_lanes(n, block, active, states + first * n);
        zero_doubles(sums, objectives * LANES);
        TRY(advance_block(&own, block, active, integrals ? sums : NULL, error));
        get_lanes(n, block, active, states + first * n);
        if (integrals) get_lanes(objectives, sums, active, integrals + first * objectives);
    }
    return MSS_OK;
}

void blocks_drop(Linearised *linearised) {
    TapedGroup *group = (TapedGroup *)linearised;
    tape_free(&group->tape);
    responses_free(&group->tangents);
    responses_free(&group->adjoints);
    free(linearised->ends);
    free(linearised);
}

static mss_status record(TapedGroup *group, const double *starts, Interiors interiors,
                         double *integrals, Error *error) {
    const Propagator *p = &group->base.propagator;
    size_t n = p->n, objectives = p->dynamics.model->objective_count, count = group->base.count;
    SCOPED double *block = new_blocks(1, n + objectives);
    if (!block) return OUT_OF_MEMORY(error);
    double *sums = integrals ? block + n * LANES : NULL;
    set_lanes(n, block, count, starts);
    TRY(tape_record(&group->tape, p, block, count, interiors, sums, error));
    get_lanes(n, group->tape.end, count, group->base.ends);
    group->base.propagator.can.single_sweeps = tape_allows_single(&group->tape);
    if (sums) get_lanes(objectives, sums, count, integrals);
    return MSS_OK;
}

mss_status blocks_linearise(const Propagator *p, size_t count, const double *starts,
                            Interiors interiors, double *integrals, Linearised **result,
                            Error *error) {
    *result = NULL;
    TapedGroup *group = new_array(1, sizeof *group);
    if (!group) return OUT_OF_MEMORY(error);
    group->base = (Linearised){*p, count, new_doubles(count, p->n), 1};
    mss_status status = group->base.ends ? record(group, starts, interiors, integrals, error)
                                         : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        *result = &group->base;
    else
        blocks_drop(&group->base);
    return status;
}

mss_status blocks_flow_directions(const Linearised *group, const FlowDirections *out,
                                  Error *error) {
    const Tape *tape = &((const TapedGroup *)group)->tape;
    size_t objectives = group->propagator.dynamics.model->objective_count;
    get_lanes(group->propagator.n, tape->direction, tape->active, out->directions);
    copy_doubles(out->speeds, tape->speed, tape->active);
    SCOPED_BY(evaluator_free) Evaluator e = {0};
    TRY(evaluator_init(&e, group->propagator.dynamics, tape->active, error));
    SCOPED double *values = new_blocks(1, objectives);
    if (!values) return OUT_OF_MEMORY(error);
    add_objectives(&e, tape->end, 1, values);
    get_lanes(objectives, values, tape->active, out->objectives);
    return MSS_OK;
}

/* ---- Vectors on all the segments. They are dealt out to tasks and to lanes, which never mix, so
 * the dealing changes no bit. */

typedef struct {
    const Tape *tape;
    bool backwards;
    size_t count;           /* vectors in each row */
    double *vectors;        /* (rows, count, N) */
    const size_t *forced;   /* (count) the parameter or the objective of each, or NULL */
    double *parameter_sums; /* (rows, count, P), or NULL */
    size_t rows;            /* one for each segment, unless: */
    const size_t *segment;  /* if not NULL, all rows follow this one */

    bool single;
    size_t per_block; /* vectors of one row; over 1 if the tape repeats its segments */
    size_t share;     /* vectors of one row in a task */
    size_t slices;    /* tasks among which the rows are divided */
} VectorPass;

/* The vectors and the rows of one task. */
typedef struct {
    size_t first, count, first_row, end_row;
} PassTask;

static void move_vectors(const VectorPass *pass, PassTask task, bool into_blocks, double *blocks) {
    size_t n = pass->tape->propagator->n;
    for (size_t k = 0; k < task.count; k++) {
        double *block = blocks + k / pass->per_block * n * LANES;
        for (size_t i = task.first_row; i < task.end_row; i++) {
            double *vector = pass->vectors + (i * pass->count + task.first + k) * n;
            size_t lane = k % pass->per_block * pass->rows + i;
            if (into_blocks)
                set_lane(n, block, lane, vector);
            else
                get_lane(n, block, lane, vector);
        }
    }
}

/* The blocks of sums are followed by room for one lane. */
static void add_sums(const VectorPass *pass, PassTask task, double *sum_blocks) {
    const Dynamics *dynamics = &pass->tape->propagator->dynamics;
    size_t length = dynamics->model->parameter_count;
    double *partials = sum_blocks + task.count * length * LANES;
    for (size_t i = task.first_row; i < task.end_row; i++)
        for (size_t k = 0; k < task.count; k++) {
            get_lane(length, sum_blocks + k * length * LANES, i, partials);
            add_total_derivatives(dynamics->ties, length, partials,
                                  pass->parameter_sums +
                                      (i * pass->count + task.first + k) * length);
        }
}

static mss_status run_task(void *context, size_t index, Error *error) {
    const VectorPass *pass = context;
    const Propagator *p = pass->tape->propagator;
    size_t slice = index % pass->slices, first = index / pass->slices * pass->share;
    PassTask task = {first, size_min(pass->share, pass->count - first),
                     slice * pass->rows / pass->slices, (slice + 1) * pass->rows / pass->slices};
    size_t count = ceil_div(task.count, pass->per_block);
    size_t sum_count = pass->parameter_sums ? p->dynamics.model->parameter_count : 0;
    double *blocks = new_zeros(count * LANES + 1, p->n + sum_count);
    if (!blocks) return OUT_OF_MEMORY(error);
    TapePass crossing = {.backwards = pass->backwards,
                         .count = count,
                         .blocks = blocks,
                         .forced = pass->forced ? pass->forced + first : NULL,
                         .parameter_sums =
                             pass->parameter_sums ? blocks + count * p->n * LANES : NULL,
                         .first_active = task.first_row,
                         .active = (pass->per_block - 1) * pass->rows + task.end_row,
                         .segment = pass->segment,
                         .single = pass->single};
    move_vectors(pass, task, true, blocks);
    rescale_blocks(p->dynamics.units, p->n, count, pass->backwards, blocks);
    mss_status status = tape_cross(pass->tape, &crossing, error);
    rescale_blocks(p->dynamics.units, p->n, count, !pass->backwards, blocks);
    move_vectors(pass, task, false, blocks);
    if (crossing.parameter_sums) add_sums(pass, task, crossing.parameter_sums);
    free(blocks);
    return status;
}

/* A model's block callback does eight lanes for the price of one, so a short group fills them with
 * further vectors. A plain one pays for each lane, so idle threads can take some of them. */
static mss_status carry(const Linearised *group, VectorPass pass, Error *error) {
    enum { USUAL_SHARE = 8, CACHED_ENTRIES = 4096, ENTRY_STEPS_PER_TASK = 8192 }; /* in blocks */
    const Propagator *p = &group->propagator;
    const mss_model *model = p->dynamics.model;
    pass.tape = &((const TapedGroup *)group)->tape;
    if (!pass.segment) pass.rows = group->count;
    bool by_blocks = pass.backwards ? model->adjoint_block : model->tangent_block;
    bool alike = !pass.forced && !pass.parameter_sums && !pass.segment;
    pass.per_block = by_blocks && model->rhs_block && alike ? LANES / pass.rows : 1;
    size_t worthwhile = ceil_div(ENTRY_STEPS_PER_TASK, p->n * pass.tape->steps);
    pass.single = alike && p->sweep_precision == SINGLE_PRECISION;
    size_t together = pass.single ? 2 * pass.per_block : pass.per_block;
    size_t even = ceil_div(pass.count, together * (size_t)p->control->threads);
    pass.share = together *
                 size_max(worthwhile, size_min(even, size_max(USUAL_SHARE, CACHED_ENTRIES / p->n)));
    size_t shares = ceil_div(pass.count, pass.share);
    if (!shares) return MSS_OK;
    pass.slices =
        by_blocks || pass.segment ? 1 : size_min(ceil_div(group->wanted_tasks, shares), pass.rows);
    return parallel_for(p->control, shares * pass.slices, run_task, &pass, error);
}

mss_status blocks_tangent(const Linearised *group, size_t count, double *vectors,
                          const size_t *parameters, Error *error) {
    return carry(group, (VectorPass){.count = count, .vectors = vectors, .forced = parameters},
                 error);
}

mss_status blocks_adjoint(const Linearised *group, size_t count, double *vectors,
                          AdjointSources sources, Error *error) {
    return carry(group,
                 (VectorPass){.backwards = true,
                              .count = count,
                              .vectors = vectors,
                              .forced = sources.objectives,
                              .parameter_sums = sources.parameter_sums},
                 error);
}

/* ---- Many vectors on one segment. The segment is put into every lane, so that they share blocks.
 * The lanes of a block are forced alike, but the equations are linear. So all the vectors go
 * unforced, and what the sources add is found apart, for all the group's segments at once. */

static double *sums_of(const TapedGroup *group, const ForcedResponses *r) {
    return r->vectors + group->base.count * r->count * group->base.propagator.n;
}

/* The responses to those of `count` sources that are not UNFORCED. NULL stands for 0, 1, 2 ... */
static mss_status find_responses(TapedGroup *group, bool backwards, size_t count,
                                 const size_t *sources, Error *error) {
    const mss_model *model = group->base.propagator.dynamics.model;
    ForcedResponses *kept = backwards ? &group->adjoints : &group->tangents;
    SCOPED_BY(responses_free) ForcedResponses r = {.sources = new_array(count, sizeof(size_t))};
    if (!r.sources) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < count; k++)
        if (!sources || sources[k] != UNFORCED) r.sources[r.count++] = sources ? sources[k] : k;
    if (!r.count ||
        (r.count == kept->count && memcmp(r.sources, kept->sources, r.count * sizeof(size_t)) == 0))
        return MSS_OK;
    responses_free(kept);
    r.vectors = new_zeros(group->base.count * r.count,
                          model->state_size + (backwards ? model->parameter_count : 0));
    if (!r.vectors) return OUT_OF_MEMORY(error);
    AdjointSources terms = {r.sources, sums_of(group, &r)};
    TRY(backwards ? blocks_adjoint(&group->base, r.count, r.vectors, terms, error)
                  : blocks_tangent(&group->base, r.count, r.vectors, r.sources, error));
    *kept = r, r = (ForcedResponses){0};
    return MSS_OK;
}

/* Vector k goes into lane k % LANES of block k / LANES. sums (count, P) may be NULL. */
static mss_status carry_unforced(const TapedGroup *group, bool backwards, size_t segment,
                                 size_t count, double *vectors, double *sums, Error *error) {
    size_t n = group->base.propagator.n, blocks = ceil_div(count, LANES);
    size_t all = sums ? group->base.propagator.dynamics.model->parameter_count : 0;
    SCOPED double *spread = new_zeros(LANES * blocks, n + all);
    if (!spread) return OUT_OF_MEMORY(error);
    VectorPass pass = {.backwards = backwards,
                       .count = blocks,
                       .vectors = spread,
                       .parameter_sums = sums ? spread + LANES * blocks * n : NULL,
                       .rows = size_max(size_min(count, LANES), segment + 1),
                       .segment = &segment};
    for (size_t k = 0; k < count; k++)
        copy_doubles(spread + (k % LANES * blocks + k / LANES) * n, vectors + k * n, n);
    TRY(carry(&group->base, pass, error));
    for (size_t k = 0; k < count; k++) {
        size_t place = k % LANES * blocks + k / LANES;
        copy_doubles(vectors + k * n, spread + place * n, n);
        if (sums) add_scaled(all, 1, pass.parameter_sums + place * all, sums + k * all);
    }
    return MSS_OK;
}

static mss_status carry_in(TapedGroup *group, bool backwards, size_t segment, size_t count,
                           double *vectors, const size_t *sources, double *sums, Error *error) {
    const mss_model *model = group->base.propagator.dynamics.model;
    const ForcedResponses *r = backwards ? &group->adjoints : &group->tangents;
    size_t n = model->state_size, all = model->parameter_count;
    if (sources) TRY(find_responses(group, backwards, count, sources, error));
    TRY(tape_separate(&group->tape, error));
    TRY(carry_unforced(group, backwards, segment, count, vectors, sums, error));
    for (size_t k = 0, row = segment * r->count; sources && k < count; k++) {
        if (sources[k] == UNFORCED) continue;
        add_scaled(n, 1, r->vectors + row * n, vectors + k * n);
        if (sums) add_scaled(all, 1, sums_of(group, r) + row * all, sums + k * all);
        row++;
    }
    return MSS_OK;
}

/* One adjoint for each objective serves any number of tangents. */
static mss_status integrals_by_adjoints(TapedGroup *group, size_t segment, size_t count,
                                        const double *vectors, const size_t *parameters,
                                        double *integrals, Error *error) {
    const mss_model *model = group->base.propagator.dynamics.model;
    size_t n = model->state_size, all = model->objective_count;
    TRY(find_responses(group, true, all, NULL, error));
    const double *by_parameter =
        sums_of(group, &group->adjoints) + segment * all * model->parameter_count;
    multiply(A_BT, count, all, n, 1, vectors, group->adjoints.vectors + segment * all * n, 0,
             integrals);
    for (size_t k = 0; parameters && k < count * all; k++)
        if (parameters[k / all] != UNFORCED)
            integrals[k] += by_parameter[k % all * model->parameter_count + parameters[k / all]];
    return MSS_OK;
}

static mss_status integral_by_difference(const Linearised *group, size_t segment,
                                         const double *vector, size_t parameter, double *integrals,
                                         Error *error) {
    static const double SHARE = 1e-5;
    const Propagator *p = &group->propagator;
    size_t n = p->n, count = p->dynamics.model->parameter_count,
           all = p->dynamics.model->objective_count;
    SCOPED double *memory = new_doubles(2, n + count + all);
    if (!memory) return OUT_OF_MEMORY(error);
    double *values = memory + 2 * n, *sums = values + 2 * count;
    const double *parameters[2] = {values, values + count};
    for (size_t side = 0; side < 2; side++)
        get_lane(n, ((const TapedGroup *)group)->tape.states, segment, memory + side * n);
    double step = tangent_step(p->dynamics, SHARE, memory, vector, parameter);
    for (size_t side = 0; side < 2; side++) {
        copy_doubles(values + side * count, p->dynamics.parameters, count);
        move_along(p->dynamics, side ? step : -step, vector, parameter, memory + side * n,
                   values + side * count);
    }
    if (parameter == UNFORCED) parameters[1] = parameters[0];
    TRY(blocks_advance(p, 2, parameters, memory, sums, error));
    for (size_t j = 0; j < all; j++) integrals[j] = (sums[all + j] - sums[j]) / (2 * step);
    return MSS_OK;
}

static mss_status find_integrals(Linearised *group, size_t segment, size_t count,
                                 const double *vectors, const size_t *parameters, double *integrals,
                                 Error *error) {
    const Propagator *p = &group->propagator;
    const mss_model *model = p->dynamics.model;
    if (p->can.fast_adjoint)
        return integrals_by_adjoints((TapedGroup *)group, segment, count, vectors, parameters,
                                     integrals, error);
    for (size_t k = 0; k < count; k++)
        TRY(integral_by_difference(group, segment, vectors + k * p->n,
                                   parameters ? parameters[k] : UNFORCED,
                                   integrals + k * model->objective_count, error));
    return MSS_OK;
}

mss_status blocks_tangent_in(Linearised *group, size_t segment, size_t count, double *vectors,
                             const size_t *parameters, double *integrals, Error *error) {
    if (integrals)
        TRY(find_integrals(group, segment, count, vectors, parameters, integrals, error));
    return carry_in((TapedGroup *)group, false, segment, count, vectors, parameters, NULL, error);
}

mss_status blocks_adjoint_in(Linearised *group, size_t segment, size_t count, double *vectors,
                             AdjointSources sources, Error *error) {
    return carry_in((TapedGroup *)group, true, segment, count, vectors, sources.objectives,
                    sources.parameter_sums, error);
}
