#include "run/stages/stored_steps.h"

void save_steps(const Propagator *p, StepPaths paths, Record *record) {
    record_integer(record, paths.steps, p->steps);
    if (p->scheme->implicit)
        record_view(record, paths.reference, ENTRY_REALS, SHAPE(p->n), p->reference);
}

mss_status load_steps(const Attractor *attractor, const Scheme *scheme, StepPaths paths,
                      const Reuse *r, Propagator *p) {
    size_t steps;
    const double *reference = NULL;
    TRY(record_get_integer(r->record, paths.steps, MAX_STEPS, &steps, r->error));
    if (steps < fewest_steps(&attractor->propagator)) return DAMAGED(r->error, paths.steps);
    if (scheme->implicit != reuse_has(r, paths.reference))
        return DAMAGED(r->error, paths.reference);
    if (scheme->implicit)
        TRY(reuse_view(r, paths.reference, SHAPE(attractor->propagator.n), &reference));
    return discretise(&attractor->propagator, scheme, steps, reference, p, r->error);
}
