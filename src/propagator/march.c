#include "propagator/march.h"

#include "base/lanes.h"
#include "base/linalg.h"
#include "propagator/march_lanes.h"

static bool stays_in_lanes(const Propagator *p) {
    return p->can.evaluate_rhs && !p->can.only_adaptive && !p->scheme->implicit;
}

/* A stage of a tiny system must wait for the one before it, and other blocks fill that time. */
static size_t block_count(const Propagator *p) {
    enum { TINY = 6, SMALL = 12 };
    return !p->dynamics.model->rhs_block || p->n > SMALL ? 1 : p->n > TINY ? 2 : 4;
}

/* Each costly replica must settle by itself, so there are few. */
size_t march_width(const Propagator *p, Precision precision) {
    enum { FEW_REPLICAS = 2 };
    if (precision == SINGLE_PRECISION)
        return stays_in_lanes(p) && p->dynamics.marching.rhs ? block_count(p) * SINGLE_LANES : 0;
    if (stays_in_lanes(p)) return block_count(p) * LANES;
    return p->costly_calls ? FEW_REPLICAS : SMALLEST_GROUP;
}

size_t segments_in_call(const Propagator *p) {
    enum { LONGEST_CALL = 1 << 18 }; /* steps of a stepper, whose objectives are all in memory */
    return p->costly_calls ? size_max(LONGEST_CALL / p->steps, 1) : 1;
}

static mss_status march_by_advancing(const Propagator *p, size_t segments, double *states,
                                     double *integrals, Error *error) {
    size_t width = march_width(p, DOUBLE_PRECISION),
           size = width * p->dynamics.model->objective_count;
    size_t together = segments_in_call(p);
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

mss_status march(const Propagator *p, Precision precision, size_t segments, double *states,
                 double *integrals, Error *error) {
    if (!stays_in_lanes(p)) return march_by_advancing(p, segments, states, integrals, error);
    Isa isa = isa_best();
    return ISA_SELECT(march_lanes, isa)(p, precision == SINGLE_PRECISION, block_count(p), segments,
                                        states, integrals, error);
}

/* ---- The cost, as measured on one core of 2025. */

/* To move an entry of a block through a stage, which depends on the cache that holds them all. */
static double entry_seconds(double n) {
    return n <= 180 ? 0.55e-9 : n <= 4000 ? 1.25e-9 : n <= 30000 ? 2.3e-9 : 3.4e-9;
}

/* A stage of a block takes as long in both precisions, but single precision makes fewer passes.
 * Loads and arithmetic overlap. Without a grid, no loop keeps the constants in registers. */
double tuned_march_seconds(const Propagator *p, Precision precision, double operations) {
    static const double CALL_SECONDS = 3e-9, LATENCY_SECONDS = 1.5e-9;
    if (!stays_in_lanes(p) || !p->dynamics.model->rhs_block) return 0;
    bool single = precision == SINGLE_PRECISION, grid = p->dynamics.model->grid_fields;
    double n = (double)p->n, lanes = single ? SINGLE_LANES : LANES;
    if (operations == 0) operations = (grid ? 10 : 4) * n;
    double moving = entry_seconds(n) * n * (!single ? 1 : p->discrete ? 0.65 : 0.85);
    double computing = operations * (grid ? 0.06e-9 : 0.08e-9);
    double stage =
        hypot(moving, computing) + (p->dynamics.marching.steps[precision] ? 0 : CALL_SECONDS);
    stage = fmax(stage, LATENCY_SECONDS);
    double stages = p->discrete ? p->duration : 4 * (double)p->steps;
    return stage * stages * (double)march_width(p, precision) / lanes;
}
