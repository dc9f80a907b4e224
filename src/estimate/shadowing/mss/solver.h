/* Solves (S + gamma R) w = b for each gamma of a ladder and each right-hand side. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_SOLVER_H
#define MSS_ESTIMATE_SHADOWING_MSS_SOLVER_H

#include "estimate/shadowing/mss/preconditioner.h"
#include "estimate/shadowing/segments/method.h"

typedef struct Solve Solve;

typedef struct {
    const char *name;   /* its word in solver.method */
    bool needs_factors; /* of a stored operator, and a regularisation that keeps to the segments */
    bool whole_ladder;  /* it solves every rung in use before any is judged */
    /* Solves at least the rest of the rung in hand, and raises `solved`. May pause. */
    mss_status (*run)(Solve *solve, const Preconditioner *pc, RungOutcome *outcome, Error *error);
} SolverType;

extern const SolverType pcg_solver, direct_solver;

/* NULL for a name that is none. */
const SolverType *solver_named(const char *name);

static inline bool direct_possible(const Preconditioner *pc) {
    return pc->op->type->stored && !(pc->plan.after && pc->plan.source == MODES_OF_A);
}

typedef struct {
    const SolverType *type;
    Ladder ladder;
    double tolerance;
    size_t max_iterations;
    bool reorthogonalize;
    size_t width; /* systems that iterate side by side: 1 or R, or 0 if nothing iterates */
} SolvePlan;

/* System l R + r has gamma l and right-hand side r. */
struct Solve {
    SolvePlan plan;
    SegmentSpace space;
    size_t right_side_count, size; /* R and K N */
    double *right_sides;           /* (R, K N) */
    double *solutions;             /* (L R, K N) */
    Matrix *residuals;             /* (L R) relative, each (iterations + 1, 1) */
    size_t solved;                 /* systems, in order */

    /* The conjugate gradient iterations, from system `solved` up to a multiple of the width. One
     * has begun if its history has rows, and system s has place s % width. */
    double *residual, *direction; /* (width, K N) */
    double *products;             /* (width) r . M r */
    Matrix basis; /* earlier residuals, to reorthogonalise against at a width of 1 */
};

mss_status solve_init(Solve *solve, const SolvePlan *plan, size_t right_side_count,
                      SegmentSpace space, Error *error);
mss_status solve_lengthen(Solve *solve, size_t rungs, Error *error);
void solve_free(Solve *solve);

/* The systems that have been begun. */
mss_status solve_declare(Solve *solve, SegmentLayout layout, bool with_right_sides,
                         const Work *outer);

static inline size_t system_count(const Solve *solve) {
    return solve->plan.ladder.count * solve->right_side_count;
}

/* The end of the systems that iterate. */
static inline size_t iterating_end(const Solve *solve) {
    return (solve->solved / solve->plan.width + 1) * solve->plan.width;
}

/* out = (S + gamma R) w, and v = A^T w. */
mss_status apply_regularised(const Preconditioner *pc, double gamma, const double *w, double *v,
                             double *out, Error *error);

/* Solves for other right sides (count, K N) at one gamma, by the direct solver. */
mss_status solve_directly(const Preconditioner *pc, double gamma, size_t count,
                          const double *right_sides, double *solutions, Error *error);

#endif
