/* Each form of the stiff part against a dense Jacobian and LAPACK. */
#include <lapacke.h>

#include "grids.h"
#include "propagator/stiff/jacobian.h"
#include "propagator/stiff/stiff.h"

typedef struct {
    const StiffType *type; /* that a long step must get */
    double cubic;
    GridRecipe recipe;
} Case;

static const Case CASES[] = {
    {&transform_type, 0, {.fields = {{{9, 8}, {1, 1}}, {{9, 8}, {1, 1}}}, .scalars = 2}},
    {&transform_type, 0, {.fields = {{{12, 11}, {1, 0}}}, .ghosts = {{{0}, {1, 1}}}}},
    {&transform_type, 0, {.fields = {{{11, 12}, {0, 1}}}}},
    {&transform_type, 0, {.fields = {{{260, 3}, {0, 1}}}}},
    {&transform_type,
     0,
     {.fields = {{{9, 8}, {0}}, {{9, 8}, {0}}},
      .ghosts = {{{1, -1}, {-1, -1}}, {{-1, 1}, {0, 0}}}}},
    {&transform_type,
     0,
     {.fields = {{{4, 5, 4}, {1, 0, 1}}, {{4, 5, 4}, {1, 0, 1}}},
      .ghosts = {{{0}, {1, -1}}, {{0}, {1, -1}}}}},
    {&transform_type, 0, {.fields = {{{11, 11}, {1, 1}}, {{13}, {1}}}}},
    {&sparse_type, 0, {.fields = {{{12, 11}, {0}}}, .ghosts = {{{1, 0}, {0, 0}}}}},
    {&sparse_type, 9, {.fields = {{{8, 10}, {1, 1}}, {{8, 10}, {1, 1}}}, .unevenness = 0.5}},
    {&sparse_type, 9, {.fields = {{{2, 10, 7}, {1, 0, 1}}}, .unevenness = 0.5}},
    {&sparse_type, 9, {.fields = {{{20}, {1}}, {{121}, {0}}}}},
    {&sparse_type, 9, {.fields = {{{70}, {0}}, {{70}, {0}}}, .links = 400, .scalars = 3}},
    {&sparse_type, 9, {.fields = {{{11, 11}, {1, 1}}, {{13}, {1}}}, .links = 50}},
    {&band_type, 9, {.fields = {{{70}, {1}}, {{70}, {1}}}, .unevenness = 0.5}},
    {&band_type, 9, {.fields = {{{40}, {1}}}, .links = 90}}};

static const double STEP = 1, SHIFT = 0.25;

typedef struct {
    Model model;
    size_t n;
    double *state;
    StiffPart part;
    StiffFactor factor;
} Bench;

static void for_all(void (*test)(Bench *)) {
    for (const Case *c = CASES; c < CASES + sizeof CASES / sizeof CASES[0]; c++) {
        Bench b = {.model = grid_model(&c->recipe, 30, c->cubic)};
        b.n = b.model.definition.state_size, b.state = normals(b.n);
        Dynamics dynamics = {.model = &b.model.definition, .parameters = b.model.parameters};
        OK(stiff_part_init(&b.part, dynamics, b.state, &error));
        OK(stiff_part_allow(&b.part, STEP, &error));
        const StiffMatrix *matrix = stiff_matrix_for(&b.part, STEP);
        MUST(matrix->type == c->type, "case %td has another type", c - CASES);
        OK(stiff_factor_compute(&b.factor, matrix, SHIFT, &error));
        test(&b);
        stiff_factor_free(&b.factor);
        stiff_part_free(&b.part);
        model_free(&b.model);
    }
}

static double *solved(const Bench *b, size_t lanes, bool transposed, const double *in) {
    double *out = zeros(b->n * lanes);
    b->factor.matrix->solve(&b->factor, lanes, transposed, in, out,
                            zeros(b->factor.matrix->work_size));
    return out;
}

FOR_ALL(solves_and_their_transposes_match_lapack) {
    size_t n = b->n;
    mss_call call = {&b->model.definition, b->model.parameters, NULL};
    double *dense = zeros(n * n), *unit = zeros(n);
    for (size_t i = 0; i < n; unit[i++] = 0) {
        unit[i] = -SHIFT;
        grid_adjoint(&call, b->state, unit, dense + i * n);
        dense[i * n + i] += 1;
    }
    lapack_int size = (lapack_int)n, *pivots = (lapack_int *)zeros(n);
    assert_int_equal(LAPACKE_dgetrf(LAPACK_ROW_MAJOR, size, size, dense, size, pivots), 0);
    for (int transposed = 0; transposed < 2; transposed++) {
        double *x = normals(n * LANES), *expected = copy_of(n * LANES, x);
        assert_int_equal(LAPACKE_dgetrs(LAPACK_ROW_MAJOR, transposed ? 'T' : 'N', size, LANES,
                                        dense, size, pivots, expected, LANES),
                         0);
        BELOW(gap(n * LANES, solved(b, LANES, transposed, x), expected), 1e-12);
        double *one = zeros(n), *its_answer = zeros(n);
        get_lane(n, x, 3, one);
        get_lane(n, expected, 3, its_answer);
        BELOW(gap(n, solved(b, 1, transposed, one), its_answer), 1e-12);
    }
}

FOR_ALL(a_lane_feels_neither_its_place_nor_the_others) {
    double *x = normals(b->n), *first = zeros(b->n), *found = zeros(b->n);
    double *block = zeros(b->n * LANES);
    for (size_t trial = 0; trial < (size_t)2 * LANES; trial++) {
        size_t lane = trial % LANES;
        for (size_t k = 0; k < b->n * LANES; k++) block[k] = NAN;
        set_lane(b->n, block, lane, x);
        get_lane(b->n, solved(b, LANES, trial >= LANES, block), lane, lane ? found : first);
        assert_true(all_finite(b->n, first));
        if (lane) SAME_BITS(b->n, found, first);
    }
}

FOR_ALL(an_earlier_shift_leaves_no_trace) {
    double *x = normals(b->n), *before = solved(b, 1, false, x);
    const double shifts[] = {-0.01, NAN, 1e6, SHIFT};
    for (size_t k = 0; k < 4; k++) {
        OK(stiff_factor_compute(&b->factor, b->factor.matrix, shifts[k], &error));
        assert_int_equal(all_finite(b->n, solved(b, 1, false, x)), !isnan(shifts[k]));
    }
    SAME_BITS(b->n, solved(b, 1, false, x), before);
}

static void no_rate(const mss_call *call, const double *u, double *out) {
    (void)u;
    zero_doubles(out, call->model->state_size);
}

/* The Jacobian is that of a rough state, which either decays at once or is held at rest. */
static void only_a_lasting_miss_needs_sparse_factors(void **state) {
    (void)state;
    static const GridRecipe recipe = {.fields = {{{12, 12}, {1, 1}}}};
    for (int resting = 0; resting < 2; resting++) {
        Model model = grid_model(&recipe, 300, 9);
        if (resting) model.definition.rhs = no_rate;
        StiffPart part;
        OK(stiff_part_init(&part,
                           (Dynamics){.model = &model.definition, .parameters = model.parameters},
                           normals(144), &error));
        OK(stiff_part_allow(&part, STEP, &error));
        assert_ptr_equal(stiff_matrix_for(&part, STEP)->type,
                         resting ? &sparse_type : &transform_type);
        assert_ptr_equal(stiff_matrix_for(&part, 1e-4)->type, &transform_type);
        stiff_part_free(&part);
        model_free(&model);
    }
}

static void a_mean_does_not_make_the_jacobian_dense(void **state) {
    (void)state;
    static const GridRecipe recipe = {.fields = {{{300}, {1}}}, .links = 1};
    Model model = grid_model(&recipe, 1, 0);
    for (size_t k = 0; k < 3000; k++) couple(model.definition.data, k % 300, k / 300, 1.0 / 300);
    Jacobian j;
    OK(jacobian_probe((Dynamics){.model = &model.definition, .parameters = model.parameters},
                      zeros(300), &j, &error));
    assert_int_equal(j.starts[j.n], 3 * 300 + 1); /* the ring and the link */
    jacobian_free(&j);
    model_free(&model);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(solves_and_their_transposes_match_lapack),
        cmocka_unit_test(a_lane_feels_neither_its_place_nor_the_others),
        cmocka_unit_test(an_earlier_shift_leaves_no_trace),
        cmocka_unit_test(only_a_lasting_miss_needs_sparse_factors),
        cmocka_unit_test(a_mean_does_not_make_the_jacobian_dense)};
    linalg_enter();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
