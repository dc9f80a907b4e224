/* Each seed and stream has its own numbers, and those have the right moments. */
#include <gsl/gsl_sort_double.h>

#include "numerics.h"

/* With 32 bits of state, about 8 pairs of these 2^18 sequences would be the same. A sequence that
 * is another one shifted by a place would show too. */
static void seeds_and_streams_do_not_collide(void **state) {
    (void)state;
    const size_t side = 512, length = 2, count = side * side * length;
    double *values = zeros(count);
    for (size_t k = 0; k < side * side; k++) {
        size_t seed = k / side, stream = k % side;
        random_fill(RANDOM_UNIFORM, seed % 2 ? PROBE_SEED - seed : seed,
                    stream % 2 ? stream << 20 : stream, length, values + k * length);
    }
    gsl_sort(values, 1, count);
    for (size_t k = 1; k < count; k++) assert_true(values[k] > values[k - 1]);
    assert_true(values[0] > 0 && values[count - 1] < 1);
}

static void a_longer_fill_starts_with_the_shorter_one(void **state) {
    (void)state;
    double few[5], more[9];
    random_probes(3, 5, few);
    random_fill(RANDOM_NORMAL, PROBE_SEED, 3, 9, more);
    assert_memory_equal(few, more, sizeof few);
}

/* exact[k] is the mean of x^k. Each bound is four standard errors. */
static void expect_moments(Distribution distribution, const double exact[9]) {
    enum { COUNT = 40000 };
    double *x = zeros(COUNT), *y = zeros(COUNT);
    random_fill(distribution, 1, 0, COUNT, x);
    random_fill(distribution, 1, 1, COUNT, y);
    for (size_t k = 1; k <= 4; k++) {
        double mean = 0;
        for (size_t i = 0; i < COUNT; i++) mean += pow(x[i], (double)k) / COUNT;
        assert_true(fabs(mean - exact[k]) < 4 * sqrt((exact[2 * k] - exact[k] * exact[k]) / COUNT));
    }
    for (size_t i = 0; i < COUNT; i++) x[i] -= exact[1], y[i] -= exact[1];
    double bound = 4 * (exact[2] - exact[1] * exact[1]) * sqrt(COUNT);
    assert_true(fabs(dot(COUNT - 1, x, x + 1)) < bound);
    assert_true(fabs(dot(COUNT, x, y)) < bound);
}

static void moments_are_right_and_neighbours_are_uncorrelated(void **state) {
    (void)state;
    double uniform[9];
    for (size_t k = 0; k < 9; k++) uniform[k] = 1 / ((double)k + 1);
    expect_moments(RANDOM_UNIFORM, uniform);
    expect_moments(RANDOM_NORMAL, (double[]){1, 0, 1, 0, 3, 0, 15, 0, 105});
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(seeds_and_streams_do_not_collide),
        cmocka_unit_test(a_longer_fill_starts_with_the_shorter_one),
        cmocka_unit_test(moments_are_right_and_neighbours_are_uncorrelated)};
    (void)error, (void)control;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
