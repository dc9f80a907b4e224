/* Elimination in a symmetric positive definite block tridiagonal system, one block at a time.
 *
 * A front is what a stretch of the system leaves on the blocks at its two ends, once those between
 * them are eliminated. It is a square matrix, whose rows are those of the left block, those of the
 * right block, and one for each right-hand side. Its columns for the last are not used. */
#ifndef MSS_ESTIMATE_SHADOWING_DIRECT_FRONT_H
#define MSS_ESTIMATE_SHADOWING_DIRECT_FRONT_H

#include <stdbool.h>
#include <stddef.h>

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

/* The solution in the middle block from that in the other two. Each is (sides, its size). */
void solve_middle(Joint joint, const double *pivot, const double *left, const double *right,
                  double *middle);

#endif
