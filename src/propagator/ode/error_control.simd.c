#include "propagator/ode/error_control.h"

#include "base/lanes.h"

/* Like GSL, this passes over a NaN. */
static inline double worse(double worst, double ratio) {
    return ratio > worst ? ratio : worst;
}

static inline __attribute__((always_inline)) double
worst_ratio(Tolerances t, Units units, size_t n, const double *u, const double *estimate) {
    double worst = 0, lanes[LANES] = {0};
    size_t i = 0;
    for (; i + LANES <= n; i += LANES)
#pragma GCC unroll 1
        for (size_t l = 0; l < LANES; l++)
            lanes[l] = worse(lanes[l], fabs(estimate[i + l]) /
                                           tolerated_error(&t, u[i + l], unit_of(units, i + l)));
    for (; i < n; i++)
        worst = worse(worst, fabs(estimate[i]) / tolerated_error(&t, u[i], unit_of(units, i)));
    for (size_t l = 0; n >= LANES && l < LANES; l++) worst = worse(worst, lanes[l]);
    return worst;
}

static int adjust(void *state, size_t n, unsigned order, const double u[], const double estimate[],
                  const double rate[], double *step) {
    (void)rate;
    const Tolerances *t = state;
    double zero = 0, ratio = t->units.scaled
                                 ? worst_ratio(*t, (Units){true, t->units.scales}, n, u, estimate)
                                 : worst_ratio(*t, (Units){0}, n, u, estimate);
    return t->rule->type->hadjust(t->rule->state, 1, order, &zero, &ratio, &zero, step);
}

const gsl_odeiv2_control_type ISA_SYMBOL(vector_control) = {.name = "vector", .hadjust = adjust};
