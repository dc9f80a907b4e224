/* The preconditioner M, and the regularisation R in (S + gamma R) w = b.
 *
 * Regularising before preconditioning has R = I, and M may be whatever converges best.
 * Regularising after it, (gamma I + M S) w = M b, is R = M^-1 with M as the paper defines it. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_PRECONDITIONER_H
#define MSS_ESTIMATE_SHADOWING_MSS_PRECONDITIONER_H

#include "estimate/shadowing/mss/operator.h"

typedef enum { MODES_OF_SEGMENTS, MODES_OF_A, MODES_NONE } ModeSource;

typedef struct {
    ModeSource source;
    bool after;
    size_t modes, rounds; /* l and q; 0 to choose */
    size_t most_modes;    /* that an iteration looks for, where they cannot change the answer */
} PreconditionerPlan;

typedef struct {
    PreconditionerPlan plan;
    const Operator *op;
    size_t block_count, block_size; /* K and N; or 1 and K N; or no blocks */
    Matrix *left_vectors;           /* (blocks) U_i, each (l, block_size) */
    Matrix *singular_values; /* (blocks) Sigma_i, each (l, 1); without rows until it is built */
    Record work;             /* of the iteration for the modes of A, until it ends */
} Preconditioner;

mss_status preconditioner_init(Preconditioner *pc, const PreconditionerPlan *plan,
                               const Operator *op, Error *error);
void preconditioner_free(Preconditioner *pc);

/* Computes the blocks that are missing. May pause. */
mss_status preconditioner_build(Preconditioner *pc, Error *error);

mss_status preconditioner_declare(Preconditioner *pc, const Work *outer);

/* The next two take the operator's space, or a part of it in a pass that this has fitted to them.
 */
SpacePass pass_with(const Preconditioner *pc, SpacePass pass);

/* out = M^power x, for this gamma. */
mss_status precondition(const Preconditioner *pc, SegmentSpace part, double gamma, double power,
                        const double *x, double *out, Error *error);

/* out += gamma R x */
mss_status add_regularisation(const Preconditioner *pc, SegmentSpace part, double gamma,
                              const double *x, double *out, Error *error);

/* The eigenvalue of M^-1 along a mode with this singular value. */
double mode_weight(const Preconditioner *pc, double gamma, double sigma);

#endif
