/* The dense algebra against plain loops and identities, on both sides of the switch to OpenBLAS. */
#include "numerics.h"

static const size_t SIZES[] = {1, 2, 3, 6, 7, 20};
enum { SIZE_COUNT = sizeof SIZES / sizeof SIZES[0] };

static double *plain_product(Product product, size_t m, size_t n, size_t k, const double *a,
                             const double *b) {
    double *c = zeros(m * n);
    for (size_t at = 0; at < m * n * k; at++) {
        size_t i = at / (n * k), j = at / k % n, s = at % k;
        c[i * n + j] +=
            a[product == AT_B ? s * m + i : i * k + s] * b[product == A_BT ? j * k + s : s * n + j];
    }
    return c;
}

static void assert_orthonormal(size_t count, size_t n, const double *vectors) {
    double *gram = plain_product(A_BT, count, count, n, vectors, vectors);
    for (size_t j = 0; j < count; j++) gram[j * count + j] -= 1;
    BELOW(max_abs(count * count, gram), 1e-13);
}

static void products_match_plain_loops(void **state) {
    (void)state;
    for (size_t pick = 0; pick < (size_t)3 * SIZE_COUNT * SIZE_COUNT; pick++) {
        size_t m = SIZES[pick / 3 % SIZE_COUNT], n = SIZES[pick / 3 / SIZE_COUNT],
               k = n + 1 + pick % 2;
        double *a = normals(m * k), *b = normals(k * n), *c = zeros(m * n);
        double *expected = plain_product(pick % 3, m, n, k, a, b);
        c[0] = NAN;
        multiply(pick % 3, m, n, k, 2, a, b, 0, c);
        multiply(pick % 3, m, n, k, -5, a, b, 3, c);
        BELOW(distance(m * n, c, expected), 1e-12);
    }
}

static void decompositions_rebuild_their_matrix(void **state) {
    (void)state;
    for (size_t pick = 0; pick < SIZE_COUNT; pick++) {
        size_t m = SIZES[pick], n = m + pick % 3;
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

static void cholesky_solves_or_refuses(void **state) {
    (void)state;
    for (size_t pick = 0; pick < (size_t)2 * SIZE_COUNT; pick++) {
        size_t n = SIZES[pick / 2], count = 1 + 2 * (pick % 2);
        double *root = normals(2 * n * n), *a = plain_product(A_BT, n, n, 2 * n, root, root);
        double *x = normals(count * n), *b = plain_product(A_B, count, n, n, x, a);
        double *indefinite = copy_of(n * n, a);
        assert_true(cholesky(n, a));
        triangular_solve(n, a, false, count, b);
        triangular_solve(n, a, true, count, b);
        BELOW(gap(count * n, b, x), 1e-11);
        indefinite[n * n - 1] = -1;
        assert_false(cholesky(n, indefinite));
    }
}

enum { SIDE = 40, SQUARE = SIDE * SIDE };

static mss_status square_again(void *matrices, size_t index, Error *failure) {
    double *a = matrices, c[SQUARE];
    multiply(A_B, SIDE, SIDE, SIDE, (double)(index + 1), a, a, 0, c);
    scale_by(SQUARE, 1 / (double)(index + 1), c);
    return gap(SQUARE, c, a + SQUARE) < 1e-13 ? MSS_OK
                                              : FAIL(failure, MSS_FAILED, "a wrong product");
}

/* A serial OpenBLAS without locks fails this unless calls take turns. */
static void threads_may_call_at_once(void **state) {
    (void)state;
    double *matrices = normals((size_t)2 * SQUARE);
    copy_doubles(matrices + SQUARE, plain_product(A_B, SIDE, SIDE, SIDE, matrices, matrices),
                 SQUARE);
    OK(parallel_for(&control, 5000, square_again, matrices, &error));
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
    const struct CMUnitTest tests[] = {cmocka_unit_test(products_match_plain_loops),
                                       cmocka_unit_test(decompositions_rebuild_their_matrix),
                                       cmocka_unit_test(qr_spans_the_same_space),
                                       cmocka_unit_test(cholesky_solves_or_refuses),
                                       cmocka_unit_test(threads_may_call_at_once),
                                       cmocka_unit_test(the_first_real_failure_of_a_loop_is_kept)};
    linalg_enter();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
