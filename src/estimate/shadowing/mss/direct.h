/* The two parts of the direct solver, which direct.c puts together. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_DIRECT_H
#define MSS_ESTIMATE_SHADOWING_MSS_DIRECT_H

#include "base/control.h"
#include "base/memory.h"
#include "estimate/shadowing/mss/preconditioner.h"

/* ---- reduction.c: elimination in a symmetric positive definite block tridiagonal system.
 *
 * A front is what a stretch of the system leaves on the blocks at its two ends, once those between
 * them are eliminated. It is a square matrix, whose rows are those of the left block, those of the
 * right block, and one for each right-hand side. Its columns for the last are not used. */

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

/* ---- reduced_block.c: one segment's row of (S + gamma R) w = b, in the space of its stored
 * factors.
 *
 * With a = 1 + gamma and Phi_i = Q_i^T B_i, the part of w_i outside the range of Q_i meets only
 * a I and the next segment. Once that is eliminated, y_i = Q_i w_i solves
 *     D_i y_i - E_i y_{i-1} - E_{i+1}^T y_{i+1} = c_i,       E_i = B_i Q_{i-1}^T,
 *     D_i = a I + B_i B_i^T - (B_i B_i^T - E_i E_i^T) / a + gamma Q_i (R_i - I) Q_i^T,
 *     c_i = Q_i b_i + (B_i b_{i-1} - E_i Q_{i-1} b_{i-1}) / a.
 * So only matrices of the rank's size are factored, and the cost is linear in N and K. */

/* What the blocks are made from. */
typedef struct {
    const Preconditioner *pc;
    const Operator *op;
    size_t sides;
    const double *right_sides; /* (sides, K N) */
    double *fetched; /* (sides + rank, N) of the segment before this rank's own: b, and then Q */
} ReducedSystem;

/* What all values of gamma share. Starts zeroed, and free(gram) releases it. */
typedef struct {
    size_t rank, previous_rank;
    double *gram;             /* B B^T */
    double *outside;          /* B B^T - E E^T */
    double *excess;           /* Q (R - I) Q^T */
    double *coupling;         /* E, (rank, previous_rank) */
    double *inside, *carried; /* (sides, rank) the two terms of c, the second without its 1 / a */
} ReducedBlock;

mss_status reduce_block(const ReducedSystem *system, size_t i, ReducedBlock *block, Error *error);

/* Its front between y_{i-1} and y_i. */
void block_front(const ReducedBlock *block, size_t sides, double gamma, double *front);

/* out (count, rank) = vectors (count, N) in the basis Q_i */
void to_basis(const ReducedSystem *system, size_t i, size_t count, const double *vectors,
              double *out);

/* Each takes y (sides, rank) of one segment, and gives (sides, N): Q_i^T y, and B_i^T y. */
void from_basis(const ReducedSystem *system, size_t i, const double *y, double *vectors);
void carry_back(const ReducedSystem *system, size_t i, const double *y, double *vectors);

/* Puts w_i into solutions (sides, K N), from y_i and from carried = B_{i+1}^T y_{i+1}. It
 * overwrites both, and scratch (sides, rank). */
void expand_block(const ReducedSystem *system, size_t i, double gamma, double *y, double *carried,
                  double *scratch, double *solutions);

#endif
