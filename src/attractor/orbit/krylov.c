/* Solves and eigenvalues for a large matrix that is known only by its products. */
#include "attractor/orbit/closure.h"

#include <math.h>

#include "base/linalg.h"

/* A vector is new if this share of it lies outside the subspace. */
static const double LEAST_NEW = 1e-13;

/* Of a subspace, in vectors and in numbers. */
enum { LARGEST_RANK = 400, LARGEST_SUBSPACE = 1 << 24 };

void subspace_free(Subspace *space) {
    free(space->vectors.values);
    free(space->products.values);
    *space = (Subspace){.n = space->n};
}

static mss_status make_room(Subspace *space, size_t count, Error *error) {
    size_t needed = space->rank + count;
    if (needed <= space->products.rows) return MSS_OK;
    TRY(matrix_resize(&space->vectors, needed + needed / 2, space->n, error));
    return matrix_resize(&space->products, needed + needed / 2, space->n, error);
}

/* Takes the parts along the orthonormal basis out of x, and the same parts of `twins` out of
 * `twin`. Both are then divided by what is left of x. False if that is nothing. */
static bool orthogonalise(size_t rank, size_t n, const double *basis, double *x,
                          const double *twins, double *twin) {
    double whole = norm(n, x);
    for (int pass = 0; pass < 2; pass++)
        for (size_t k = 0; k < rank; k++) {
            double part = dot(n, basis + k * n, x);
            add_scaled(n, -part, basis + k * n, x);
            if (twin) add_scaled(n, -part, twins + k * n, twin);
        }
    double left = norm(n, x);
    scale_by(n, 1 / left, x);
    if (twin) scale_by(n, 1 / left, twin);
    return left > LEAST_NEW * whole && isfinite(whole);
}

/* ---- Solves, by generalised conjugate residuals. The products are orthonormal. */

/* vectors (2 count, N) has the new ones, and room for their products. */
static mss_status add_directions(Subspace *space, MatrixProduct map, size_t count, double *vectors,
                                 Error *error) {
    size_t n = space->n;
    TRY(make_room(space, count, error));
    copy_doubles(vectors + count * n, vectors, count * n);
    TRY(map.apply(map.context, count, vectors + count * n, error));
    for (size_t k = 0; k < count; k++) {
        double *vector = space->vectors.values + space->rank * n,
               *product = space->products.values + space->rank * n;
        copy_doubles(vector, vectors + k * n, n);
        copy_doubles(product, vectors + (count + k) * n, n);
        space->rank += orthogonalise(space->rank, n, space->products.values, product,
                                     space->vectors.values, vector);
    }
    return MSS_OK;
}

enum { BATCH = 8 };

/* A residual that has hardly fallen would
 * give the same direction again, so the newest product stands in for it. */
static mss_status solve_batch(Subspace *space, MatrixProduct map, double tolerance, size_t count,
                              double *vectors, bool *solved, Error *error) {
    static const double FALLEN = 0.9;
    size_t n = space->n,
           most = size_min(LARGEST_RANK, size_max(LARGEST_SUBSPACE / n, 4 * (size_t)BATCH));
    SCOPED double *residuals = new_doubles(count, n), *directions = new_doubles(2 * count, n);
    if (!residuals || !directions) return OUT_OF_MEMORY(error);
    double goals[BATCH], last[BATCH];
    copy_doubles(residuals, vectors, count * n);
    zero_doubles(vectors, count * n);
    for (size_t k = 0; k < count; k++)
        goals[k] = tolerance * norm(n, residuals + k * n), last[k] = INFINITY;
    for (size_t used = 0, idle = 0; idle < 2;) {
        size_t open = 0;
        for (size_t k = 0; k < count; k++) {
            for (size_t j = used; j < space->rank; j++) {
                double part = dot(n, space->products.values + j * n, residuals + k * n);
                add_scaled(n, -part, space->products.values + j * n, residuals + k * n);
                add_scaled(n, part, space->vectors.values + j * n, vectors + k * n);
            }
            double length = norm(n, residuals + k * n);
            if (length <= goals[k]) continue;
            bool stalled = length > FALLEN * last[k] && open < space->rank && !idle;
            copy_doubles(directions + open * n,
                         stalled ? space->products.values + (space->rank - 1 - open) * n
                                 : residuals + k * n,
                         n);
            open++, last[k] = length;
        }
        if (!open) return MSS_OK;
        if ((used = space->rank) >= most) break;
        TRY(add_directions(space, map, open, directions, error));
        idle = space->rank > used ? 0 : idle + 1;
    }
    *solved = false;
    return MSS_OK;
}

mss_status krylov_solve(Subspace *space, MatrixProduct map, double tolerance, size_t count,
                        double *vectors, bool *solved, Error *error) {
    *solved = true;
    for (size_t first = 0; *solved && first < count; first += BATCH) {
        if (space->rank > LARGEST_RANK / 2) space->rank = 0;
        TRY(solve_batch(space, map, tolerance, size_min(BATCH, count - first),
                        vectors + first * space->n, solved, error));
    }
    return MSS_OK;
}

/* ---- Eigenvalues, after Rayleigh and Ritz. The vectors are orthonormal. */

mss_status subspace_extend(Subspace *space, MatrixProduct map, size_t *count, double *vectors,
                           Error *error) {
    size_t n = space->n, first = space->rank;
    TRY(make_room(space, *count, error));
    for (size_t k = 0; k < *count; k++) {
        double *vector = space->vectors.values + space->rank * n;
        copy_doubles(vector, vectors + k * n, n);
        space->rank += orthogonalise(space->rank, n, space->vectors.values, vector, NULL, NULL);
    }
    *count = space->rank - first;
    copy_doubles(vectors, space->vectors.values + first * n, *count * n);
    copy_doubles(space->products.values + first * n, vectors, *count * n);
    return *count ? map.apply(map.context, *count, space->products.values + first * n, error)
                  : MSS_OK;
}

mss_status ritz_values(const Subspace *space, double *values, Error *error) {
    size_t rank = space->rank, n = space->n;
    SCOPED double *projected = new_doubles(rank, rank), *vectors = new_doubles(rank, rank),
                  *gram = new_doubles(rank, rank), *outside = new_doubles(rank, n);
    if (!projected || !vectors || !gram || !outside) return OUT_OF_MEMORY(error);
    double *imaginary = values + rank, *residuals = imaginary + rank;
    multiply(A_BT, rank, rank, n, 1, space->vectors.values, space->products.values, 0, projected);
    copy_doubles(outside, space->products.values, rank * n);
    multiply(AT_B, rank, n, rank, -1, projected, space->vectors.values, 1, outside);
    gram_product(rank, n, 1, outside, 0, gram);
    TRY(general_eigen(rank, projected, values, imaginary, vectors, error));
    multiply(A_B, rank, rank, rank, 1, vectors, gram, 0, projected);
    for (size_t k = 0; k < rank; k++)
        residuals[k] = sqrt(fabs(dot(rank, projected + k * rank, vectors + k * rank)));
    for (size_t k = 0; k + 1 < rank; k++)
        if (imaginary[k] > 0)
            residuals[k] = residuals[k + 1] = hypot(residuals[k], residuals[k + 1]);
    return MSS_OK;
}
