#include "analysis/gamma.h"

size_t gamma_ladder(double *gammas) {
    static const double ladder[] = {1, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5};
    size_t count = sizeof ladder / sizeof *ladder;
    for (size_t i = 0; i < count; i++) gammas[i] = ladder[i];
    return count;
}

size_t choose_rung(size_t rungs, size_t count, const Estimate *curve) {
    (void)count, (void)curve;
    return rungs / 2;
}
