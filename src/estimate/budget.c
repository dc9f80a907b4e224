#include "estimate/budget.h"

/* As measured on the calibration systems, on one core of 2025. */
double march_seconds(const Propagator *p, Precision precision, const Model *model) {
    static const double SECONDS_OF_WORK = 6e-9, SECONDS_OF_OPERATION = 0.3e-9; /* in a step */
    double tuned = tuned_march_seconds(p, precision, model->operations);
    if (tuned > 0) return tuned;
    double n = (double)p->n, groups = (double)march_width(p, precision) / (double)p->group_size;
    double work = p->type->cost(p, RECOMPUTE_INTERIORS).work * (n + 2) / (n + 6);
    return groups *
           (SECONDS_OF_WORK * work + SECONDS_OF_OPERATION * model->operations * (double)p->steps);
}
