/* The fixed steps of a propagator in a file: their count, and the reference of an implicit scheme.
 */
#ifndef MSS_RUN_STAGES_STORED_STEPS_H
#define MSS_RUN_STAGES_STORED_STEPS_H

#include "run/run.h"

typedef struct {
    const char *steps, *reference;
} StepPaths;

static inline size_t fewest_steps(const Propagator *p) {
    return p->tick > 0 ? 1 : MIN_STEPS;
}

void save_steps(const Propagator *p, StepPaths paths, Record *record);

/* Makes *p, for propagator_free, from the attractor's propagator. */
mss_status load_steps(const Attractor *attractor, const Scheme *scheme, StepPaths paths,
                      const Reuse *r, Propagator *p);

#endif
