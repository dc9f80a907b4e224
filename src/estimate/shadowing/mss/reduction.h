/* Elimination in a symmetric positive definite block tridiagonal system.
 *
 * A front is what a stretch of the system leaves on the blocks at its two ends, once those between
 * them are eliminated. It is a square matrix, whose rows are those of the left block, those of the
 * right block, and one for each right-hand side. Its columns for the last are not used. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_REDUCTION_H
#define MSS_ESTIMATE_SHADOWING_MSS_REDUCTION_H

#include "base/control.h"
#include "base/memory.h"

/* The sizes of three blocks in a row, any of which but the middle may be 0. */
typedef struct {
    size_t left, middle, right, sides;
} Joint;

/* Of the front from the left block to the right one. */
static inline size_t joined_order(Joint joint) {
    return joint.left + joint.right + joint.sides;
}

/* A pivot is the Cholesky factor L of the middle block, and below it a row for each of the joined
 * front's: its entries in the middle columns, times L^-T. */
static inline size_t pivot_size(Joint joint) {
    return (joint.middle + joined_order(joint)) * joint.middle;
}

/* Eliminates the block at which two fronts meet. False if it is not positive definite. */
bool join_fronts(Joint joint, const double *first, const double *second, double *pivot,
                 double *joined);

/* ---- Cyclic reduction joins a row of fronts in pairs until one is left, and solves back down that
 * tree. The tree depends on their count alone, and so do the bits. */

/* Several systems of the same sizes at once. Front j lies between borders j and j + 1. */
typedef struct {
    const Control *control;
    Split split; /* of the fronts */
    size_t systems, sides;
    size_t *widths; /* (fronts + 1) of the borders; 0 at both ends */
    size_t widest;
    double **fronts;       /* (fronts) each (systems, order, order) */
    double **pivots;       /* (fronts) of each border */
    double *solutions;     /* (fronts + 1, systems, sides widest) */
    atomic_bool *singular; /* (systems); nothing else of such a one means anything */
} Reduction;

/* Allocates this rank's fronts, for the caller to fill. Border j > 0 is block j unit - 1 of those
 * whose heights are given. reduction_free is safe after a failure. */
mss_status reduction_init(Reduction *r, const Control *control, Split blocks, const Matrix *sizes,
                          size_t systems, size_t sides, Error *error);
void reduction_free(Reduction *r);

/* A meeting. It uses up the fronts, and finds the solutions on their borders and what is singular.
 */
mss_status reduction_solve(Reduction *r, Error *error);

static inline size_t front_size(const Reduction *r, size_t left, size_t right) {
    size_t order = r->widths[left] + r->widths[right] + r->sides;
    return order * order;
}

/* (sides, its width) */
static inline double *border_solution(const Reduction *r, size_t border, size_t system) {
    return r->solutions + (border * r->systems + system) * r->sides * r->widest;
}

#endif
