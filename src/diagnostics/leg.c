#include "diagnostics/lyapunov.h"

#include "attractor/replicas.h"
#include "attractor/steps.h"

typedef struct {
    TangentBatch batch;
    double mismatch; /* of the last attempt */
    size_t steps;
} LegAttempt;

/* Those that stay in the cache are quicker to read than to compute again. */
static Interiors interiors_for(const Propagator *p) {
    static const double CACHE_BYTES = 1e6;
    return p->type->cost(p, KEEP_INTERIORS).held_bytes < CACHE_BYTES ? KEEP_INTERIORS
                                                                     : RECOMPUTE_INTERIORS;
}

/* A rare stretch of the attractor may need finer steps, so each leg is set beside one of twice as
 * many. The states go on from that one, and so keep far better to what the motion conserves. */
static mss_status attempt_leg(void *context, const Propagator *p, bool *served, Error *error) {
    LegAttempt *crossing = context;
    TangentBatch t = crossing->batch;
    const double *parameters[BATCH_SIZE];
    Propagator finer = *p;
    finer.steps *= 2;
    for (size_t i = 0; i < t.count; i++) parameters[i] = p->dynamics.parameters;
    copy_doubles(t.ends, t.states, t.count * p->n);
    TRY(p->type->advance(&finer, t.count, parameters, t.ends, NULL, error));
    Linearised *group;
    TRY(p->type->linearise(p, t.count, t.states, interiors_for(p), NULL, &group, error));
    double coarser = crossing->mismatch;
    crossing->mismatch = mismatch(p, t.count, group->ends, t.ends);
    crossing->steps = p->steps;
    *served = steps_suffice(p, crossing->mismatch, coarser);
    mss_status status =
        *served ? p->type->tangent(group, t.tangent_count, t.tangents, NULL, error) : MSS_OK;
    linearised_drop(group);
    if (status != MSS_OK || !*served) return status;
    if (t.twins)
        TRY(advance_with_tangents(&finer, t.count, t.states, t.tangent_count, t.twins, error));
    copy_doubles(t.states, t.ends, t.count * p->n);
    return MSS_OK;
}

mss_status cross_leg(const Propagator *leg, TangentBatch batch, size_t *steps, Error *error) {
    LegAttempt crossing = {batch, INFINITY, leg->steps};
    bool served = true;
    if (!has_step_choice(leg))
        TRY(advance_with_tangents(leg, batch.count, batch.states, batch.tangent_count,
                                  batch.tangents, error));
    else
        TRY(double_steps_until_served(leg, attempt_leg, &crossing, &served, error));
    if (steps) *steps = crossing.steps;
    return served ? MSS_OK : FAIL(error, MSS_FAILED, REPLICA_BLOWS_UP);
}
