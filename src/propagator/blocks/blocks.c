/* Plain arrays go into the lanes of blocks here, and come out again. */
#include "propagator/blocks/blocks.h"

#include "propagator/blocks/taped_group.h"
#include "propagator/blocks/units.h"

static Flow flow_of(const Propagator *p) {
    return (Flow){p->dynamics,
                  (const SchemeCode *)p->scheme,
                  p->prepared,
                  p->duration,
                  p->discrete ? (size_t)p->duration : p->steps,
                  p->control};
}

Cost blocks_cost(const Propagator *p, Interiors interiors) {
    static const double STEP_OVERHEAD = 6; /* in variables */
    Flow flow = flow_of(p);
    double plain_penalty = p->dynamics.model->rhs_block ? 1 : 2 * LANES;
    return (Cost){((double)p->n + STEP_OVERHEAD) * (double)p->steps * p->scheme->cost *
                          plain_penalty +
                      (double)p->steps * solve_work(&flow),
                  tape_bytes(&flow, interiors == KEEP_INTERIORS),
                  replay_bytes(&flow, interiors == KEEP_INTERIORS)};
}

/* How many of the next states can share a block, whose lanes have one set of parameters. */
static size_t block_fellows(size_t count, const double *const *parameters) {
    size_t active = 1;
    while (active < size_min(count, LANES) && parameters[active] == parameters[0]) active++;
    return active;
}

mss_status blocks_advance(const Propagator *p, size_t count, const double *const *parameters,
                          double *states, double *integrals, Error *error) {
    size_t n = p->n, objectives = p->dynamics.model->objective_count;
    double *block = new_doubles(n + objectives, LANES);
    if (!block) return OUT_OF_MEMORY(error);
    double *sums = block + n * LANES;
    Flow flow = flow_of(p);
    mss_status status = MSS_OK;
    for (size_t first = 0, active; status == MSS_OK && first < count; first += active) {
        active = block_fellows(count - first, parameters + first);
        flow.dynamics.parameters = parameters[first];
        set_lanes(n, block, active, states + first * n);
        zero_doubles(sums, objectives * LANES);
        status = flow_advance(&flow, block, active, integrals ? sums : NULL, error);
        get_lanes(n, block, active, states + first * n);
        if (integrals) get_lanes(objectives, sums, active, integrals + first * objectives);
    }
    free(block);
    return status;
}

void blocks_drop(Linearised *linearised) {
    tape_free(&((TapedGroup *)linearised)->tape);
    responses_free(&((TapedGroup *)linearised)->tangents);
    responses_free(&((TapedGroup *)linearised)->adjoints);
    free(linearised->ends);
    free(linearised);
}

static mss_status record(TapedGroup *group, const double *starts, bool whole, double *integrals,
                         Error *error) {
    const Propagator *p = &group->base.propagator;
    size_t n = p->n, objectives = p->dynamics.model->objective_count, count = group->base.count;
    double *block = new_blocks(1, n + objectives);
    if (!block) return OUT_OF_MEMORY(error);
    double *sums = integrals ? block + n * LANES : NULL;
    Flow flow = flow_of(p);
    set_lanes(n, block, count, starts);
    mss_status status = tape_record(&group->tape, &flow, block, count, whole, sums, error);
    if (status == MSS_OK) get_lanes(n, group->tape.end, count, group->base.ends);
    if (sums) get_lanes(objectives, sums, count, integrals);
    free(block);
    return status;
}

mss_status blocks_linearise(const Propagator *p, size_t count, const double *starts,
                            Interiors interiors, double *integrals, Linearised **result,
                            Error *error) {
    *result = NULL;
    TapedGroup *group = new_array(1, sizeof *group);
    if (!group) return OUT_OF_MEMORY(error);
    group->base = (Linearised){*p, count, new_doubles(count, p->n)};
    mss_status status = group->base.ends
                            ? record(group, starts, interiors == KEEP_INTERIORS, integrals, error)
                            : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        *result = &group->base;
    else
        blocks_drop(&group->base);
    return status;
}

/* Vectors on their way along a tape, each of which becomes one block. */
typedef struct {
    const Tape *tape;
    bool backwards;
    size_t count, share; /* vectors in all, and for one thread */
    double *vectors;
    const size_t *forced; /* the parameter or the objective of each, or NULL */
    double *parameter_sums;
} Passage;

/* The blocks of a share are followed by their sums, each this long. */
static size_t sum_length(const Passage *passage) {
    return passage->parameter_sums ? passage->tape->flow.dynamics.model->parameter_count : 0;
}

static mss_status carry_share(void *context, size_t share, Error *error) {
    const Passage *passage = context;
    const Tape *tape = passage->tape;
    size_t n = tape->flow.dynamics.model->state_size, sums = sum_length(passage);
    size_t first = share * passage->share, count = size_min(passage->share, passage->count - first);
    double *blocks = new_doubles(count * LANES + 1, n + sums);
    if (!blocks) return OUT_OF_MEMORY(error);
    double *vectors = passage->vectors + first * n;
    double *sum_blocks = passage->parameter_sums ? blocks + count * n * LANES : NULL;
    const size_t *forced = passage->forced ? passage->forced + first : NULL;
    rows_to_lanes(count * n, tape->active, vectors, passage->count * n, blocks);
    if (sum_blocks) zero_doubles(sum_blocks, count * sums * LANES);
    rescale_blocks(tape->flow.dynamics.units, n, count, passage->backwards, blocks);
    mss_status status = passage->backwards
                            ? tape_adjoint(tape, count, blocks, forced, sum_blocks, error)
                            : tape_tangent(tape, count, blocks, forced, error);
    rescale_blocks(tape->flow.dynamics.units, n, count, !passage->backwards, blocks);
    lanes_to_rows(count * n, tape->active, blocks, vectors, passage->count * n);
    double *partials = blocks + count * (n + sums) * LANES;
    for (size_t k = 0; sum_blocks && k < count * tape->active; k++) {
        size_t j = k % count, lane = k / count;
        get_lane(sums, sum_blocks + j * sums * LANES, lane, partials);
        add_total_derivatives(tape->flow.dynamics.ties, sums, partials,
                              passage->parameter_sums + (lane * passage->count + first + j) * sums);
    }
    free(blocks);
    return status;
}

static mss_status carry(Passage passage, Error *error) {
    enum { LARGEST_SHARE = 8, ENTRY_STEPS_PER_TASK = 8192 };
    const Flow *flow = &passage.tape->flow;
    size_t worthwhile =
        ceil_div(ENTRY_STEPS_PER_TASK, flow->dynamics.model->state_size * flow->steps);
    size_t even = ceil_div(passage.count, (size_t)flow->control->threads);
    passage.share = size_max(worthwhile, size_min(even, LARGEST_SHARE));
    return parallel_for(flow->control, ceil_div(passage.count, passage.share), carry_share,
                        &passage, error);
}

static const Tape *tape_of(const Linearised *group) {
    return &((const TapedGroup *)group)->tape;
}

mss_status blocks_tangent(const Linearised *group, size_t count, double *vectors,
                          const size_t *parameters, Error *error) {
    return carry((Passage){tape_of(group), false, count, 0, vectors, parameters, NULL}, error);
}

mss_status blocks_adjoint(const Linearised *group, size_t count, double *vectors,
                          AdjointSources sources, Error *error) {
    return carry((Passage){tape_of(group), true, count, 0, vectors, sources.objectives,
                           sources.parameter_sums},
                 error);
}

mss_status blocks_neutral(const Linearised *group, const Neutral *out, Error *error) {
    const Tape *tape = tape_of(group);
    size_t objectives = tape->flow.dynamics.model->objective_count;
    get_lanes(group->propagator.n, tape->direction, tape->active, out->directions);
    copy_doubles(out->speeds, tape->speed, tape->active);
    Evaluator e;
    TRY(evaluator_init(&e, tape->flow.dynamics, tape->active, error));
    double *values = new_blocks(1, objectives);
    mss_status status = values ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK) {
        add_objectives(&e, tape->end, 1, values);
        get_lanes(objectives, values, tape->active, out->objectives);
    }
    free(values);
    evaluator_free(&e);
    return status;
}
