/* The statistics on series whose errors are known, and Lanczos on a known spectrum. */
#include <gsl/gsl_statistics_double.h>

#include "attractor/thresholds.h"
#include "estimate/shadowing/answer.h"
#include "estimate/uncertainty.h"
#include "numerics.h"

enum { LENGTH = 200, TRIALS = 201 };

/* Unit variance, and a correlation that falls by e in `memory` samples. */
static double *autoregression(double memory) {
    double *series = normals(LENGTH), kept = exp(-1 / memory);
    for (size_t i = 1; i < LENGTH; i++)
        series[i] = kept * series[i - 1] + sqrt(1 - kept * kept) * series[i];
    return series;
}

/* An error from eight cosines has 8 degrees of freedom, so two of them cover the mean 92 times in
 * 100. A long memory leaves nearly all the power to two cosines, and then it is 82 times. The
 * bounds are three deviations of the count lower. The median keeps the errors from being too wide.
 */
static void errors_cover_the_mean_and_follow_the_exact_ones(void **state) {
    (void)state;
    static const double memories[] = {0.01, 2, 10, 30, LENGTH / 2.0};
    for (size_t m = 0; m < sizeof memories / sizeof memories[0]; m++) {
        double variance = 1.0 / LENGTH, errors[TRIALS];
        for (int lag = 1; lag < LENGTH; lag++)
            variance += 2.0 * (LENGTH - lag) * exp(-lag / memories[m]) / (LENGTH * LENGTH);
        size_t covered = 0;
        for (size_t trial = 0; trial < TRIALS; trial++) {
            Estimate mean = correlated_mean(LENGTH, autoregression(memories[m]));
            errors[trial] = mean.error;
            covered += fabs(mean.value) <= 2 * mean.error;
        }
        size_t percent = memories[m] <= LENGTH / 20.0 ? 86 : 73;
        MUST(covered >= TRIALS * percent / 100, "memory %g: %zu are covered", memories[m], covered);
        BELOW(fabs(log(gsl_stats_median(errors, 1, TRIALS) / sqrt(variance))), log(1.5));
    }
    assert_true(isnan(correlated_mean(1, normals(1)).error));
    BELOW(fabs(independent_mean(3, 2, (double[]){1, 9, 2, 9, 6}).error - sqrt(7.0 / 3)), 1e-15);
}

static size_t rung_for(double bias, double spike) {
    double gammas[] = {GAMMA_LADDER}, *noise = normals(LENGTH);
    size_t rungs = USUAL_RUNGS;
    double *shares = zeros(rungs * LENGTH);
    for (size_t k = 0; k < rungs * LENGTH; k++)
        shares[k] = 1 + 0.1 * noise[k % LENGTH] - bias * gammas[k / LENGTH] +
                    (k % LENGTH == LENGTH / 3 ? spike / gammas[k / LENGTH] : 0);
    return choose_rung(rungs, 1, LENGTH, shares);
}

static void gamma_falls_for_a_bias_and_not_for_a_spike(void **state) {
    (void)state;
    assert_int_equal(rung_for(0, 0), 0);
    assert_int_equal(rung_for(0, 1), 0);
    /* The noise is 0.007, as is this bias at gamma = 0.002. */
    assert_in_range(rung_for(3, 0), 3, 5);
    assert_int_equal(rung_for(1e3, 0), 6);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(errors_cover_the_mean_and_follow_the_exact_ones),
        cmocka_unit_test(gamma_falls_for_a_bias_and_not_for_a_spike)};
    linalg_enter();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
