/* Each form of the stiff part against a dense Jacobian and LAPACK. */
#include <dlfcn.h>
#include <fftw3.h>
#include <lapacke.h>

#include "grids.h"
#include "propagator/ode/schemes.h"
#include "propagator/stiff/band.h"

typedef struct {
    const StiffType *type; /* that a long step must get; NULL for spectral fields */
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
    {NULL, 0, {.fields = {{{9, 8}, {1, 1}}, {{9, 8}, {1, 1}}}, .scalars = 2}},
    {NULL, 0, {.fields = {{{10}, {1}}}}},
    {&sparse_type, 0, {.fields = {{{12, 11}, {0}}}, .ghosts = {{{1, 0}, {0, 0}}}}},
    {&sparse_type, 9, {.fields = {{{8, 10}, {1, 1}}, {{8, 10}, {1, 1}}}, .unevenness = 0.5}},
    {&sparse_type, 9, {.fields = {{{2, 10, 7}, {1, 0, 1}}}, .unevenness = 0.5}},
    {&sparse_type, 9, {.fields = {{{20}, {1}}, {{121}, {0}}}}},
    {&sparse_type, 9, {.fields = {{{70}, {0}}, {{70}, {0}}}, .links = 400, .scalars = 3}},
    {&sparse_type, 9, {.fields = {{{11, 11}, {1, 1}}, {{13}, {1}}}, .links = 50}},
    {&band_type, 9, {.fields = {{{70}, {1}}, {{70}, {1}}}, .unevenness = 0.5}},
    {&band_type, 9, {.fields = {{{129}, {0}}}, .unevenness = 0.5}},
    {&band_type, 0, {.fields = {{{65}, {1}}}, .scalars = 2}},
    {&band_type, 9, {.fields = {{{48}, {0}}, {{48}, {0}}}, .unevenness = 0.5}},
    {&band_type, 9, {.fields = {{{3}, {0}}}}},
    {&band_type, 9, {.fields = {{{40}, {1}}}, .links = 90}}};

static const double STEP = 1, SHIFT = 0.25;

typedef struct {
    Model model;
    size_t n;
    double *state;
    StiffPart part;
    StiffFactor factor;
} Fixture;

static void for_all(void (*test)(Fixture *)) {
    enum { VARIANTS = 2 * ISA_COUNT }; /* only bands differ by their use and instruction set */
    for (size_t pick = 0; pick < VARIANTS * (sizeof CASES / sizeof CASES[0]); pick++) {
        const Case *c = CASES + pick / VARIANTS;
        if (c->type != &band_type && pick % VARIANTS < VARIANTS - 1) continue;
        setenv("MSS_ISA", isa_names[pick % ISA_COUNT], 1);
        Fixture b = {.model = grid_model(&c->recipe, 30, c->cubic),
                     .factor.use = pick / ISA_COUNT % 2 ? FOR_BLOCKS : FOR_ONE_VECTOR};
        b.n = b.model.definition.state_size, b.state = normals(b.n);
        if (!c->type) b.model.definition.stencil_reach = 10;
        Dynamics dynamics = {.model = &b.model.definition, .parameters = b.model.parameters};
        OK(stiff_part_init(&b.part, dynamics, b.state, &error));
        OK(stiff_part_allow(&b.part, STEP, &error));
        const StiffMatrix *matrix = stiff_matrix_for(&b.part, STEP);
        MUST(matrix->type == (c->type ? c->type : ISA_SELECT(spectral_type, isa_best())),
             "case %td has another type", c - CASES);
        OK(stiff_factor_compute(&b.factor, matrix, SHIFT, &error));
        test(&b);
        stiff_factor_free(&b.factor);
        stiff_part_free(&b.part);
        model_free(&b.model);
    }
    unsetenv("MSS_ISA");
}

static double *solved(const Fixture *b, size_t lanes, bool transposed, const double *in) {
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

FOR_ALL(a_solve_may_overwrite_its_input) {
    for (size_t lanes = 1; lanes <= LANES; lanes *= LANES) {
        double *x = normals(b->n * lanes), *expected = solved(b, lanes, false, x);
        b->factor.matrix->solve(&b->factor, lanes, false, x, x, zeros(b->factor.matrix->work_size));
        SAME_BITS(b->n * lanes, x, expected);
    }
}

/* The plain step shares no sum with the fused ones, and its difference is the tangent. */
FOR_ALL(fused_steps_match_the_plain_one_and_are_transposes) {
    static const double SHORT_STEP = 0.01, MOVE = 1e-5;
    const SchemeCode *scheme = ISA_SELECT(imex_scheme, isa_best());
    size_t n = b->n, size = n * LANES;
    OK(stiff_factor_compute(&b->factor, b->factor.matrix, scheme->implicit_weight * SHORT_STEP,
                            &error));
    Stepping s = {.step = SHORT_STEP,
                  .factor = &b->factor,
                  .work = zeros(scheme->work_blocks * size),
                  .solve_work = zeros(b->factor.matrix->work_size)};
    OK(evaluator_init(&s.evaluator, b->part.dynamics, LANES, &error));
    double *stages = zeros((scheme->stage_count + 1) * size), *x = normals(size),
           *y = normals(size);
    double *forward = copy_of(size, x), *backward = copy_of(size, y), left[LANES], right[LANES];
    set_all_lanes(n, stages, b->state);
    scheme->advance(&s, stages);
    scheme->tangent(&s, stages, UNFORCED, forward);
    scheme->adjoint(&s, stages, (AdjointTerms){UNFORCED, NULL}, backward);
    dot_lanes(n, forward, y, left), dot_lanes(n, x, backward, right);
    BELOW(gap(LANES, left, right), 1e-13);
    double *ends[3], *found = zeros(n);
    s.work = zeros(PLAIN_STEP_VECTORS * (n + LANES));
    get_lane(n, x, 5, found);
    for (int k = 0; k < 3; k++) {
        ends[k] = copy_of(n, b->state);
        add_scaled(n, (k - 1) * MOVE, found, ends[k]);
        scheme->advance_one(&s, ends[k], NULL);
    }
    get_lane(n, stages + scheme->stage_count * size, 5, found);
    BELOW(gap(n, found, ends[1]), 1e-13);
    get_lane(n, forward, 5, found);
    for (size_t i = 0; i < n; i++) ends[2][i] = (ends[2][i] - ends[0][i]) / (2 * MOVE);
    BELOW(gap(n, found, ends[2]), 1e-8);
    evaluator_free(&s.evaluator);
}

/* Fourth differences on a fine grid carry the start of a chunk far, and magnify it. */
static void chunks_are_used_only_where_they_are_accurate(void **state) {
    (void)state;
    enum { N = 8191 };
    Model model = {0};
    StiffPart part;
    OK(model_builtin("ks", &(mss_model_options){.n = N}, &model, &error));
    OK(stiff_part_init(&part,
                       (Dynamics){.model = &model.definition, .parameters = model.parameters},
                       zeros(N), &error));
    Fixture chunked = {.n = N, .factor.use = FOR_ONE_VECTOR}, whole = {.n = N};
    double *x = normals(N);
    for (int beyond = 0; beyond < 2; beyond++) {
        double shift = beyond ? 0.2 : 0.08;
        OK(stiff_factor_compute(&chunked.factor, part.choices[0], shift, &error));
        OK(stiff_factor_compute(&whole.factor, part.choices[0], shift, &error));
        assert_int_equal(((const BandFactor *)chunked.factor.numbers)->chunks.ready, !beyond);
        BELOW(gap(N, solved(&chunked, 1, false, x), solved(&whole, 1, false, x)), 1e-8);
    }
    stiff_factor_free(&chunked.factor), stiff_factor_free(&whole.factor);
    stiff_part_free(&part);
    model_free(&model);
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
    Dynamics dynamics = {.model = &model.definition, .parameters = model.parameters};
    StiffPart without, with;
    OK(stiff_part_init(&without, dynamics, zeros(300), &error));
    for (size_t k = 0; k < 3000; k++) couple(model.definition.data, k % 300, k / 300, 1.0 / 300);
    OK(stiff_part_init(&with, dynamics, zeros(300), &error));
    assert_ptr_equal(with.choices[0]->type, &sparse_type);
    assert_true(with.choices[0]->factor_bytes == without.choices[0]->factor_bytes);
    stiff_part_free(&without), stiff_part_free(&with);
    model_free(&model);
}

/* Long lines, which FFTW can cut up in many ways. */
enum { ROWS = 3, COLUMNS = 320, AREA = ROWS * COLUMNS };

static double *solved_on_a_plane(const double *x) {
    static const GridRecipe recipe = {.fields = {{{ROWS, COLUMNS}, {1, 1}}}};
    Fixture b = {.model = grid_model(&recipe, 30, 0), .n = AREA};
    Dynamics dynamics = {.model = &b.model.definition, .parameters = b.model.parameters};
    OK(stiff_part_init(&b.part, dynamics, x, &error));
    OK(stiff_factor_compute(&b.factor, b.part.choices[0], SHIFT, &error));
    double *result = solved(&b, 1, false, x);
    stiff_factor_free(&b.factor);
    stiff_part_free(&b.part);
    model_free(&b.model);
    return result;
}

static fftw_plan plan_a_plane(unsigned flags) {
    return fftw_plan_dft_r2c_2d(ROWS, COLUMNS, zeros(AREA), (fftw_complex *)zeros((size_t)2 * AREA),
                                flags);
}

static size_t wisdom_length(void) {
    char *wisdom = fftw_export_wisdom_to_string();
    size_t length = strlen(wisdom);
    free(wisdom);
    return length;
}

static void a_hosts_fftw_wisdom_is_neither_used_nor_changed(void **state) {
    (void)state;
    double *x = normals(AREA), *alone = solved_on_a_plane(x);
    fftw_destroy_plan(plan_a_plane(FFTW_MEASURE));
    size_t length = wisdom_length();
    SAME_BITS(AREA, solved_on_a_plane(x), alone);
    assert_int_equal(wisdom_length(), length);
    fftw_plan from_wisdom = plan_a_plane(FFTW_MEASURE | FFTW_WISDOM_ONLY);
    assert_non_null(from_wisdom);
    fftw_destroy_plan(from_wisdom);
}

typedef void ParallelLoop(void *(*work)(char *), char *jobs, size_t size, int count, void *data);

static void count_parallel_loops(void *(*work)(char *), char *jobs, size_t size, int count,
                                 void *loops) {
    ++*(int *)loops;
    for (int k = 0; k < count; k++) work(jobs + (size_t)k * size);
}

static void a_hosts_fftw_threads_are_neither_used_nor_changed(void **state) {
    (void)state;
    static int loops;
    double *x = normals(AREA), *alone = solved_on_a_plane(x);
    void *library = dlopen("libfftw3_threads.so.3", RTLD_NOW | RTLD_LOCAL);
    MUST(library, "%s", dlerror());
    assert_true(((int (*)(void))dlsym(library, "fftw_init_threads"))());
    ((void (*)(ParallelLoop *, void *))dlsym(library, "fftw_threads_set_callback"))(
        count_parallel_loops, &loops);
    ((void (*)(int))dlsym(library, "fftw_plan_with_nthreads"))(3);
    SAME_BITS(AREA, solved_on_a_plane(x), alone);
    assert_int_equal(loops, 0);
    assert_int_equal(((int (*)(void))dlsym(library, "fftw_planner_nthreads"))(), 3);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(solves_and_their_transposes_match_lapack),
        cmocka_unit_test(a_lane_feels_neither_its_place_nor_the_others),
        cmocka_unit_test(an_earlier_shift_leaves_no_trace),
        cmocka_unit_test(a_solve_may_overwrite_its_input),
        cmocka_unit_test(fused_steps_match_the_plain_one_and_are_transposes),
        cmocka_unit_test(chunks_are_used_only_where_they_are_accurate),
        cmocka_unit_test(only_a_lasting_miss_needs_sparse_factors),
        cmocka_unit_test(a_mean_does_not_make_the_jacobian_dense),
        cmocka_unit_test(a_hosts_fftw_wisdom_is_neither_used_nor_changed),
        cmocka_unit_test(a_hosts_fftw_threads_are_neither_used_nor_changed)};
    linalg_enter();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
