/* The QR, eigenvalue and singular value decompositions of base/linalg.h. */
#include <lapacke.h>
#include <math.h>

#include "base/dense/blas_turn.h"
#include "base/linalg.h"
#include "base/memory.h"

/* Up to this order, Jacobi's rotations are faster than LAPACK's dsyevd. */
enum { LARGEST_JACOBI = 6 };

/* LAPACK reports a NaN as an illegal argument, by printing, so none may reach it. */
static mss_status require_finite(size_t count, const double *values, Error *error) {
    if (all_finite(count, values)) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "the linearised flow is not finite; shorten time.segment or time.step, and test "
                "the model with `mss check`");
}

static mss_status lapack_status(const char *routine, lapack_int info, Error *error) {
    if (info == 0) return MSS_OK;
    return FAIL(error, MSS_FAILED, "LAPACK's %s failed with code %d", routine, (int)info);
}

/* Row-major vectors are LAPACK's column-major columns, so nothing below is transposed. */
mss_status orthonormalize(size_t count, size_t n, double *vectors, double *lengths, Error *error) {
    enum { PANEL = 32 };
    TRY(require_finite(count * n, vectors, error));
    Scratch scratch;
    double *tau = scratch_take(&scratch, count, PANEL + 1);
    if (!tau) return OUT_OF_MEMORY(error);
    lapack_int rows = (lapack_int)n, columns = (lapack_int)count, room = columns * PANEL;
    lapack_int info;
    BLAS_CALL(info = LAPACKE_dgeqrf_work(LAPACK_COL_MAJOR, rows, columns, vectors, rows, tau,
                                         tau + count, room));
    for (size_t j = 0; lengths && j < count; j++) lengths[j] = fabs(vectors[j * n + j]);
    if (info == 0)
        BLAS_CALL(info = LAPACKE_dorgqr_work(LAPACK_COL_MAJOR, rows, columns, columns, vectors,
                                             rows, tau, tau + count, room));
    scratch_release(&scratch);
    return lapack_status("QR factorisation", info, error);
}

static void rotate(size_t n, size_t stride, double cosine, double sine, double *x, double *y) {
    for (size_t k = 0; k < n * stride; k += stride) {
        double first = x[k];
        x[k] = cosine * first - sine * y[k];
        y[k] = sine * first + cosine * y[k];
    }
}

/* One cyclic pass of Jacobi rotations. False if none was needed. */
static bool jacobi_pass(size_t n, double *a, double *vectors) {
    bool rotated = false;
    for (size_t p = 0; p < n; p++)
        for (size_t q = p + 1; q < n; q++) {
            double off = a[p * n + q], first = a[p * n + p], second = a[q * n + q];
            if (fabs(off) <= 1e-17 * (fabs(first) + fabs(second))) continue;
            double ratio = (second - first) / (2 * off);
            double slope = copysign(1, ratio) / (fabs(ratio) + sqrt(1 + ratio * ratio));
            double cosine = 1 / sqrt(1 + slope * slope);
            rotate(n, 1, cosine, slope * cosine, a + p * n, a + q * n);
            rotate(n, n, cosine, slope * cosine, a + p, a + q);
            rotate(n, 1, cosine, slope * cosine, vectors + p * n, vectors + q * n);
            a[p * n + q] = a[q * n + p] = 0;
            rotated = true;
        }
    return rotated;
}

static void eigen_by_jacobi(size_t n, double *matrix, double *values) {
    enum { MOST_PASSES = 50 };
    double a[LARGEST_JACOBI * LARGEST_JACOBI] = {0}, vectors[LARGEST_JACOBI * LARGEST_JACOBI] = {0};
    copy_doubles(a, matrix, n * n);
    for (size_t j = 0; j < n; j++) vectors[j * n + j] = 1;
    for (size_t pass = 0; pass < MOST_PASSES && jacobi_pass(n, a, vectors);) pass++;
    for (size_t j = 0; j < n; j++) {
        size_t largest = 0;
        for (size_t k = 1; k < n; k++)
            if (a[k * n + k] > a[largest * n + largest]) largest = k;
        values[j] = a[largest * n + largest];
        a[largest * n + largest] = -INFINITY;
        copy_doubles(matrix + j * n, vectors + largest * n, n);
    }
}

mss_status symmetric_eigen(size_t n, double *matrix, double *values, bool with_vectors,
                           Error *error) {
    TRY(require_finite(n * n, matrix, error));
    if (n <= LARGEST_JACOBI) {
        eigen_by_jacobi(n, matrix, values);
        return MSS_OK;
    }
    size_t room = 1 + 70 * n + (with_vectors ? 2 * n * n : 0), integer_room = 3 + 5 * n;
    double *work = room <= INT32_MAX ? new_doubles(room + integer_room, 1) : NULL;
    if (!work) return OUT_OF_MEMORY(error);
    scale_by(n * n, -1, matrix); /* LAPACK sorts upwards */
    lapack_int info;
    BLAS_CALL(info = LAPACKE_dsyevd_work(LAPACK_COL_MAJOR, with_vectors ? 'V' : 'N', 'L',
                                         (lapack_int)n, matrix, (lapack_int)n, values, work,
                                         (lapack_int)room, (lapack_int *)(work + room),
                                         (lapack_int)integer_room));
    free(work);
    scale_by(n, -1, values);
    return lapack_status("dsyevd", info, error);
}

static void transpose_square(size_t n, double *matrix) {
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < i; j++) {
            double held = matrix[i * n + j];
            matrix[i * n + j] = matrix[j * n + i];
            matrix[j * n + i] = held;
        }
}

mss_status singular_values(size_t m, size_t n, double *matrix, double *sigma, double *left,
                           Error *error) {
    TRY(require_finite(m * n, matrix, error));
    size_t room = 70 * (m + n) + m * n + 5 * m * m;
    double *work = room <= INT32_MAX ? new_doubles(room + m * m + 8 * m, 1) : NULL;
    if (!work) return OUT_OF_MEMORY(error);
    double *small = left ? left : work + room;
    lapack_int rows = (lapack_int)n, columns = (lapack_int)m;
    lapack_int info;
    BLAS_CALL(info = LAPACKE_dgesdd_work(LAPACK_COL_MAJOR, 'O', rows, columns, matrix, rows, sigma,
                                         NULL, 1, small, columns, work, (lapack_int)room,
                                         (lapack_int *)(work + room + m * m)));
    if (left) transpose_square(m, left);
    free(work);
    return lapack_status("dgesdd", info, error);
}
