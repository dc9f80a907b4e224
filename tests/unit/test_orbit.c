/* The parts of the orbit search that can be checked by themselves. */
#include "attractor/orbit/closure.h"
#include "model/forcing.h"
#include "numerics.h"
#include "test_equations_plugin.h"

/* ---- Krylov spaces, against LAPACK. */

enum { N = 60, AREA = N * N, SIDES = 11 }; /* more sides than go into one batch */

typedef struct {
    double *matrix;
    size_t products;
} Counted;

static mss_status apply(void *context, size_t count, double *vectors, Error *unused) {
    (void)unused;
    Counted *own = context;
    own->products += count;
    multiply(A_BT, count, N, N, 1, copy_of(count * N, vectors), own->matrix, 0, vectors);
    return MSS_OK;
}

/* Its eigenvalues fill a disc of radius 1 around the shift. */
static Counted random_matrix(double shift) {
    double *matrix = normals(AREA);
    scale_by(AREA, 1 / sqrt(N), matrix);
    for (size_t i = 0; i < N; i++) matrix[i * N + i] += shift;
    return (Counted){matrix, 0};
}

static void assert_solves(Subspace *space, Counted *map, size_t count, const double *sides) {
    double *found = copy_of(count * N, sides), *expected = copy_of(count * N, sides),
           *factor = copy_of(AREA, map->matrix);
    int pivots[N];
    bool solved;
    OK(krylov_solve(space, (MatrixProduct){apply, map}, 1e-12, count, found, &solved, &error));
    assert_true(solved && lu_factor(N, factor, pivots));
    lu_solve(N, factor, pivots, false, count, expected);
    BELOW(gap(count * N, found, expected), 1e-9);
}

static void solves_are_those_of_lapack_and_keep_their_subspace(void **state) {
    (void)state;
    for (int shift = 0; shift <= 3; shift += 3) {
        Counted map = random_matrix(shift);
        Subspace space = {.n = N};
        double *sides = normals((size_t)SIDES * N);
        zero_doubles(sides + N, N);
        assert_solves(&space, &map, SIDES, sides);
        size_t products = map.products;
        assert_solves(&space, &map, 1, sides);
        assert_int_equal(map.products, products);
        subspace_free(&space);
    }
}

/* The residual of a cyclic shift does not fall at all until the last step. */
static void a_residual_that_stalls_is_solved(void **state) {
    (void)state;
    Counted map = {zeros(AREA), 0};
    Subspace space = {.n = N};
    double *side = zeros(N);
    for (size_t i = 0; i < N; i++) map.matrix[i * N + (i + 1) % N] = 1;
    side[0] = 1;
    assert_solves(&space, &map, 1, side);
    subspace_free(&space);
}

static void a_singular_matrix_is_not_solved(void **state) {
    (void)state;
    Counted map = random_matrix(3);
    Subspace space = {.n = N};
    bool solved;
    zero_doubles(map.matrix, N);
    OK(krylov_solve(&space, (MatrixProduct){apply, &map}, 1e-12, 1, normals(N), &solved, &error));
    assert_false(solved);
    subspace_free(&space);
}

/* A real eigenvalue and a complex pair stand out from the disc. */
static void ritz_values_find_the_outer_eigenvalues(void **state) {
    (void)state;
    enum { RANK = 30 };
    Counted map = random_matrix(0);
    Subspace space = {.n = N};
    double *vector = normals(N), values[3 * RANK], real[N], imaginary[N];
    map.matrix[0] += 4, map.matrix[N + 2] += 5, map.matrix[2 * N + 1] -= 5;
    for (size_t count = 1; space.rank < RANK;) {
        OK(subspace_extend(&space, (MatrixProduct){apply, &map}, &count, vector, &error));
        assert_int_equal(count, 1);
        copy_doubles(vector, space.products.values + (space.rank - 1) * N, N);
    }
    OK(ritz_values(&space, values, &error));
    OK(general_eigen(N, map.matrix, real, imaginary, NULL, &error));
    size_t known = 0;
    for (size_t k = 0; k < RANK; k++) {
        double nearest = INFINITY, residual = values[(size_t)2 * RANK + k];
        for (size_t i = 0; i < N; i++)
            nearest = fmin(nearest, hypot(values[k] - real[i], values[RANK + k] - imaginary[i]));
        BELOW(nearest, 10 * residual + 1e-12);
        known += residual < 1e-6;
    }
    assert_int_equal(known, 3);
    subspace_free(&space);
}

/* ---- The periods of a forcing. */

static void assert_period(double found, double expected) {
    if (isnan(expected))
        assert_true(isnan(found));
    else
        assert_near(found, expected, 1e-14);
}

static void forcings_have_their_periods(void **state) {
    (void)state;
    static const struct {
        const char *config;
        Periods periods;
    } CASES[] = {{"x' = -x", {0, 0, 0}},
                 {"x' = sin(2*t) + cos(3*t + 1) - x", {2 * M_PI, 2 * M_PI / 3, M_PI}},
                 {"x' = sin(t) + sin(sqrt(2)*t) - x", {NAN, M_SQRT2 * M_PI, 2 * M_PI}},
                 {"x' = mod(t, P) + sin(2*pi*t/7) - x\n[parameters]\nP = 24", {168, 7, 24}},
                 {"next(x) = x/2 + sin(w*t)\n[parameters]\nw = 0.001",
                  {2000 * M_PI, 2000 * M_PI, 2000 * M_PI}}};
    for (size_t k = 0; k < sizeof CASES / sizeof *CASES; k++) {
        Model model = typed_model(CASES[k].config);
        Periods found;
        OK(forcing_periods(dynamics_of(&model, model.parameters), &found, &error));
        assert_period(found.common, CASES[k].periods.common);
        assert_period(found.shortest, CASES[k].periods.shortest);
        assert_period(found.longest, CASES[k].periods.longest);
        model_free(&model);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(solves_are_those_of_lapack_and_keep_their_subspace),
        cmocka_unit_test(a_residual_that_stalls_is_solved),
        cmocka_unit_test(a_singular_matrix_is_not_solved),
        cmocka_unit_test(ritz_values_find_the_outer_eigenvalues),
        CACHED_TEST(forcings_have_their_periods)};
    linalg_enter();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
