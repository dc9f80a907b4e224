/* The constants are as measured on one core of 2025. */
#include "estimate/budget.h"

/* To move an entry of a block through one stage, which depends on the cache that holds the blocks.
 */
static double entry_seconds(double n) {
    return n <= 180 ? 0.55e-9 : n <= 4000 ? 1.25e-9 : n <= 30000 ? 2.3e-9 : 3.4e-9;
}

/* A stage of a block takes as long in both precisions. Its loads and its arithmetic overlap. */
static double seconds_in_lanes(const Propagator *p, Precision precision, const Model *model) {
    static const double OPERATION_SECONDS = 0.06e-9, CALL_SECONDS = 3e-9, USUAL_OPERATIONS = 10;
    double n = (double)p->n,
           lanes = (double)p->group_size * (precision == SINGLE_PRECISION ? 2 : 1);
    double operations = model->operations > 0 ? model->operations : USUAL_OPERATIONS * n;
    double stage = hypot(entry_seconds(n) * n, OPERATION_SECONDS * operations) +
                   (model->marching.steps[precision] ? 0 : CALL_SECONDS);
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
