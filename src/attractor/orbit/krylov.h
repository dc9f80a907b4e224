/* Solves and eigenvalues for a large matrix that is known only by its products. */
#ifndef MSS_ATTRACTOR_ORBIT_KRYLOV_H
#define MSS_ATTRACTOR_ORBIT_KRYLOV_H

#include "base/memory.h"

/* Replaces `count` vectors by their products. */
typedef struct {
    mss_status (*apply)(void *context, size_t count, double *vectors, Error *error);
    void *context;
} MatrixProduct;

/* Vectors, and their products. Set n in a zeroed one. It serves either solves or eigenvalues. */
typedef struct {
    size_t n, rank;
    Matrix vectors, products;
} Subspace;

void subspace_free(Subspace *space);

/* Replaces right sides by the solutions of least residual. The subspace grows until each is below
 * `tolerance` of its right side, and stays for later solves. *solved is false if it cannot. */
mss_status krylov_solve(Subspace *space, MatrixProduct map, double tolerance, size_t count,
                        double *vectors, bool *solved, Error *error);

/* Adds what is new in these vectors, which are left as the orthonormal ones that it has added. */
mss_status subspace_extend(Subspace *space, MatrixProduct map, size_t *count, double *vectors,
                           Error *error);

/* values (3, rank): the real parts, the imaginary parts, and the residuals of their vectors. */
mss_status ritz_values(const Subspace *space, double *values, Error *error);

#endif
