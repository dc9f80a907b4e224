#include "base/linalg.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <omp.h>
#include <pthread.h>
#include <stdatomic.h>

#include "base/memory.h"
#include "base/small_matrices.h"
#include <float.h>

/* Up to this extent, plain loops are faster than a call of the library. */
enum { TINY = 6 };

/* A serial build of OpenBLAS may have no locks, as Debian's has not, and then gives wrong numbers
 * to threads that call it at once. So they take turns. */
static pthread_mutex_t serial_blas_turn = PTHREAD_MUTEX_INITIALIZER;

void blas_turn(bool takes) {
    static _Thread_local size_t depth;
    if (openblas_get_parallel() != OPENBLAS_SEQUENTIAL) return;
    if (takes && !depth++) pthread_mutex_lock(&serial_blas_turn);
    if (!takes && !--depth) pthread_mutex_unlock(&serial_blas_turn);
}

#define BLAS_CALL(statement)                                                                       \
    do {                                                                                           \
        blas_turn(true);                                                                           \
        statement;                                                                                 \
        blas_turn(false);                                                                          \
    } while (0)

/* Asking for the instruction set costs more than a small product, so the answer is kept. */
static _Atomic Isa kept_isa = ISA_COUNT;

static const MatrixKernels *kernels(void) {
    Isa isa = atomic_load_explicit(&kept_isa, memory_order_relaxed);
    if (isa == ISA_COUNT) kept_isa = isa = isa_best();
    return ISA_SELECT(matrix_kernels, isa);
}

static ThreadCounts host_threads;

ThreadCounts linalg_enter(void) {
    kept_isa = isa_best();
    host_threads = (ThreadCounts){openblas_get_num_threads(), omp_get_max_threads()};
    openblas_set_num_threads(1);
    omp_set_num_threads(1); /* the OpenMP build of OpenBLAS follows this one */
    return host_threads;
}

void linalg_lend_threads(bool lent) {
    if (openblas_get_parallel() == OPENBLAS_THREAD)
        openblas_set_num_threads(lent ? host_threads.blas : 1);
    omp_set_num_threads(lent ? host_threads.openmp : 1);
}

void linalg_leave(ThreadCounts before) {
    openblas_set_num_threads(before.blas);
    omp_set_num_threads(before.openmp);
}

const char *linalg_kernels(void) {
    return openblas_get_corename();
}

/* OpenBLAS's table of buffers has a fixed size, at least twice the threads that it was built for
 * and never under 50. When that is full, it prints and may end the process. */
int linalg_most_threads(void) {
    static const char key[] = "MAX_THREADS=";
    const char *found = strstr(openblas_get_config(), key);
    long built_for = found ? strtol(found + sizeof key - 1, NULL, 10) : 0;
    return built_for > 48 ? (int)built_for : 48;
}

/* ---- Vectors. */

bool all_finite(size_t n, const double *x) {
    double zero = 0;
#pragma omp simd reduction(+ : zero)
    for (size_t i = 0; i < n; i++) zero += 0 * x[i];
    return zero == 0;
}

double max_abs(size_t n, const double *x) {
    double largest = 0;
    for (size_t i = 0; i < n; i++) largest = fabs(x[i]) > largest ? fabs(x[i]) : largest;
    return largest;
}

double dot_in_order(size_t n, const double *x, const double *y) {
    double sum = 0;
    for (size_t i = 0; i < n; i++) sum += x[i] * y[i];
    return sum;
}

double dot(size_t n, const double *x, const double *y) {
    return n > TINY ? cblas_ddot((blasint)n, x, 1, y, 1) : dot_in_order(n, x, y);
}

double norm(size_t n, const double *x) {
    return sqrt(dot(n, x, x));
}

double squared_distance(size_t n, const double *x, const double *y) {
    double sum = 0;
    for (size_t i = 0; i < n; i++) sum += (x[i] - y[i]) * (x[i] - y[i]);
    return sum;
}

double distance(size_t n, const double *x, const double *y) {
    return sqrt(squared_distance(n, x, y));
}

void scale_by(size_t n, double factor, double *x) {
    for (size_t i = 0; i < n; i++) x[i] *= factor;
}

void add_scaled(size_t n, double factor, const double *x, double *y) {
    for (size_t i = 0; i < n; i++) y[i] += factor * x[i];
}

/* Several sums at once, since each must wait for its last term. */
void remove_direction(size_t n, const double *direction, size_t count, double *vectors) {
    enum { TOGETHER = 4 };
    for (; count >= TOGETHER; count -= TOGETHER, vectors += TOGETHER * n) {
        double along[TOGETHER] = {0};
        for (size_t i = 0; i < n; i++)
            for (size_t j = 0; j < TOGETHER; j++) along[j] += direction[i] * vectors[j * n + i];
        for (size_t j = 0; j < TOGETHER; j++) add_scaled(n, -along[j], direction, vectors + j * n);
    }
    for (; count; count--, vectors += n)
        add_scaled(n, -dot_in_order(n, direction, vectors), direction, vectors);
}

/* ---- Products and triangles. */

/* What a product of no terms leaves of c. A beta of 0 also clears what is not finite. */
static void keep_share(size_t count, double beta, double *c) {
    if (beta == 0)
        zero_doubles(c, count);
    else
        scale_by(count, beta, c);
}

/* Packing the operands, as OpenBLAS does, pays once they no longer fit in the second cache. */
static bool fits_in_cache(size_t m, size_t n, size_t k) {
    enum { MOST_ENTRIES = 1 << 17 };
    return n * k <= MOST_ENTRIES && m * k <= MOST_ENTRIES;
}

void gram_product(size_t count, size_t n, double alpha, const double *vectors, double beta,
                  double *c) {
    if (!count || !n)
        keep_share(count * count, beta, c);
    else if (fits_in_cache(count, count, n))
        kernels()->gram(
            &(Multiplication){count, count, n, alpha, beta, vectors, vectors, c, n, 1, n, count});
    else
        BLAS_CALL(cblas_dsyrk(CblasRowMajor, CblasLower, CblasNoTrans, (blasint)count, (blasint)n,
                              alpha, vectors, (blasint)n, beta, c, (blasint)count));
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < i; j++) c[j * count + i] = c[i * count + j];
}

void multiply(Product product, size_t m, size_t n, size_t k, double alpha, const double *a,
              const double *b, double beta, double *c) {
    if (!m || !n || !k) {
        keep_share(m * n, beta, c);
        return;
    }
    if (fits_in_cache(m, n, k)) {
        Multiplication p = {m, n, k, alpha, beta, a, b, c, k, 1, product == A_BT ? k : n, n};
        if (product == AT_B) p.a_row = 1, p.a_sum = m;
        (product == A_BT ? kernels()->dots : kernels()->combine)(&p);
        return;
    }
    blasint rows = (blasint)m, columns = (blasint)n, depth = (blasint)k;
    if (m == 1 && beta == 0) zero_doubles(c, n); /* some releases multiply an old NaN by 0 */
    if (m == 1 && product == A_BT)
        BLAS_CALL(cblas_dgemv(CblasRowMajor, CblasNoTrans, columns, depth, alpha, b, depth, a, 1,
                              beta == 0 ? 1 : beta, c, 1));
    else if (m == 1)
        BLAS_CALL(cblas_dgemv(CblasRowMajor, CblasTrans, depth, columns, alpha, b, columns, a, 1,
                              beta == 0 ? 1 : beta, c, 1));
    else
        BLAS_CALL(cblas_dgemm(CblasRowMajor, product == AT_B ? CblasTrans : CblasNoTrans,
                              product == A_BT ? CblasTrans : CblasNoTrans, rows, columns, depth,
                              alpha, a, product == AT_B ? rows : depth, b,
                              product == A_BT ? depth : columns, beta, c, columns));
}

mss_status project_out(size_t rank, size_t n, const double *basis, size_t count, double *vectors,
                       Error *error) {
    if (!rank || !n || !count) return MSS_OK;
    SCRATCH(parts, count, rank);
    if (!parts) return OUT_OF_MEMORY(error);
    multiply(A_BT, count, rank, n, 1, vectors, basis, 0, parts);
    multiply(A_B, count, n, rank, -1, parts, basis, 1, vectors);
    return MSS_OK;
}

/* Whatever is not finite in the triangle reaches a pivot. */
static bool factor_by_rows(size_t n, double *matrix) {
    for (size_t i = 0; i < n; i++) {
        double *row = matrix + i * n;
        for (size_t j = 0; j < i; j++)
            row[j] = (row[j] - dot_in_order(j, row, matrix + j * n)) / matrix[j * n + j];
        double pivot = row[i] - dot_in_order(i, row, row);
        if (!(pivot >= DBL_MIN && pivot <= DBL_MAX)) return false;
        row[i] = sqrt(pivot);
    }
    return true;
}

bool cholesky(size_t n, double *matrix) {
    if (n <= TINY) return factor_by_rows(n, matrix);
    if (!all_finite(n * n, matrix)) return false;
    lapack_int info, size = (lapack_int)n;
    BLAS_CALL(info = LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'U', size, matrix, size));
    return info == 0;
}

/* OpenBLAS takes a lock for its buffer, which a single vector does not repay. */
void triangular_solve(size_t n, const double *factor, bool transposed, size_t count,
                      double *vectors) {
    blasint size = (blasint)n;
    if (n > TINY && count > 1) {
        BLAS_CALL(cblas_dtrsm(CblasRowMajor, CblasRight, CblasLower,
                              transposed ? CblasNoTrans : CblasTrans, CblasNonUnit, (blasint)count,
                              size, 1, factor, size, vectors, size));
        return;
    }
    for (size_t k = 0; k < n; k++) {
        size_t i = transposed ? n - 1 - k : k;
        const double *row = factor + i * n;
        for (double *x = vectors; x < vectors + count * n; x += n) {
            x[i] = (x[i] - (transposed ? 0 : dot(i, row, x))) / row[i];
            if (transposed) add_scaled(i, -x[i], row, x);
        }
    }
}

/* ---- Decompositions. */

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

/* Up to so many vectors, Gram-Schmidt takes a fraction of the time of LAPACK's reflections. */
enum { FEW = 32 };

/* Adds the vector's parts along the basis to `parts`, and sets the length of what is left. A second
 * pass is needed only where the first has cancelled much. False if that one has too. */
static bool remove_parts(size_t n, size_t known, const double *basis, double *vector, double *parts,
                         double *length) {
    static const double CANCELLED = 0.5;
    *length = norm(n, vector);
    for (int pass = 0; pass < 2; pass++) {
        double before = *length, along[FEW];
        for (size_t first = 0; first < known; first += FEW) {
            size_t count = size_min(FEW, known - first);
            multiply(A_BT, 1, count, n, 1, vector, basis + first * n, 0, along);
            multiply(A_B, 1, n, count, -1, along, basis + first * n, 1, vector);
            add_scaled(count, 1, along, parts + first);
        }
        if (known) *length = norm(n, vector);
        if (*length > CANCELLED * before) return true;
    }
    return false;
}

bool factor_vectors(size_t n, size_t modes, size_t count, double *vectors, double *transfer) {
    static const double LEAST_LENGTH = 1e-140; /* its square still has all its digits */
    bool sound = true;
    zero_doubles(transfer, count * modes);
    for (size_t k = 0; k < count; k++) {
        double *own = vectors + k * n, *parts = transfer + k * modes, length;
        bool apart = remove_parts(n, size_min(k, modes), vectors, own, parts, &length);
        if (k >= modes) continue;
        sound &= apart && length > LEAST_LENGTH;
        parts[k] = length;
        scale_by(n, length > 0 ? 1 / length : 0, own);
    }
    return sound;
}

/* Row-major vectors are LAPACK's column-major columns, so nothing below is transposed. */
static mss_status reflect(size_t count, size_t n, double *vectors, double *lengths, Error *error) {
    enum { PANEL = 32 };
    SCRATCH(tau, count, PANEL + 1);
    if (!tau) return OUT_OF_MEMORY(error);
    lapack_int rows = (lapack_int)n, columns = (lapack_int)count, room = columns * PANEL;
    lapack_int info;
    BLAS_CALL(info = LAPACKE_dgeqrf_work(LAPACK_COL_MAJOR, rows, columns, vectors, rows, tau,
                                         tau + count, room));
    for (size_t j = 0; lengths && j < count; j++) lengths[j] = fabs(vectors[j * n + j]);
    if (info == 0)
        BLAS_CALL(info = LAPACKE_dorgqr_work(LAPACK_COL_MAJOR, rows, columns, columns, vectors,
                                             rows, tau, tau + count, room));
    return lapack_status("QR factorisation", info, error);
}

mss_status orthonormalize(size_t count, size_t n, double *vectors, double *lengths, Error *error) {
    double transfer[FEW * FEW], squares = dot(count * n, vectors, vectors);
    if (!isfinite(squares)) TRY(require_finite(count * n, vectors, error));
    if (count > FEW || !isfinite(squares)) return reflect(count, n, vectors, lengths, error);
    bool sound = factor_vectors(n, count, count, vectors, transfer);
    for (size_t j = 0; lengths && j < count; j++) lengths[j] = transfer[j * count + j];
    return sound ? MSS_OK : reflect(count, n, vectors, NULL, error);
}

mss_status symmetric_eigen(size_t n, double *matrix, double *values, bool with_vectors,
                           Error *error) {
    TRY(require_finite(n * n, matrix, error));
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

/* ---- Matrices without symmetry. LAPACK reads a matrix of ours as its transpose. */

mss_status general_eigen(size_t n, double *matrix, double *real, double *imaginary, double *vectors,
                         Error *error) {
    TRY(require_finite(n * n, matrix, error));
    size_t room = 70 * n + 4200;
    double *work = new_doubles(room, 1);
    if (!work) return OUT_OF_MEMORY(error);
    transpose_square(n, matrix);
    lapack_int info, size = (lapack_int)n;
    BLAS_CALL(info = LAPACKE_dgeev_work(LAPACK_COL_MAJOR, 'N', vectors ? 'V' : 'N', size, matrix,
                                        size, real, imaginary, NULL, 1, vectors, size, work,
                                        (lapack_int)room));
    free(work);
    return lapack_status("dgeev", info, error);
}

bool lu_factor(size_t n, double *matrix, int *pivots) {
    lapack_int info, size = (lapack_int)n;
    BLAS_CALL(info = LAPACKE_dgetrf_work(LAPACK_COL_MAJOR, size, size, matrix, size, pivots));
    return info == 0 && all_finite(n * n, matrix);
}

void lu_solve(size_t n, const double *factor, const int *pivots, bool transposed, size_t count,
              double *vectors) {
    lapack_int size = (lapack_int)n;
    BLAS_CALL(LAPACKE_dgetrs_work(LAPACK_COL_MAJOR, transposed ? 'N' : 'T', size, (lapack_int)count,
                                  factor, size, pivots, vectors, size));
}
