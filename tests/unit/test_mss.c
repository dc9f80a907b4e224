/* The operators, preconditioners and solvers, against one dense LAPACK solve of the whole system.
 */
#include <lapacke.h>

#include "base/lanes.h"
#include "estimate/shadowing/mss/shooting.h"
#include "estimate/shadowing/segments/pipeline.h"
#include "systems.h"

enum { SEGMENTS = 11 }; /* a full group and a part of one */

typedef struct {
    System system;
    Trajectory trajectory;
    Linearisation lin;
    size_t n, size;
} Fixture;

static void linearise_with(Fixture *b, Linearisation *lin, const OperatorType *type,
                           double memory) {
    static size_t first[] = {0};
    static const Selection selection = {1, 1, first, first, 1, first, .adjoint_form = false};
    LinearisationPlan plan = {.type = type, .rank_tolerance = 1e-9, .memory = memory};
    Segments *segments = (Segments *)zeros(sizeof *segments);
    OK(choose_segment_steps(segments, &b->trajectory, natural_scheme(&b->system.attractor),
                            &error));
    OK(linearisation_init(lin, &plan, segments, &selection, &error));
    OK(linearise_first_group(lin, &error));
    OK(linearise_rest(lin, &error));
}

static void close_linearisation(Linearisation *lin) {
    linearisation_free(lin);
    segments_free(lin->segments);
}

static void bench_open(Fixture *b, size_t which, size_t segments) {
    system_open(&b->system, RECIPES[which]);
    OK(trajectory_init(&b->trajectory, &b->system.attractor, segments, &error));
    b->n = b->system.n, b->size = segments * b->n;
    linearise_with(b, &b->lin, &matrix_free_operator, 1e9);
}

static void bench_close(Fixture *b) {
    close_linearisation(&b->lin);
    trajectory_free(&b->trajectory);
    system_close(&b->system);
}

/* A, (K N, K N + N), from tangents alone. */
static double *constraint_matrix(const Fixture *b) {
    size_t columns = b->size + b->n;
    double *a = zeros(b->size * columns), *unit = zeros(columns), *column = zeros(b->size);
    for (size_t k = 0; k < columns; k++) {
        unit[k] = 1;
        OK(apply_a(&b->lin.op, unit, column, &error));
        unit[k] = 0;
        for (size_t row = 0; row < b->size; row++) a[row * columns + k] = column[row];
    }
    return a;
}

static void operators_agree_and_are_transposes(void **state) {
    (void)state;
    const OperatorType *types[] = {&matrix_free_operator, &dense_operator, &low_rank_operator};
    for (size_t pick = 0; pick < (size_t)3 * SYSTEM_COUNT; pick++) {
        Fixture b;
        Linearisation lin;
        bench_open(&b, pick / 3, SEGMENTS);
        linearise_with(&b, &lin, types[pick % 3], pick % 3 ? 1e9 : 0);
        size_t length = b.size + b.n;
        double *v = normals(length), *w = normals(b.size), *expected = zeros(b.size);
        double *av = zeros(b.size), *atw = zeros(length);
        OK(apply_a(&b.lin.op, v, expected, &error));
        OK(apply_a(&lin.op, v, av, &error));
        OK(apply_a_transposed(&lin.op, w, atw, &error));
        BELOW(gap(b.size, av, expected), 1e-9);
        BELOW(fabs(dot(b.size, av, w) - dot(length, v, atw)),
              1e-14 * norm(b.size, av) * norm(b.size, w));
        if (pick % 3 == 0) assert_int_equal(lin.segments->groups_with_interiors, 0);
        if (pick == 3 * KS + 2) BELOW((double)most_rows(lin.op.images, SEGMENTS), (double)b.n);
        close_linearisation(&lin);
        bench_close(&b);
    }
}

static void lose_range(const mss_call *call, const float *u, const float *x, const float *base,
                       double scale, float *out) {
    (void)u, (void)x, (void)base, (void)scale;
    for (size_t k = 0; k < call->model->state_size * SINGLE_LANES; k++) out[k] = INFINITY;
}

/* A v by a low-rank operator, for which the model has these sweeps. */
static double *low_rank_product(Fixture *b, MarchBlocks marching, double tolerance,
                                const double *v) {
    Segments *segments = b->lin.segments;
    Operator op;
    double *out = zeros(b->size);
    OK(operator_init(&op, segments, tolerance, &error));
    operator_choose(&op, &low_rank_operator);
    for (size_t group = 0; group < ceil_div(SEGMENTS, SMALLEST_GROUP); group++) {
        OK(group_hold(segments, group, &error));
        Propagator *own = &segments->groups[group].linearised->propagator;
        own->dynamics.marching = marching, own->can.single_sweeps = marching.sweeps[0];
        OK(op.type->build(&op, group, b->n, &error));
        assert_int_equal(own->sweep_precision, DOUBLE_PRECISION);
    }
    OK(apply_a(&op, v, out, &error));
    operator_free(&op);
    return out;
}

static void a_low_rank_takes_single_precision_only_where_it_is_enough(void **state) {
    (void)state;
    Fixture b;
    bench_open(&b, KS, SEGMENTS);
    MarchBlocks sound = b.system.model.marching, none = {0};
    double *v = normals(b.size + b.n), *exact = zeros(b.size);
    OK(apply_a(&b.lin.op, v, exact, &error));
    double *in_double = low_rank_product(&b, none, 1e-3, v),
           *in_single = low_rank_product(&b, sound, 1e-3, v);
    assert_true(gap(b.size, in_single, in_double) > 0);
    BELOW(gap(b.size, in_single, exact), 1e-4);
    SAME_BITS(b.size, low_rank_product(&b, sound, 2e-6, v), low_rank_product(&b, none, 2e-6, v));
    for (size_t way = 0; way < 2; way++) {
        MarchBlocks unsound = sound;
        unsound.sweeps[way] = lose_range;
        double *product = low_rank_product(&b, unsound, 1e-3, v);
        BELOW(gap(b.size, product, exact), 1e-4);
        if (way == 0) SAME_BITS(b.size, product, in_double);
    }
    bench_close(&b);
}

/* (S + gamma R)^-1 b, with R = I + U (Sigma^2 - I) U^T from the preconditioner's modes. */
static double *dense_solution(const Fixture *b, const double *a, const Preconditioner *pc,
                              double gamma) {
    size_t size = b->size, length = pc->block_size;
    double *s = zeros(size * size), *w = copy_of(size, b->lin.forcing.drives);
    multiply(A_BT, size, size, size + b->n, 1, a, a, 0, s);
    for (size_t k = 0; k < size; k++) s[k * size + k] += gamma;
    for (size_t i = 0; pc->plan.after && i < pc->block_count; i++)
        for (size_t j = 0; j < pc->left_vectors[i].rows; j++) {
            const double *u = pc->left_vectors[i].values + j * length;
            double excess = gamma * (pow(pc->singular_values[i].values[j], 2) - 1);
            for (size_t row = 0; row < length; row++)
                add_scaled(length, excess * u[row], u, s + (i * length + row) * size + i * length);
        }
    assert_int_equal(LAPACKE_dposv(LAPACK_COL_MAJOR, 'L', (int)size, 1, s, (int)size, w, (int)size),
                     0);
    return w;
}

static void assert_solver_agrees(const Fixture *b, const double *a, const Preconditioner *pc,
                                 SolvePlan plan) {
    Solve solve;
    plan.ladder.count = 2, plan.ladder.gammas[0] = 0.1, plan.ladder.gammas[1] = 0.01;
    plan.width = !plan.type->whole_ladder;
    plan.tolerance = 1e-11, plan.max_iterations = 5000;
    OK(solve_init(&solve, &plan, 1, pc->op->space, &error));
    copy_doubles(solve.right_sides, b->lin.forcing.drives, b->size);
    for (RungOutcome outcome; solve.solved < 2; assert_int_equal(outcome, RUNG_SOLVED))
        OK(plan.type->run(&solve, pc, &outcome, &error));
    for (size_t rung = 0; rung < 2; rung++)
        BELOW(gap(b->size, solve.solutions + rung * b->size,
                  dense_solution(b, a, pc, plan.ladder.gammas[rung])),
              1e-7);
    solve_free(&solve);
}

static void solvers_match_a_dense_solve(void **state) {
    (void)state;
    for (size_t pick = 0; pick < (size_t)2 * SYSTEM_COUNT; pick++) {
        Fixture b;
        Linearisation lin;
        bench_open(&b, pick / 2, SEGMENTS);
        linearise_with(&b, &lin, pick % 2 ? &low_rank_operator : &dense_operator, 1e9);
        double *a = constraint_matrix(&b);
        for (size_t kind = 0; kind < 5; kind++) {
            Preconditioner pc;
            OK(preconditioner_init(&pc, &(PreconditionerPlan){kind / 2, kind % 2, 0, 0, SIZE_MAX},
                                   &lin.op, &error));
            OK(preconditioner_build(&pc, &error));
            assert_solver_agrees(&b, a, &pc,
                                 (SolvePlan){.type = &pcg_solver, .reorthogonalize = pick % 2});
            if (direct_possible(&pc))
                assert_solver_agrees(&b, a, &pc, (SolvePlan){.type = &direct_solver});
            preconditioner_free(&pc);
        }
        close_linearisation(&lin);
        bench_close(&b);
    }
}

/* Parts of 8 segments: one alone, a last one of a single segment, and trees with odd ones out. */
static void every_tree_of_parts_matches_a_dense_solve(void **state) {
    (void)state;
    static const size_t COUNTS[] = {1, 8, 9, 16, 17, 33, 56, 91};
    for (size_t k = 0; k < sizeof COUNTS / sizeof *COUNTS; k++) {
        Fixture b;
        Linearisation lin;
        Preconditioner pc;
        bench_open(&b, LORENZ, COUNTS[k]);
        linearise_with(&b, &lin, k % 2 ? &low_rank_operator : &dense_operator, 1e9);
        OK(preconditioner_init(&pc, &(PreconditionerPlan){MODES_OF_SEGMENTS, k % 3, 1, 0, SIZE_MAX},
                               &lin.op, &error));
        OK(preconditioner_build(&pc, &error));
        assert_solver_agrees(&b, constraint_matrix(&b), &pc, (SolvePlan){.type = &direct_solver});
        preconditioner_free(&pc);
        close_linearisation(&lin);
        bench_close(&b);
    }
}

/* The second right side is zero, and so is done before the others. */
static void systems_side_by_side_have_the_bits_of_each_alone(void **state) {
    (void)state;
    enum { SIDES = 3 };
    Fixture b;
    Preconditioner pc;
    Solve solves[2];
    bench_open(&b, LORENZ96, SEGMENTS);
    OK(preconditioner_init(&pc, &(PreconditionerPlan){MODES_OF_SEGMENTS, false, 3, 2, SIZE_MAX},
                           &b.lin.op, &error));
    OK(preconditioner_build(&pc, &error));
    double *rights = normals(SIDES * b.size);
    zero_doubles(rights + b.size, b.size);
    for (size_t k = 0; k < 2; k++) {
        SolvePlan plan = {&pcg_solver, {2, 2, {1, 0.1}}, 1e-6, 500, .width = k ? SIDES : 1};
        OK(solve_init(&solves[k], &plan, SIDES, b.lin.op.space, &error));
        copy_doubles(solves[k].right_sides, rights, SIDES * b.size);
        for (RungOutcome outcome; solves[k].solved < system_count(&solves[k]);
             assert_int_equal(outcome, RUNG_SOLVED))
            OK(pcg_solver.run(&solves[k], &pc, &outcome, &error));
    }
    SAME_BITS(system_count(solves) * b.size, solves[1].solutions, solves[0].solutions);
    for (size_t k = 0; k < 2; k++) solve_free(&solves[k]);
    preconditioner_free(&pc);
    bench_close(&b);
}

static void assert_leading_modes(const Preconditioner *pc, size_t block, size_t columns,
                                 double *matrix) {
    size_t rows = pc->block_size;
    double *sigma = zeros(rows), *left = zeros(rows * rows);
    OK(singular_values(rows, columns, matrix, sigma, left, &error));
    assert_int_equal(pc->left_vectors[block].rows, pc->plan.modes);
    BELOW(gap(pc->plan.modes, pc->singular_values[block].values, sigma), 1e-8);
    for (size_t j = 0; j < pc->plan.modes; j++)
        BELOW(1 - fabs(dot(rows, pc->left_vectors[block].values + j * rows, left + j * rows)),
              1e-6);
}

static void partial_svds_match_full_ones(void **state) {
    (void)state;
    Fixture b;
    Preconditioner block, global;
    bench_open(&b, KS, SEGMENTS);
    OK(preconditioner_init(&block, &(PreconditionerPlan){MODES_OF_SEGMENTS, true, 3, 0, SIZE_MAX},
                           &b.lin.op, &error));
    OK(preconditioner_init(&global, &(PreconditionerPlan){MODES_OF_A, true, 3, 0, SIZE_MAX},
                           &b.lin.op, &error));
    OK(preconditioner_build(&block, &error));
    OK(preconditioner_build(&global, &error));
    double *a = constraint_matrix(&b), *phi = zeros(b.n * b.n);
    for (size_t i = 0; i < SEGMENTS; i++) {
        for (size_t row = 0; row < b.n; row++)
            copy_doubles(phi + row * b.n, a + (i * b.n + row) * (b.size + b.n) + i * b.n, b.n);
        assert_leading_modes(&block, i, b.n, phi);
    }
    assert_leading_modes(&global, 0, b.size + b.n, a);
    preconditioner_free(&block);
    preconditioner_free(&global);
    bench_close(&b);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(operators_agree_and_are_transposes),
        cmocka_unit_test(a_low_rank_takes_single_precision_only_where_it_is_enough),
        cmocka_unit_test(solvers_match_a_dense_solve),
        cmocka_unit_test(every_tree_of_parts_matches_a_dense_solve),
        cmocka_unit_test(systems_side_by_side_have_the_bits_of_each_alone),
        cmocka_unit_test(partial_svds_match_full_ones)};
    linalg_enter();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
