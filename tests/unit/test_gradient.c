/* The rules that pool quotients, and that join brute force with shadowing. */
#include "estimate/differences/gradient.h"
#include "numerics.h"

static void verdicts_weigh_gap_and_noise(void **state) {
    (void)state;
    assert_int_equal(verdict_of((Estimate){1.03, 0.001}, (Estimate){1, 0.001}), AGREE);
    assert_int_equal(verdict_of((Estimate){1.3, 0.01}, (Estimate){1, 0.01}), DISAGREE);
    assert_int_equal(verdict_of((Estimate){1.3, 0.2}, (Estimate){1, 0.01}), UNDECIDED);
    assert_int_equal(verdict_of((Estimate){1, NAN}, (Estimate){1, 0.01}), UNDECIDED);
}

static void equal_quotients_pool_by_their_variances(void **state) {
    (void)state;
    Slope slope = pool_quotients(&(Quotients){2, {{2, 0.3}, {2.1, 0.4}}}, 3);
    BELOW(fabs(slope.value - 2.036) + fabs(slope.noise - 0.24) + slope.spread, 1e-12);
    assert_false(slope.rough);
}

static void a_gap_is_rough_if_it_is_both_large_and_real(void **state) {
    (void)state;
    Slope rough = pool_quotients(&(Quotients){2, {{1, 0.01}, {2, 0.03}}}, 3);
    assert_true(rough.rough && rough.value == 1);
    BELOW(fabs(rough.spread - sqrt(0.5)), 0.01);
    assert_false(pool_quotients(&(Quotients){2, {{1, 0.2}, {2, 0.6}}}, 3).rough);
    assert_false(pool_quotients(&(Quotients){2, {{1, 1e-3}, {1.1, 3e-3}}}, 3).rough);
}

/* The truth is 1. Whatever the bias and the noise, two errors must cover it about 95 times in 100.
 */
static void the_error_covers_any_bias(void **state) {
    (void)state;
    enum { TRIALS = 2000 };
    static const double BIASES[] = {0, 0.05, 0.3, -0.9, -3, 10}, NOISES[] = {0.003, 0.05, 0.3, 3};
    const double *draws = normals((size_t)2 * TRIALS);
    for (size_t k = 0; k < (size_t)6 * 4; k++) {
        double bias = BIASES[k / 4], noise = NOISES[k % 4];
        size_t covered = 0;
        for (size_t t = 0; t < TRIALS; t++) {
            Estimate shadowing = {1 + bias + 0.01 * draws[2 * t], 0.01};
            Slope found = {1 + noise * draws[2 * t + 1], noise, 0, false};
            Estimate gradient = judge_slope(shadowing, false, SMOOTH, found).gradient;
            covered += fabs(gradient.value - 1) <= 2 * gradient.error;
        }
        MUST(covered > TRIALS * 9 / 10, "bias %g, noise %g: %zu", bias, noise, covered);
    }
}

static void only_a_cycle_is_tight_without_brute_force(void **state) {
    (void)state;
    Slope noisy = {1.5, 1, 0, false};
    BELOW(judge_slope((Estimate){1, 0.001}, true, SMOOTH, noisy).gradient.error, 0.011);
    assert_true(judge_slope((Estimate){1, 0.001}, false, SMOOTH, noisy).gradient.error >= 1);
    assert_true(judge_slope((Estimate){1, 0.001}, false, TOO_COSTLY, noisy).gradient.error >= 1);
    assert_true(isnan(judge_slope((Estimate){0, 0}, true, NOT_CHECKED, noisy).gradient.error));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(verdicts_weigh_gap_and_noise),
        cmocka_unit_test(equal_quotients_pool_by_their_variances),
        cmocka_unit_test(a_gap_is_rough_if_it_is_both_large_and_real),
        cmocka_unit_test(the_error_covers_any_bias),
        cmocka_unit_test(only_a_cycle_is_tight_without_brute_force)};
    (void)error, (void)control;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
