#include "propagator/march.h"

#include "base/linalg.h"

/* Each costly replica must settle by itself, so there are few, unless one call takes them all. */
size_t march_width(const Propagator *p, Precision precision) {
    enum { FEW_REPLICAS = 2 };
    if (precision == SINGLE_PRECISION) return 0;
    return p->costly_calls && !p->dynamics.model->step_many ? FEW_REPLICAS : SMALLEST_GROUP;
}

mss_status march(const Propagator *p, Precision precision, size_t segments, double *states,
                 double *integrals, Error *error) {
    enum { LONGEST_CALL = 1 << 18 }; /* steps of a stepper, whose objectives are all in memory */
    size_t width = march_width(p, precision), size = width * p->dynamics.model->objective_count;
    size_t together = p->costly_calls ? size_max(LONGEST_CALL / p->steps, 1) : 1;
    const double *parameters[SMALLEST_GROUP];
    for (size_t i = 0; i < width; i++) parameters[i] = p->dynamics.parameters;
    double *gained = integrals ? new_doubles(size, 1) : NULL;
    mss_status status = integrals && !gained ? OUT_OF_MEMORY(error) : MSS_OK;
    for (size_t done = 0; status == MSS_OK && done < segments; done += together) {
        Propagator stretch = *p;
        stretch.duration *= (double)size_min(together, segments - done);
        status = p->type->advance(&stretch, width, parameters, states, gained, error);
        if (status == MSS_OK && integrals) add_scaled(size, 1, gained, integrals);
    }
    free(gained);
    return status;
}
