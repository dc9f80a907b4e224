/* The constants are as measured on one core of 2025. */
#include "estimate/budget.h"

/* To move an entry of a block through one stage, which depends on the cache that holds the blocks.
 */
static double entry_seconds(double n) {
    return n <= 180 ? 0.55e-9 : n <= 4000 ? 1.25e-9 : n <= 30000 ? 2.3e-9 : 3.4e-9;
}

/* A stage of a block takes as long in both precisions, but single precision makes fewer passes.
 * Loads and arithmetic overlap. Without a grid, no loop keeps the constants in registers. */
static double seconds_in_lanes(const Propagator *p, Precision precision, const Model *model) {
    static const double CALL_SECONDS = 3e-9, LATENCY_SECONDS = 1.5e-9;
    bool single = precision == SINGLE_PRECISION, grid = model->definition.grid_fields;
    double n = (double)p->n, lanes = (double)p->group_size * (single ? 2 : 1);
    double operations = model->operations > 0 ? model->operations : (grid ? 10 : 4) * n;
    double moving = entry_seconds(n) * n * (!single ? 1 : p->discrete ? 0.65 : 0.85);
    double computing = operations * (grid ? 0.06e-9 : 0.08e-9);
    double stage = hypot(moving, computing) + (model->marching.steps[precision] ? 0 : CALL_SECONDS);
    stage = fmax(stage, LATENCY_SECONDS);
    double stages = p->discrete ? p->duration : 4 * (double)p->steps;
    return stage * stages * (double)march_width(p, precision) / lanes;
}

double march_seconds(const Propagator *p, Precision precision, const Model *model) {
    static const double SECONDS_OF_WORK = 3e-9, OPERATIONS_IN_WORK = 10;
    if (marches_in_lanes(p) && model->definition.rhs_block)
        return seconds_in_lanes(p, precision, model);
    double n = (double)p->n, groups = (double)march_width(p, precision) / (double)p->group_size;
    double effort =
        fmax(2 * (n + 2), (n + 6) / 2 + model->operations / OPERATIONS_IN_WORK) / (n + 6);
    return SECONDS_OF_WORK * p->type->cost(p, RECOMPUTE_INTERIORS).work * effort * groups;
}
