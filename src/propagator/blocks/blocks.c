/* States go into the lanes of blocks here, and come out again. */
#include "propagator/blocks/blocks.h"

#include "propagator/blocks/taped_group.h"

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
    group->base = (Linearised){*p, count, new_doubles(count, p->n), 1};
    mss_status status = group->base.ends
                            ? record(group, starts, interiors == KEEP_INTERIORS, integrals, error)
                            : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        *result = &group->base;
    else
        blocks_drop(&group->base);
    return status;
}

mss_status blocks_neutral(const Linearised *group, const FlowDirections *out, Error *error) {
    const Tape *tape = &((const TapedGroup *)group)->tape;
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
