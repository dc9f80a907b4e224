/* Many vectors on one segment. The segment is put into every lane, so that they share blocks.
 * The lanes of a block are forced alike, but the equations are linear. So all the vectors go
 * unforced, and what the sources add is found apart, for all the group's segments at once. */
#include "base/linalg.h"
#include "propagator/blocks/blocks.h"
#include "propagator/blocks/taped_group.h"

void responses_free(Responses *responses) {
    free(responses->sources);
    free(responses->vectors);
    *responses = (Responses){0};
}

static double *sums_of(const TapedGroup *group, const Responses *r) {
    return r->vectors + group->base.count * r->count * group->base.propagator.n;
}

/* To those of `count` sources that are not UNFORCED. If sources is NULL, they are 0, 1, 2 and so
 * on. */
static mss_status find_responses(TapedGroup *group, bool backwards, size_t count,
                                 const size_t *sources, Error *error) {
    const mss_model *model = group->base.propagator.dynamics.model;
    Responses *kept = backwards ? &group->adjoints : &group->tangents;
    Responses r = {.sources = new_array(count, sizeof(size_t))};
    if (!r.sources) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < count; k++)
        if (!sources || sources[k] != UNFORCED) r.sources[r.count++] = sources ? sources[k] : k;
    if (!r.count || (r.count == kept->count &&
                     memcmp(r.sources, kept->sources, r.count * sizeof(size_t)) == 0)) {
        responses_free(&r);
        return MSS_OK;
    }
    responses_free(kept);
    r.vectors = new_zeros(group->base.count * r.count,
                          model->state_size + (backwards ? model->parameter_count : 0));
    mss_status status = !r.vectors ? OUT_OF_MEMORY(error)
                        : backwards
                            ? blocks_adjoint(&group->base, r.count, r.vectors,
                                             (AdjointSources){r.sources, sums_of(group, &r)}, error)
                            : blocks_tangent(&group->base, r.count, r.vectors, r.sources, error);
    if (status == MSS_OK)
        *kept = r;
    else
        responses_free(&r);
    return status;
}

/* Vector k goes into lane k % LANES of block k / LANES. sums (count, P) may be NULL. */
static mss_status carry_unforced(const TapedGroup *group, bool backwards, size_t segment,
                                 size_t count, double *vectors, double *sums, Error *error) {
    size_t n = group->base.propagator.n, blocks = ceil_div(count, LANES);
    size_t all = sums ? group->base.propagator.dynamics.model->parameter_count : 0;
    TapedGroup view = *group;
    view.tape.one_segment = true, view.tape.lane = segment;
    view.tape.active = size_max(size_min(count, LANES), segment + 1);
    double *spread = new_zeros(LANES * blocks, n + all);
    if (!spread) return OUT_OF_MEMORY(error);
    AdjointSources sources = {NULL, sums ? spread + LANES * blocks * n : NULL};
    for (size_t k = 0; k < count; k++)
        copy_doubles(spread + (k % LANES * blocks + k / LANES) * n, vectors + k * n, n);
    mss_status status = backwards ? blocks_adjoint(&view.base, blocks, spread, sources, error)
                                  : blocks_tangent(&view.base, blocks, spread, NULL, error);
    for (size_t k = 0; status == MSS_OK && k < count; k++) {
        size_t place = k % LANES * blocks + k / LANES;
        copy_doubles(vectors + k * n, spread + place * n, n);
        if (sums) add_scaled(all, 1, sources.parameter_sums + place * all, sums + k * all);
    }
    free(spread);
    return status;
}

static mss_status carry_in(TapedGroup *group, bool backwards, size_t segment, size_t count,
                           double *vectors, const size_t *sources, double *sums, Error *error) {
    const mss_model *model = group->base.propagator.dynamics.model;
    const Responses *r = backwards ? &group->adjoints : &group->tangents;
    size_t n = model->state_size, all = model->parameter_count;
    if (sources) TRY(find_responses(group, backwards, count, sources, error));
    TRY(tape_take_apart(&group->tape, error));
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

/* memory is (2, N + P + all objectives). */
static mss_status integral_by_difference(const Linearised *group, size_t segment,
                                         const double *vector, size_t parameter, double *memory,
                                         double *integrals, Error *error) {
    static const double SHARE = 1e-5;
    const Propagator *p = &group->propagator;
    size_t n = p->n, count = p->dynamics.model->parameter_count,
           all = p->dynamics.model->objective_count;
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
    double *memory = new_doubles(2, p->n + model->parameter_count + model->objective_count);
    mss_status status = memory ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t k = 0; status == MSS_OK && k < count; k++)
        status = integral_by_difference(group, segment, vectors + k * p->n,
                                        parameters ? parameters[k] : UNFORCED, memory,
                                        integrals + k * model->objective_count, error);
    free(memory);
    return status;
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
