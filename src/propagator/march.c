#include "propagator/march.h"

#include "base/lanes.h"
#include "base/linalg.h"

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
    if (p->modal_steps > 0) return precision == SINGLE_PRECISION ? SINGLE_LANES : LANES;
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

static size_t steps_on_modes(const Propagator *p) {
    return (size_t)ceil(p->modal_steps * (double)p->steps);
}

static mss_status march_on_modes(const Propagator *p, Precision precision, size_t segments,
                                 double *states, double *integrals, Error *error) {
    Isa isa = isa_best();
    size_t each = steps_on_modes(p);
    return (precision == SINGLE_PRECISION ? ISA_SELECT(march_modes_single, isa)
                                          : ISA_SELECT(march_modes_double, isa))(
        p, segments * each, p->duration / (double)each, states, integrals, error);
}

/* The modes may be stiff in more than their own linear part, or some may be left out that have not
 * died away. So steps on them count only if they end near those on the nodes. The gap is measured
 * against the distances between the states, which no offset changes. */
mss_status fit_modal_steps(Propagator *p, const double *samples, bool may_lengthen, Error *error) {
    static const double FEWEST = 1.0 / 64, MOST = 4, GROWTH = 1.2, LARGEST_GAP = 2e-3;
    static const double MARGIN = 1.3; /* for states that are faster than the samples */
    p->modal_steps = 0;
    if (!p->dynamics.marching.modal.linear || p->can.only_adaptive) return MSS_OK;
    size_t size = SMALLEST_GROUP * p->n;
    const double *parameters[SMALLEST_GROUP];
    for (size_t i = 0; i < SMALLEST_GROUP; i++) parameters[i] = p->dynamics.parameters;
    double *wanted = new_doubles(2, size), *found = wanted + size, spread = 0;
    if (!wanted) return OUT_OF_MEMORY(error);
    copy_doubles(wanted, samples, size);
    Propagator trial = *p;
    trial.steps *= 2;
    mss_status status = p->type->advance(&trial, SMALLEST_GROUP, parameters, wanted, NULL, error);
    for (size_t i = 1; i < SMALLEST_GROUP; i++)
        spread += squared_distance(p->n, wanted, wanted + i * p->n) / 2;
    trial.steps = p->steps;
    trial.modal_steps = may_lengthen ? fmax(FEWEST, MIN_STEPS / (double)p->steps) : 1;
    while (status == MSS_OK && p->modal_steps == 0 && trial.modal_steps <= MOST) {
        copy_doubles(found, samples, size);
        status = march_on_modes(&trial, DOUBLE_PRECISION, 1, found, NULL, error);
        if (distance(size, found, wanted) < LARGEST_GAP * sqrt(spread))
            p->modal_steps = MARGIN * trial.modal_steps;
        trial.modal_steps *= GROWTH;
    }
    free(wanted);
    return status;
}

mss_status march(const Propagator *p, Precision precision, size_t segments, double *states,
                 double *integrals, Error *error) {
    if (p->modal_steps > 0) return march_on_modes(p, precision, segments, states, integrals, error);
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
static double tuned_march_seconds(const Propagator *p, Precision precision, double operations) {
    static const double CALL_SECONDS = 3e-9, LATENCY_SECONDS = 1.5e-9, SECONDS_ON_GRID = 0.06e-9;
    /* On the modes a stage needs about half of the operations that it does on the nodes. */
    if (p->modal_steps > 0) return 4 * (double)steps_on_modes(p) * operations / 2 * SECONDS_ON_GRID;
    if (!stays_in_lanes(p) || !p->dynamics.model->rhs_block) return 0;
    bool single = precision == SINGLE_PRECISION, grid = p->dynamics.model->grid_fields;
    double n = (double)p->n, lanes = single ? SINGLE_LANES : LANES;
    if (operations == 0) operations = (grid ? 10 : 4) * n;
    double moving = entry_seconds(n) * n * (!single ? 1 : p->discrete ? 0.65 : 0.85);
    double computing = operations * (grid ? SECONDS_ON_GRID : 0.08e-9);
    double stage =
        hypot(moving, computing) + (p->dynamics.marching.steps[precision] ? 0 : CALL_SECONDS);
    stage = fmax(stage, LATENCY_SECONDS);
    /* A kick, and the objectives at every stage. */
    if (p->dynamics.kicks)
        stage += moving + CALL_SECONDS * (p->discrete || p->dynamics.multiplicative ? 2 : 0.5);
    double stages = p->discrete ? p->duration : 4 * (double)p->steps;
    return stage * stages * (double)march_width(p, precision) / lanes;
}

/* The count above is 0 unless a model's block callbacks march in their lanes. */
double march_seconds(const Propagator *p, Precision precision, const Model *model) {
    static const double SECONDS_OF_WORK = 6e-9, SECONDS_OF_OPERATION = 0.3e-9; /* in a step */
    double tuned = tuned_march_seconds(p, precision, model->operations);
    if (tuned > 0) return tuned;
    double n = (double)p->n, groups = (double)march_width(p, precision) / (double)p->group_size;
    double work = p->type->cost(p, RECOMPUTE_INTERIORS).work * (n + 2) / (n + 6);
    return groups *
           (SECONDS_OF_WORK * work + SECONDS_OF_OPERATION * model->operations * (double)p->steps);
}
