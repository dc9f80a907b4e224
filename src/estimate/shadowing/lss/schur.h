/* The constraints A x = b on the unknowns x = (v, xi), and their Schur complement.
 *
 * Row m of A is v_{m+1} - Phi_m v_m - xi_m f_m, where xi_m is the integral of eta over interval m.
 * What is minimised is x . D^-1 x with a diagonal D, so x = D A^T w, and
 *
 *     (A D A^T + gamma H) w = b,
 *
 * where H holds each interval's share of a segment. That matrix is block tridiagonal. */
#ifndef MSS_ESTIMATE_SHADOWING_LSS_SCHUR_H
#define MSS_ESTIMATE_SHADOWING_LSS_SCHUR_H

#include "base/meter.h"
#include "estimate/shadowing/lss/intervals.h"

/* An x is (K M + 1, N + 1), with xi_m after v_m. The last xi is zero. A w is (K M, N). */
static inline size_t unknown_count(const Intervals *grid) {
    return size_product(grid->count + 1, grid->segments->n + 1);
}

static inline size_t constraint_count(const Intervals *grid) {
    return size_product(grid->count, grid->segments->n);
}

typedef struct {
    const Intervals *grid;
    double alpha, gamma;
    double *factors; /* (K M + 1, N, N) the diagonal blocks of the Cholesky factor, and scratch */
} Schur;

/* The weight of eta, from all the intervals; 0 if there is no flow to dilate. */
double dilation_weight(const Intervals *grid);

/* *singular says whether rounding has made the matrix indefinite. */
mss_status schur_factor(const Schur *schur, Meter meter, bool *singular, Error *error);

/* Replaces a right side by its solution. scratch is (N). */
void schur_solve(const Schur *schur, double *w, double *scratch);

/* w = A x, x = A^T w, and x = D x. */
void apply_constraints(const Intervals *grid, const double *x, double *w);
void apply_constraints_transposed(const Intervals *grid, const double *w, double *x);
void apply_freedoms(const Schur *schur, double *x);

/* Entry m of gamma H. */
double slack_at(const Schur *schur, size_t m);

#endif
