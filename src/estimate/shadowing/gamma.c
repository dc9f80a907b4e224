#include "estimate/shadowing/gamma.h"

#include <math.h>
#include <stdbool.h>

#include "attractor/thresholds.h"
#include "estimate/uncertainty.h"

size_t gamma_ladder(double *gammas) {
    static const double ladder[] = {GAMMA_LADDER};
    size_t count = sizeof ladder / sizeof *ladder;
    for (size_t i = 0; i < count; i++) gammas[i] = ladder[i];
    return count;
}

/* Whether the first of two neighbouring rungs is on the plateau. shares is (2, pairs, count).
 *
 * A bias that falls like gamma^(2/3) or faster is at most twice the change to the next rung. It
 * does not count if it is within the noise, or too small to matter, or if the change is itself
 * noise, as when a smaller gamma lets one spike through. */
static bool on_plateau(size_t pairs, size_t count, const double *shares) {
    double squares = 0;
    for (size_t k = 0; k < pairs; k++) {
        const double *own = shares + k * count, *next = own + pairs * count;
        double value = series_mean(count, 1, own), change = series_mean(count, 1, next) - value;
        double harmless = fmax(interior_error(count, own, NULL), NEGLIGIBLE_BIAS * fabs(value)) / 2;
        if (change != 0)
            squares += pow(
                change / fmax(harmless, SIGNIFICANT_CHANGE * interior_error(count, next, own)), 2);
    }
    return squares <= (double)pairs;
}

/* A response that takes hundreds of segments shows only far down, after what looked like a plateau.
 */
static bool moves_late(size_t pairs, size_t count, const double *shares) {
    for (size_t k = 0; k < pairs; k++) {
        const double *own = shares + k * count, *next = own + pairs * count;
        double value = series_mean(count, 1, own),
               change = fabs(series_mean(count, 1, next) - value);
        if (change > LATE_CHANGE * fabs(value) &&
            change > 2 * SIGNIFICANT_CHANGE * interior_error(count, next, own) &&
            change > interior_error(count, own, NULL))
            return true;
    }
    return false;
}

size_t choose_rung(size_t rungs, size_t pairs, size_t count, const double *shares) {
    size_t rung = rungs - 1, width = pairs * count;
    while (rung > 0 && !moves_late(pairs, count, shares + (rung - 1) * width)) rung--;
    while (rung + 1 < rungs && !on_plateau(pairs, count, shares + rung * width)) rung++;
    return rung;
}

double end_effect(size_t pairs, size_t count, const double *shares) {
    double largest = 0;
    for (const double *own = shares; own < shares + pairs * count; own += count) {
        double middle = series_mean(count - count / 4 * 2, 1, own + count / 4);
        double gap = fabs(series_mean(count, 1, own) - middle);
        if (gap > fabs(middle) * largest &&
            gap > correlated_mean(count - count / 4 * 2, own + count / 4).error)
            largest = gap / fabs(middle);
    }
    return largest;
}
