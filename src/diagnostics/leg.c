#include "diagnostics/leg.h"

#include "attractor/steps.h"
#include "base/linalg.h"

typedef struct {
    TangentBatch batch;
    double mismatch; /* of the last attempt */
    size_t steps;
} Crossing;

/* A rare stretch of the attractor may need finer steps, so each leg is set beside one of twice as
 * many. The states go on from that one, and so keep far better to what the motion conserves. */
static mss_status attempt_leg(void *context, const Propagator *p, bool *served, Error *error) {
    Crossing *crossing = context;
    TangentBatch t = crossing->batch;
    const double *parameters[BATCH_SIZE];
    Propagator finer = *p;
    finer.steps *= 2;
    for (size_t i = 0; i < t.count; i++) parameters[i] = p->dynamics.parameters;
    copy_doubles(t.ends, t.states, t.count * p->n);
    TRY(p->type->advance(&finer, t.count, parameters, t.ends, NULL, error));
    Linearised *group;
    TRY(p->type->linearise(p, t.count, t.states, RECOMPUTE_INTERIORS, NULL, &group, error));
    double coarser = crossing->mismatch;
    crossing->mismatch = mismatch(p, t.count, group->ends, t.ends);
    crossing->steps = p->steps;
    *served = steps_suffice(p, crossing->mismatch, coarser);
    mss_status status = MSS_OK;
    if (*served) {
        status = p->type->tangent(group, t.tangent_count, t.tangents, NULL, error);
        copy_doubles(t.states, t.ends, t.count * p->n);
    }
    linearised_drop(group);
    return status;
}

mss_status cross_leg(const Propagator *leg, TangentBatch batch, size_t *steps, Error *error) {
    Crossing crossing = {batch, INFINITY, leg->steps};
    bool served = true;
    if (leg->tick > 0) /* its steps cannot be refined */
        TRY(advance_with_tangents(leg, batch.count, batch.states, batch.tangent_count,
                                  batch.tangents, error));
    else
        TRY(double_steps_until_served(leg, attempt_leg, &crossing, &served, error));
    if (steps) *steps = crossing.steps;
    return served ? MSS_OK : FAIL(error, MSS_FAILED, REPLICA_BLOWS_UP);
}
