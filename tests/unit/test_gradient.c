/* The rules that make one slope of several quotients, and that join brute force with shadowing. */
#include "estimate/combine.h"
#include "estimate/differences/extrapolation.h"
#include "numerics.h"

static Gradient join(Outcome bias, Estimate shadowing, Outcome outcome, Estimate brute) {
    return combine(2, (Slope[]){{bias, shadowing.value, shadowing.error, 0, NAN},
                                {outcome, brute.value, brute.error, 0, 1}});
}

static Verdict verdict_of(Estimate shadowing, Estimate brute) {
    return join(UNKNOWN_BIAS, shadowing, SMOOTH, brute).verdict;
}

static void verdicts_weigh_gap_and_noise(void **state) {
    (void)state;
    assert_int_equal(verdict_of((Estimate){1.03, 0.001}, (Estimate){1, 0.001}), AGREE);
    assert_int_equal(verdict_of((Estimate){1.3, 0.01}, (Estimate){1, 0.01}), DISAGREE);
    assert_int_equal(verdict_of((Estimate){1.3, 0.2}, (Estimate){1, 0.01}), UNDECIDED);
    assert_int_equal(verdict_of((Estimate){1, NAN}, (Estimate){1, 0.01}), UNDECIDED);
}

static void a_curved_response_is_followed_to_its_limit(void **state) {
    (void)state;
    Series s = {3, {1, 2, 4}, .scale = 1, .reach = 4};
    for (size_t k = 0; k < 3; k++)
        s.values[k] = (Estimate){sin(s.moves[k] / 8) / (s.moves[k] / 8), 1e-7};
    Limit limit = extrapolate(&s);
    BELOW(fabs(limit.value - 1), 1e-4); /* the nearest quotient is off by 2.6e-3 */
    BELOW(fabs(limit.value - 1), 2 * hypot(limit.noise, limit.spread));
    BELOW(fabs(limit.weights[0] + limit.weights[1] + limit.weights[2] - 1), 1e-9);
}

/* The slope is 1, and the noise of a quotient falls as its move grows. */
static void the_limit_is_covered_whatever_the_curvature(void **state) {
    (void)state;
    enum { TRIALS = 200 };
    static const double REACHES[] = {4, 8, 16, 64, 1e9}, NOISES[] = {0.003, 0.03, 0.3};
    const double *draws = normals((size_t)4 * TRIALS);
    for (size_t k = 0; k < (size_t)5 * 3; k++) {
        size_t covered = 0;
        for (size_t t = 0; t < TRIALS; t++) {
            Series s = {4, {0.5, 1, 2, 4}, .scale = 1, .reach = 4, .fineness = 1};
            for (size_t i = 0; i < 4; i++) {
                double x = s.moves[i] / REACHES[k / 3], noise = NOISES[k % 3] / s.moves[i];
                s.values[i] = (Estimate){tanh(x) / x + noise * draws[4 * t + i], noise};
            }
            Limit limit = extrapolate(&s);
            covered += fabs(limit.value - 1) <= 2 * hypot(limit.noise, limit.spread);
        }
        MUST(covered > TRIALS * 85 / 100, "case %zu: %zu", k, covered);
    }
}

static bool rough(Estimate small, Estimate large) {
    return is_rough(&(Series){2, {0.5, 1}, {small, large}, 1, 4, true, 1}, 3, &(size_t){0});
}

static void a_gap_is_rough_if_it_is_both_large_and_real(void **state) {
    (void)state;
    assert_true(rough((Estimate){2, 0.03}, (Estimate){1, 0.01}));
    assert_false(rough((Estimate){2, 0.6}, (Estimate){1, 0.2}));
    assert_false(rough((Estimate){1.1, 3e-3}, (Estimate){1, 1e-3}));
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
            Estimate found = {1 + noise * draws[2 * t + 1], noise};
            Estimate gradient = join(UNKNOWN_BIAS, shadowing, SMOOTH, found).estimate;
            covered += fabs(gradient.value - 1) <= 2 * gradient.error;
        }
        MUST(covered > TRIALS * 9 / 10, "bias %g, noise %g: %zu", bias, noise, covered);
    }
}

static void only_a_cycle_is_tight_without_brute_force(void **state) {
    (void)state;
    Estimate noisy = {1.5, 1};
    BELOW(join(SLIGHT_BIAS, (Estimate){1, 0.001}, SMOOTH, noisy).estimate.error, 0.011);
    assert_true(join(UNKNOWN_BIAS, (Estimate){1, 0.001}, SMOOTH, noisy).estimate.error >= 1);
    assert_true(isnan(join(UNKNOWN_BIAS, (Estimate){1, 0.001}, NO_OUTCOME, noisy).estimate.error));
    assert_true(isnan(join(SLIGHT_BIAS, (Estimate){0, 0}, NO_OUTCOME, noisy).estimate.error));
}

static void a_later_measurement_has_the_say_unless_it_found_nothing(void **state) {
    (void)state;
    Slope slopes[] = {
        {UNKNOWN_BIAS, 5, 0.1, 0, NAN}, {ROUGH, 1, 0.1, 0, 0.3}, {ROUGH, 2, 0.2, 0, 0.4}};
    Gradient gradient = combine(3, slopes);
    assert_true(gradient.estimate.value == 2 && gradient.step == 0.4 && gradient.rough);
    slopes[2] = (Slope){LEAVES_ATTRACTOR, NAN, NAN, NAN, NAN};
    assert_true(combine(3, slopes).estimate.value == 1);
    slopes[1] = NO_SLOPE;
    gradient = combine(3, slopes);
    assert_true(gradient.estimate.value == 5 && gradient.outcome == LEAVES_ATTRACTOR);
}

static void a_measurement_stands_alone(void **state) {
    (void)state;
    Gradient gradient = combine(1, &(Slope){SMOOTH, 2, 0.3, 0.4, 1});
    assert_true(gradient.estimate.value == 2 && gradient.verdict == UNDECIDED);
    BELOW(fabs(gradient.estimate.error - 0.5), 1e-15);
}

static void an_unsettled_trajectory_gets_a_verdict_and_no_weight(void **state) {
    (void)state;
    Estimate shadowing = {1.2, 0.001}, noisy = {1, 0.5};
    assert_true(join(UNKNOWN_BIAS, shadowing, SMOOTH, noisy).estimate.value > 1.1);
    Gradient gradient = join(UNKNOWN_BIAS, shadowing, SMOOTH_ALONE, noisy);
    assert_true(gradient.estimate.value == 1 && gradient.estimate.error == 0.5);
    gradient = join(SLIGHT_BIAS, shadowing, ROUGH_ALONE, (Estimate){1, 0.01});
    assert_true(gradient.rough && gradient.outcome == ROUGH && gradient.verdict == DISAGREE);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(verdicts_weigh_gap_and_noise),
        cmocka_unit_test(a_curved_response_is_followed_to_its_limit),
        cmocka_unit_test(the_limit_is_covered_whatever_the_curvature),
        cmocka_unit_test(a_gap_is_rough_if_it_is_both_large_and_real),
        cmocka_unit_test(a_later_measurement_has_the_say_unless_it_found_nothing),
        cmocka_unit_test(a_measurement_stands_alone),
        cmocka_unit_test(an_unsettled_trajectory_gets_a_verdict_and_no_weight),
        cmocka_unit_test(the_error_covers_any_bias),
        cmocka_unit_test(only_a_cycle_is_tight_without_brute_force)};
    (void)error, (void)control;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
