/* Vectors, products and triangles. The decompositions are in dense/decompositions.c. */
#include "base/linalg.h"

#include <lapacke.h>
#include <math.h>
#include <omp.h>
#include <stdatomic.h>

#include "base/dense/blas_turn.h"
#include "base/dense/kernels.h"
#include "base/memory.h"

/* Up to this extent, plain loops are faster than a call of the library. */
enum { TINY = 6 };

pthread_mutex_t serial_blas_turn = PTHREAD_MUTEX_INITIALIZER;

/* Asking for the instruction set costs more than a small product, so the answer is kept. */
static _Atomic Isa kept_isa = ISA_COUNT;

static Isa kernel_isa(void) {
    Isa isa = atomic_load_explicit(&kept_isa, memory_order_relaxed);
    if (isa == ISA_COUNT) kept_isa = isa = isa_best();
    return isa;
}

static const ProductKernels *products(void) {
    Isa isa = kernel_isa();
    return ISA_SELECT(product_kernels, isa);
}

static const TriangleKernels *triangles(void) {
    Isa isa = kernel_isa();
    return ISA_SELECT(triangle_kernels, isa);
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

/* Its table of buffers has a fixed size, at least twice the threads that it was built for and never
 * under 50. When that is full, it prints and may end the process. */
int linalg_most_threads(void) {
    static const char key[] = "MAX_THREADS=";
    const char *found = strstr(openblas_get_config(), key);
    long built_for = found ? strtol(found + sizeof key - 1, NULL, 10) : 0;
    return built_for > 48 ? (int)built_for : 48;
}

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
    if (!count || !n) {
        keep_share(count * count, beta, c);
        return;
    }
    /* With wide registers, the kernel keeps up with OpenBLAS at the sizes of the direct solve. */
    if (fits_in_cache(count, count, n) || (kernel_isa() == ISA_AVX512 && n <= LARGEST_ORDER)) {
        products()->gram(
            &(Multiplication){count, count, n, alpha, beta, vectors, vectors, c, n, 1, n, count});
        return;
    }
    BLAS_CALL(cblas_dsyrk(CblasRowMajor, CblasLower, CblasNoTrans, (blasint)count, (blasint)n,
                          alpha, vectors, (blasint)n, beta, c, (blasint)count));
    products()->mirror(count, true, c);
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
        (product == A_BT ? products()->dots : products()->combine)(&p);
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
    Scratch scratch;
    double *parts = scratch_take(&scratch, count, rank);
    if (!parts) return OUT_OF_MEMORY(error);
    multiply(A_BT, count, rank, n, 1, vectors, basis, 0, parts);
    multiply(A_B, count, n, rank, -1, parts, basis, 1, vectors);
    scratch_release(&scratch);
    return MSS_OK;
}

bool cholesky(size_t n, double *matrix) {
    if (n <= LARGEST_ORDER) return triangles()->cholesky(n, matrix);
    if (!all_finite(n * n, matrix)) return false;
    lapack_int info, size = (lapack_int)n;
    BLAS_CALL(info = LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'U', size, matrix, size));
    return info == 0;
}

void triangular_solve(size_t n, const double *factor, bool transposed, size_t count,
                      double *vectors) {
    blasint size = (blasint)n;
    if (n <= LARGEST_ORDER)
        triangles()->solve(n, factor, transposed, count, vectors);
    else if (count == 1)
        BLAS_CALL(cblas_dtrsv(CblasRowMajor, CblasLower, transposed ? CblasTrans : CblasNoTrans,
                              CblasNonUnit, size, factor, size, vectors, 1));
    else
        BLAS_CALL(cblas_dtrsm(CblasRowMajor, CblasRight, CblasLower,
                              transposed ? CblasNoTrans : CblasTrans, CblasNonUnit, (blasint)count,
                              size, 1, factor, size, vectors, size));
}
