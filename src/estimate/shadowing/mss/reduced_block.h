/* One segment's row of (S + gamma R) w = b, in the space of its stored factors.
 *
 * With a = 1 + gamma and Phi_i = Q_i^T B_i, the part of w_i outside the range of Q_i meets only
 * a I and the next segment. Once that is eliminated, y_i = Q_i w_i solves
 *     D_i y_i - E_i y_{i-1} - E_{i+1}^T y_{i+1} = c_i,       E_i = B_i Q_{i-1}^T,
 *     D_i = a I + B_i B_i^T - (B_i B_i^T - E_i E_i^T) / a + gamma Q_i (R_i - I) Q_i^T,
 *     c_i = Q_i b_i + (B_i b_{i-1} - E_i Q_{i-1} b_{i-1}) / a.
 * So only matrices of the rank's size are factored, and the cost is linear in N and K. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_REDUCED_BLOCK_H
#define MSS_ESTIMATE_SHADOWING_MSS_REDUCED_BLOCK_H

#include "estimate/shadowing/mss/preconditioner.h"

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

/* Its front between y_{i-1} and y_i, as in reduction.h. */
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
