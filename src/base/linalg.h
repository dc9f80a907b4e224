/* Dense linear algebra, by OpenBLAS and LAPACKE or, for small products, by kernels of our own.
 * Matrices are contiguous and row-major, and a set of vectors is a matrix with one vector in each
 * row. Sizes fit in an int. */
#ifndef MSS_BASE_LINALG_H
#define MSS_BASE_LINALG_H

#include <stdbool.h>

#include "base/error.h"

/* Makes BLAS single-threaded, which keeps results independent of the thread count. */
typedef struct {
    int blas, openmp;
} ThreadCounts;
ThreadCounts linalg_enter(void);
void linalg_leave(ThreadCounts before);

/* Between those two, gives a user's code the thread counts from before, or takes them back. No
 * other thread may be at work meanwhile. */
void linalg_lend_threads(bool lent);

/* Takes or gives back this thread's turn, around another library's calls of BLAS. Turns may nest.
 */
void blas_turn(bool takes);

/* The name of the set of kernels that OpenBLAS has chosen. */
const char *linalg_kernels(void);

/* How many threads may be inside OpenBLAS at once. */
int linalg_most_threads(void);

bool all_finite(size_t n, const double *x);
double max_abs(size_t n, const double *x);
double dot(size_t n, const double *x, const double *y);
double dot_in_order(size_t n, const double *x, const double *y); /* the same on every BLAS */
double norm(size_t n, const double *x);
double squared_distance(size_t n, const double *x, const double *y);
double distance(size_t n, const double *x, const double *y);
void scale_by(size_t n, double factor, double *x);

/* y += factor * x */
void add_scaled(size_t n, double factor, const double *x, double *y);

/* Removes from `count` vectors their parts along one unit vector, with sums in order. */
void remove_direction(size_t n, const double *direction, size_t count, double *vectors);

/* c (m, n) = alpha * op(a) op(b) + beta * c, where k is the summed extent. */
typedef enum { A_B, A_BT, AT_B } Product;
void multiply(Product product, size_t m, size_t n, size_t k, double alpha, const double *a,
              const double *b, double beta, double *c);

/* The symmetric c (count, count) = alpha * vectors vectors^T + beta * c, in half the work. */
void gram_product(size_t count, size_t n, double alpha, const double *vectors, double beta,
                  double *c);

/* Removes from `count` vectors their parts along the orthonormal rows of basis (rank, n). */
mss_status project_out(size_t rank, size_t n, const double *basis, size_t count, double *vectors,
                       Error *error);

/* Makes the first `modes` of `count` vectors orthonormal, and the others orthogonal to them.
 * transfer (count, modes) gets each vector's parts along the new modes. False if a mode was nothing
 * but rounding, or not finite: it is then zero, or not quite orthogonal. */
bool factor_vectors(size_t n, size_t modes, size_t count, double *vectors, double *transfer);

/* QR of count <= n vectors, in place. lengths, if given, receives |diag R|. */
mss_status orthonormalize(size_t count, size_t n, double *vectors, double *lengths, Error *error);

/* Eigenvalues of a symmetric matrix, largest first. If with_vectors, they replace its rows. */
mss_status symmetric_eigen(size_t n, double *matrix, double *values, bool with_vectors,
                           Error *error);

/* matrix (m, n) = left^T diag(sigma) right, for m <= n, largest first. right replaces matrix.
 * left (m, m) may be NULL. */
mss_status singular_values(size_t m, size_t n, double *matrix, double *sigma, double *left,
                           Error *error);

/* The eigenvalues of any matrix, which is overwritten. vectors (n, n) may be NULL; it gets a right
 * eigenvector of unit length in each row, but the real and the imaginary part for a complex pair.
 */
mss_status general_eigen(size_t n, double *matrix, double *real, double *imaginary, double *vectors,
                         Error *error);

/* Factors in place, with pivots (n) that no scaling of the rows changes. False if it is singular.
 */
bool lu_factor(size_t n, double *matrix, int *pivots);

/* Replaces each of `count` vectors by the solution for the matrix, or for its transpose. */
void lu_solve(size_t n, const double *factor, const int *pivots, bool transposed, size_t count,
              double *vectors);

/* matrix = L L^T, with L in the lower triangle. False if it is not positive definite. */
bool cholesky(size_t n, double *matrix);

/* Replaces each of `count` vectors x by L^-1 x, or by L^-T x. */
void triangular_solve(size_t n, const double *factor, bool transposed, size_t count,
                      double *vectors);

#endif
