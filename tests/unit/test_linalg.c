/* The dense algebra against plain loops and identities, on both sides of the switch to OpenBLAS. */
#include "base/isa.h"
#include "numerics.h"

static const size_t SIZES[] = {1, 2, 3, 4, 5, 6, 7, 12, 22, 32, 37};
enum { SIZE_COUNT = sizeof SIZES / sizeof SIZES[0] };

/* A test that runs with the kernels of each instruction set. */
#define FOR_EACH_ISA(name)                                                                         \
    static void name##_once(void);                                                                 \
    static void name(void **state) {                                                               \
        (void)state;                                                                               \
        for (size_t isa = 0; isa < ISA_COUNT; isa++) {                                             \
            setenv("MSS_ISA", isa_names[isa], 1);                                                  \
            linalg_enter();                                                                        \
            name##_once();                                                                         \
        }                                                                                          \
    }                                                                                              \
    static void name##_once(void)

/* A copy that is not aligned, between numbers that would spoil any sum. */
static double *fenced(size_t count, const double *values) {
    double *room = zeros(count + 9);
    for (size_t i = 0; i < count + 9; i++) room[i] = NAN;
    copy_doubles(room + 1, values, count);
    return room + 1;
}

static void assert_fenced_copy(size_t count, const double *copy, const double *values) {
    SAME_BITS(count, copy, values);
    assert_true(isnan(copy[-1]) && isnan(copy[count]));
}

static double *plain_product(Product product, size_t m, size_t n, size_t k, const double *a,
                             const double *b) {
    double *c = zeros(m * n);
    for (size_t i = 0; i < m; i++)
        for (size_t j = 0; j < n; j++)
            for (size_t s = 0; s < k; s++)
                c[i * n + j] += a[product == AT_B ? s * m + i : i * k + s] *
                                b[product == A_BT ? j * k + s : s * n + j];
    return c;
}

static void assert_orthonormal(size_t count, size_t n, const double *vectors) {
    double *gram = plain_product(A_BT, count, count, n, vectors, vectors);
    for (size_t j = 0; j < count; j++) gram[j * count + j] -= 1;
    BELOW(max_abs(count * count, gram), 1e-13);
}

static void check_product(Product product, size_t m, size_t n, size_t k) {
    double *a = normals(m * k), *b = normals(k * n), *c = zeros(m * n);
    c[0] = NAN;
    multiply(product, m, n, k, 2, a, b, 0, c);
    double *moved = fenced(m * n, c);
    multiply(product, m, n, k, -5, a, b, 3, c);
    BELOW(distance(m * n, c, plain_product(product, m, n, k, a, b)), 1e-12 * (double)(k + 1));
    if (m * n * k > 1 << 17) return; /* OpenBLAS may mind the alignment */
    multiply(product, m, n, k, -5, fenced(m * k, a), fenced(k * n, b), 3, moved);
    assert_fenced_copy(m * n, moved, c);
}

FOR_EACH_ISA(products_match_plain_loops) {
    for (size_t pick = 0; pick < (size_t)3 * SIZE_COUNT * SIZE_COUNT; pick++) {
        size_t m = SIZES[pick / 3 % SIZE_COUNT], n = SIZES[pick / 3 / SIZE_COUNT];
        check_product(pick % 3, m, n, n + pick / 3 % 4);
    }
    for (size_t pick = 0; pick < 6; pick++) check_product(pick % 3, 1 + pick / 3, 300, 450);
    check_product(A_BT, 5, 101, 381); /* in panels */
    for (size_t pick = 0; pick < 6; pick++) check_product(pick % 3, 1, 300, pick / 3 * 19);
}

FOR_EACH_ISA(a_gram_product_reads_the_lower_triangle) {
    static const size_t large[][2] = {{9, 15000}, {101, 381}}; /* for OpenBLAS, and in panels */
    for (size_t pick = 0; pick < SIZE_COUNT + 2; pick++) {
        size_t m = pick < SIZE_COUNT ? SIZES[pick] : large[pick - SIZE_COUNT][0];
        size_t n = pick < SIZE_COUNT ? 2 * m + 1 : large[pick - SIZE_COUNT][1];
        double *a = fenced(m * n, normals(m * n)), *c = fenced(m * m, zeros(m * m));
        c[0] = NAN;
        gram_product(m, n, 2, a, 0, c);
        for (size_t k = 0; k < m * m; k++) c[k] = k % m > k / m ? NAN : c[k];
        gram_product(m, n, -5, a, 3, c);
        BELOW(gap(m * m, c, plain_product(A_BT, m, m, n, a, a)), 1e-13);
        for (size_t k = 0; k < m * m; k++) SAME_BITS(1, c + k, c + k % m * m + k / m);
    }
}

static void decompositions_rebuild_their_matrix(void **state) {
    (void)state;
    for (size_t pick = 0; pick < SIZE_COUNT; pick++) {
        size_t m = SIZES[pick], n = m + pick % 3 * size_min(m, 20);
        double *a = normals(m * n), *right = copy_of(m * n, a), *left = zeros(m * m);
        double *sigma = zeros(m), *values = zeros(m), *gram = plain_product(A_BT, m, m, n, a, a);
        double *symmetric = zeros(m * m);
        gram_product(m, n, 1, a, 0, symmetric);
        BELOW(gap(m * m, symmetric, gram), 1e-14);
        OK(singular_values(m, n, right, sigma, left, &error));
        OK(symmetric_eigen(m, gram, values, true, &error));
        assert_orthonormal(m, n, right);
        assert_orthonormal(m, m, gram);
        for (size_t j = 0; j < m; j++) {
            BELOW(fabs(values[j] - sigma[j] * sigma[j]), 1e-12 * values[0]);
            BELOW(1 - fabs(dot(m, gram + j * m, left + j * m)), 1e-10);
            scale_by(n, sigma[j], right + j * n);
        }
        BELOW(gap(m * n, plain_product(AT_B, m, n, m, left, right), a), 1e-13);
    }
}

static void qr_spans_the_same_space(void **state) {
    (void)state;
    enum { COUNT = 5, N = 9, SIZE = COUNT * N };
    double *vectors = normals(SIZE), *basis = copy_of(SIZE, vectors), lengths[COUNT];
    OK(orthonormalize(COUNT, N, basis, lengths, &error));
    assert_orthonormal(COUNT, N, basis);
    BELOW(fabs(lengths[0] - norm(N, vectors)), 1e-13);
    OK(project_out(COUNT, N, basis, COUNT, vectors, &error));
    BELOW(max_abs(SIZE, vectors), 1e-13);
    vectors[3] = NAN;
    assert_int_equal(orthonormalize(COUNT, N, vectors, NULL, &error), MSS_FAILED);
}

static void qr_completes_a_basis_of_vectors_that_depend_on_each_other(void **state) {
    (void)state;
    enum { N = 4 };
    double vectors[N * N] = {1, 1, 0, 0, 3, 3, 0, 0, 0, 0, 0, 0, 1e-200, 0, 0, 0}, lengths[N];
    OK(orthonormalize(N, N, vectors, lengths, &error));
    assert_orthonormal(N, N, vectors);
    BELOW(fabs(lengths[0] - sqrt(2)) + max_abs(N - 1, lengths + 1), 1e-15);
}

static void check_solves(size_t n, const double *factor, size_t count) {
    double *lower = copy_of(n * n, factor), *poisoned = fenced(n * n, factor);
    for (size_t k = 0; k < n * n; k++)
        if (k % n > k / n) lower[k] = 0, poisoned[k] = NAN;
    for (int transposed = 0; transposed < 2; transposed++) {
        double *x = normals(count * n);
        double *b = plain_product(transposed ? A_B : A_BT, count, n, n, x, lower);
        double *moved = fenced(count * n, b);
        triangular_solve(n, lower, transposed, count, b);
        BELOW(gap(count * n, b, x), 1e-13);
        triangular_solve(n, poisoned, transposed, count, moved);
        BELOW(gap(count * n, moved, x), 1e-13);
    }
}

FOR_EACH_ISA(cholesky_solves_or_refuses) {
    for (size_t pick = 0; pick < SIZE_COUNT; pick++) {
        size_t n = SIZES[pick];
        double *lower = normals(n * n), *a = zeros(n * n);
        for (size_t k = 0; k < n * n; k++)
            lower[k] = k % n > k / n ? 0 : k % n < k / n ? lower[k] : (double)n + fabs(lower[k]);
        gram_product(n, n, 1, lower, 0, a);
        for (size_t k = 0; k < n * n; k++) a[k] = k % n > k / n ? 0 : a[k];
        const double spoilers[] = {-1, NAN, INFINITY};
        for (size_t k = 0; k < 5; k++) {
            double *spoiled = copy_of(n * n, a);
            spoiled[k < 3 ? n * n - 1 : n * n - n] = spoilers[k < 3 ? k : k - 2];
            assert_false(cholesky(n, spoiled));
        }
        assert_true(cholesky(n, a));
        for (size_t i = 0; i < n; i++) BELOW(gap(i + 1, a + i * n, lower + i * n), 1e-14);
        const size_t counts[] = {1, 3, 8, 37};
        for (size_t k = 0; k < 4; k++) check_solves(n, a, counts[k]);
    }
}

enum { SIDE = 385, SQUARE = SIDE * SIDE, SOLVED = 4 * SIDE };

/* The problem is a factor, some vectors and their solutions. */
static mss_status solve_again(void *problem, size_t index, Error *failure) {
    double *factor = problem, x[SOLVED];
    copy_doubles(x, factor + SQUARE, SOLVED);
    scale_by(SOLVED, (double)(index + 1), x);
    triangular_solve(SIDE, factor, false, SOLVED / SIDE, x);
    scale_by(SOLVED, 1 / (double)(index + 1), x);
    return gap(SOLVED, x, factor + SQUARE + SOLVED) < 1e-13
               ? MSS_OK
               : FAIL(failure, MSS_FAILED, "a wrong solution");
}

/* A serial OpenBLAS without locks fails this unless calls take turns. */
static void threads_may_call_at_once(void **state) {
    (void)state;
    double *problem = normals(SQUARE + 2 * SOLVED), *solutions = problem + SQUARE + SOLVED;
    for (size_t i = 0; i < SIDE; i++) problem[i * (SIDE + 1)] = SIDE;
    copy_doubles(solutions, problem + SQUARE, SOLVED);
    triangular_solve(SIDE, problem, false, SOLVED / SIDE, solutions);
    OK(parallel_for(&control, 2000, solve_again, problem, &error));
}

static mss_status fail_from_ten(void *context, size_t index, Error *failure) {
    (void)context;
    return index < 5 ? MSS_OK
                     : FAIL(failure, index < 10 ? MSS_STOPPED : MSS_FAILED, "at %zu", index);
}

static void the_first_real_failure_of_a_loop_is_kept(void **state) {
    (void)state;
    assert_int_equal(parallel_for(&control, 30, fail_from_ten, NULL, &error), MSS_FAILED);
    assert_string_equal(error.text, "at 10");
    assert_null(new_doubles(SIZE_MAX / 4, 8));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(products_match_plain_loops),
        cmocka_unit_test(a_gram_product_reads_the_lower_triangle),
        cmocka_unit_test(decompositions_rebuild_their_matrix),
        cmocka_unit_test(qr_spans_the_same_space),
        cmocka_unit_test(qr_completes_a_basis_of_vectors_that_depend_on_each_other),
        cmocka_unit_test(cholesky_solves_or_refuses),
        cmocka_unit_test(threads_may_call_at_once),
        cmocka_unit_test(the_first_real_failure_of_a_loop_is_kept)};
    linalg_enter();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
