/* The equations of a steady state or a cycle, linearised at a guess.
 *
 * They say that a gap is 0: f(u) at a steady state of a flow, and otherwise the move over one
 * period. Its derivative A is singular along each conserved total, along the flow on a cycle of
 * free period, and along each shift of a steady pattern. Each of these borders has a row c and a
 * column b, and K = A - sum b c^T has a decaying mode in its place. The row of a total holds it at
 * its value, and that of the flow gives the change of the period. So the orbit is isolated if K is
 * regular, and attracts if all its modes decay.
 *
 * Vectors have the unclocked variables, each over its scale. */
#ifndef MSS_ATTRACTOR_ORBIT_CLOSURE_H
#define MSS_ATTRACTOR_ORBIT_CLOSURE_H

#include "base/memory.h"
#include "model/jacobian.h"
#include "propagator/adaptive/adaptive.h"
#include "propagator/stiff/stiff.h"

/* ---- krylov.c: solves and eigenvalues for a large matrix that is known only by its products. */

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

/* ---- closure.c */

/* The linear quantities that the equations conserve. */
typedef struct {
    size_t count;
    const double *weights; /* (count, N) */
    const double *values;  /* (count) */
} Totals;

#define FIXED_PERIOD SIZE_MAX

/* Up to these sizes A is written out. That of a cycle costs a sweep for every eight variables. */
enum { DENSE_STEADY = 400, DENSE_CYCLE = 96 };

/* What stays the same from guess to guess. The arrays are (N). */
typedef struct {
    Propagator p; /* in equal steps, or a map; its units limit the sizes that errors are measured
                     against */
    size_t size;  /* of a vector */
    Totals totals;
    size_t section;       /* the variable that is held on a cycle of free period, or FIXED_PERIOD */
    const Regime *regime; /* at a steady state of a flow; otherwise NULL */
    unsigned shifts; /* a bit for each direction along which a steady pattern is free to shift */
    const double *scales;
    const double *turns; /* after which a phase is back, or 0; a counter is always back */
} OrbitEquations;

static inline size_t objective_count(const OrbitEquations *e) {
    return e->p.dynamics.model->objective_count;
}

typedef struct {
    double *state; /* (N) */
    double period; /* 1 at a steady state */
    double tolerance;
    const double *parameters;
    const double *totals; /* their values */
} OrbitGuess;

/* Must not move. closure_free is safe after a failure, and on a zeroed one. */
typedef struct {
    const OrbitEquations *equations;
    OrbitGuess guess; /* with its own state */
    double *gap;      /* (size) */
    double *means;    /* (all objectives) */
    double *flow; /* (size + all objectives) the period times f, and the objectives, at the end */

    Regime *regime;    /* of a steady state, */
    Jacobian jacobian; /* and its A */
    Linearised *group; /* or else that of the period */
    Propagator fixed;
    double *frozen; /* (size) 1 for a counter, and for one at 0 where f has no finite slope */

    size_t border_count;    /* those of the totals come first */
    double *rows, *columns; /* (borders, size) */
    double *row_scales;     /* (totals) from its own units */
    double decay;           /* of the modes that stand for borders */
    double shift;           /* is also taken from the diagonal of K */

    double *matrix, *factor; /* (size, size) A and the factors of K, if they are small */
    int *pivots;
    bool solvable;      /* no solve has failed */
    Subspace spaces[2]; /* otherwise, for K and its transpose */
    StiffPart stiff_part;
    StiffFactor preconditioner;
    double *scratch;
} Closure;

/* A trajectory that fails gives MSS_FAILED. */
mss_status closure_init(Closure *c, const OrbitEquations *equations, OrbitGuess guess,
                        Error *error);
void closure_free(Closure *c);

/* The gap (size) and the means (all objectives) alone, of any guess. */
mss_status find_gap(const OrbitEquations *equations, OrbitGuess guess, double *gap, double *means,
                    Error *error);

/* In place: A x, plus the derivative of the gap by each vector's parameter. integrals (count, all
 * objectives) gets the changes over the period. These two may be NULL. */
mss_status closure_forward(Closure *c, size_t count, double *vectors, const size_t *parameters,
                           double *integrals, Error *error);

/* The transpose of that. */
mss_status closure_backward(Closure *c, size_t count, double *vectors, AdjointSources sources,
                            Error *error);

/* In place: K x with the A of `source`, or the transpose. */
mss_status closure_product(const Closure *c, Closure *source, bool transposed, size_t count,
                           double *vectors, Error *error);

/* In place, with K or its transpose. It may clear `solvable`. */
mss_status closure_solve(Closure *c, bool transposed, size_t count, double *vectors, Error *error);

/* Of a small K. */
void closure_shift(Closure *c, double shift);

/* Changes the diagonal of a small A by what rounding leaves open. */
void round_diagonal_up(Closure *c);

/* In place: the inverse of 1 - time * A, roughly, at a large steady state that has a stiff part. */
mss_status prepare_preconditioner(Closure *c, double time, Error *error);
void closure_precondition(const Closure *c, bool transposed, size_t count, double *vectors);

/* Replaces the gap of a guess by Newton's correction, and then adds that to the guess. */
mss_status find_correction(Closure *c, OrbitGuess guess, double *gap, Error *error);
void apply_correction(const Closure *c, const double *correction, OrbitGuess *guess);

/* One round of Newton's method with this K, from any guess. gap (size) and means (all objectives)
 * are scratch. It fails if the trajectory does. */
mss_status improve_guess(Closure *c, OrbitGuess *guess, double *gap, double *means, Error *error);

/* Of the period, as a share of it, that a solution implies. */
static inline double stretch_of(const Closure *c, const double *solution) {
    size_t section = c->equations->section;
    return section == FIXED_PERIOD ? 0 : -solution[section] / c->flow[section];
}

static inline double wrapped(double difference, double turn) {
    return turn == ANY_TURN ? 0 : turn > 0 ? remainder(difference, turn) : difference;
}

/* ---- multipliers.c */

typedef struct {
    bool attracts;
    double damping; /* the least share of a mode's rate that is decay, up to 1 */
    double slowest; /* rate of decay, in time */
} Attraction;

mss_status find_attraction(Closure *c, Attraction *attraction, Error *error);

/* Whether K is so far from singular that it undoes the K of a nearby guess. */
mss_status is_regular(Closure *c, Closure *nearby, bool *regular, Error *error);

#endif
