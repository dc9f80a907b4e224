/* The constraint matrix A, and S = A A^T.
 *
 * w has one vector for each segment, (K, N), and v one for each junction, (K + 1, N).
 *     (A v)_i = v_{i+1} - Phi_i v_i        (A^T w)_i = w_{i-1} - Phi_i^T w_i */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_SYSTEM_H
#define MSS_ESTIMATE_SHADOWING_MSS_SYSTEM_H

#include "estimate/shadowing/operator/operator.h"

mss_status apply_a(const Operator *op, const double *v, double *out, Error *error);
mss_status apply_a_transposed(const Operator *op, const double *w, double *v, Error *error);

/* v = A^T w and out = A v, in one visit to each segment. */
mss_status apply_s(const Operator *op, const double *w, double *v, double *out, Error *error);

/* Any of the three: it finds v if w is given, and then `out` if that is. */
typedef struct {
    const double *w;
    double *v, *out;
} Visit;

/* Several at once, which gives the threads so many times as many tasks. */
mss_status visit_segments(const Operator *op, size_t count, const Visit *visits, Error *error);

#endif
