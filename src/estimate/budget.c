#include "estimate/budget.h"

/* As measured on the calibration systems, on one core of 2025. */
double march_seconds(const Propagator *p, Precision precision, const Model *model) {
    static const double SECONDS_OF_WORK = 3e-9, USUAL_OPERATIONS = 10, SINGLE_SHARE = 0.3;
    double n = (double)p->n, groups = (double)march_width(p, precision) / (double)p->group_size;
    double effort = fmax(2 * (n + 2), (n + 6) / 2 + model->operations / USUAL_OPERATIONS) / (n + 6);
    return SECONDS_OF_WORK * p->type->cost(p, RECOMPUTE_INTERIORS).work * effort * groups *
           (precision == SINGLE_PRECISION ? SINGLE_SHARE : 1);
}
