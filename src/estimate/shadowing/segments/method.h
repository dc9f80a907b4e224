/* A Method answers one question: given the segments, what is the sensitivity? It answers for each
 * rung of a ladder of gamma, in one share for each segment, and leaves the judging to its caller.
 */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_METHOD_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_METHOD_H

#include "estimate/estimator.h"
#include "estimate/shadowing/segments/segments.h"

enum { MOST_GAMMAS = 20 };

typedef struct {
    size_t count;               /* L, the rungs in use */
    size_t limit;               /* to which it may be lengthened */
    double gammas[MOST_GAMMAS]; /* descending */
} Ladder;

/* What a method is asked to do. */
typedef struct {
    const Config *config;
    const Selection *selection;
    const Propagator *propagator;
    Resources resources;
    StageClock *clock;
    Ladder ladder;
    double effort; /* of the model's step beside a built-in one's; infinite if that is unknown */

    Audience audience;

    /* From sizing, where the keys leave them open. */
    size_t modes;     /* that nilss needs, or 0 */
    bool matrix_free; /* no stored operator is worth trying */
} MethodRequest;

typedef struct {
    Plan plan;               /* its cost is that of the perturbations alone */
    const char *serial_part; /* what keeps the work from spreading over ranks, or NULL */
} MethodPlan;

typedef enum { RUNG_SOLVED, RUNG_OUT_OF_ITERATIONS, RUNG_SINGULAR } RungOutcome;

typedef struct MethodType MethodType;

/* A variant's own struct starts with this one. */
typedef struct {
    const MethodType *type;
    MethodRequest request;
    Segments *segments;

    bool linearised; /* the trajectory is whole, and every group is stepped */
    bool solving;    /* it has begun on the ladder */
    bool answered;   /* the caller has its answer */
    bool announced;  /* a note has said what it will take */

    size_t solved;           /* the rungs that have their shares */
    Matrix shares;           /* (L, J P K); a sensitivity is the mean of its K */
    RungOutcome outcome;     /* at the next rung; unless it is solved, the error has the words */
    const Matrix *histories; /* (L, R) of the relative residuals; NULL if nothing iterates */
} Method;

/* At one rung, for each of the R right sides. The caller allocates the lengths and the residuals,
 * and frees the directions and the warnings too. */
typedef struct {
    double *lengths; /* (R, K + 1) of what shadows: v, or w in the adjoint form, which has only K */
    double *residuals;         /* (R) relative, recomputed from the solution */
    double *directions;        /* (R, K + 1, N) v; NULL if the method keeps no vectors */
    const double *multipliers; /* (R, K, N) w, with those */
    double slack;              /* the regularisation's largest share of what is minimised */
    double growth;     /* the mean logarithm of the most that a perturbation grows in a segment */
    TextList warnings; /* from the method's own data, such as of neutral directions that it sees */
} Solution;

struct MethodType {
    size_t size;             /* of the variant's struct */
    const char *const *keys; /* of [solver] that it reads, up to a null pointer */
    bool transposes;         /* it has the adjoint form even for a model without an adjoint */

    /* Computes nothing. It refuses keys that do not fit, and work that memory cannot hold. */
    mss_status (*plan)(const MethodRequest *request, size_t segment_count, MethodPlan *plan,
                       Error *error);

    /* Of all but the base, in a zeroed struct of that size. close is safe after a failure. */
    mss_status (*open)(Method *method, Error *error);
    void (*close)(Method *method);

    /* Does its next stage, or goes on with it after a pause. The last one solves at least one more
     * rung, or sets the outcome. The caller may lengthen the ladder, and keeps room for its shares.
     */
    mss_status (*advance)(Method *method, Error *error);

    /* Of a rung that is solved. It fails if rounding has spoiled the solution. */
    mss_status (*estimate)(Method *method, size_t rung, Solution *solution, Error *error);

    /* shares (J, P, K) at a gamma that need not be on the ladder. It fails unless that is cheap. */
    mss_status (*shares_at)(Method *method, double gamma, double *shares, Error *error);

    /* As an estimator's. */
    mss_status (*declare)(Method *method, const Work *work);
};

mss_status method_open(const MethodType *type, const MethodRequest *request, Segments *segments,
                       Method **method, Error *error);
void method_close(Method *method); /* accepts NULL */

/* ---- What the methods share. */

/* Their progress, as shares of a run. */
#define METHOD_BEGINS 0.2
#define LINEARISATION_BEGINS 0.25
#define SOLVE_BEGINS 0.8
#define METHOD_ENDS 0.95

/* Begins a stage on the clock, unless it is the one in hand. */
void announce_stage(const Method *method, const char *label, double from, double to);

/* J P K */
size_t rung_size(const Method *method);

static inline double *rung_shares(const Method *method, size_t rung) {
    return method->shares.values + rung * rung_size(method);
}

mss_status reserve_shares(Method *method, Error *error);

/* Whether the solve is declared: if it has begun, or if the file has `proof` of one that the
 * changes leave valid. */
bool has_solve(const Method *method, const Work *outer, const char *proof);

/* The part of that solve which is the same for all: its name, and the rungs in use. */
mss_status declare_ladder(Method *method, const char *name, const Work *outer);

/* The calls of a user's stepper for one adjoint. Without its own, that is N + P tangents. */
double adjoint_calls(const Propagator *p);

/* Replaces each vector by its solution, given the matrix's Cholesky factor. */
void cholesky_solve(size_t n, const double *factor, size_t count, double *vectors);

/* The Schur complement of a recurrence x_{k+1} = T_k x_k + ..., which is block tridiagonal. Block k
 * of its diagonal is c_k T_k T_k^T + D_k, and the one before that in its row is -c_k T_k. */
typedef struct {
    size_t n, count;
    const double *transfers; /* T_k (n, n), or with `transposed` its transpose, `stride` apart */
    size_t stride;
    bool transposed;
    const double *weights; /* (count) c_k, or NULL for ones */
    double *factors;       /* (count + 1, n, n) the D_k, and scratch */
} Recurrence;

/* Replaces D_k by its block of the Cholesky factor, once the earlier ones are. False if rounding
 * has made the matrix indefinite. */
bool recurrence_factor(const Recurrence *r, size_t k);

/* Replaces a right side (count, n) by its solution. scratch is (n). */
void recurrence_solve(const Recurrence *r, double *w, double *scratch);

/* Makes the vectors orthonormal, and adds the logarithm of each one's growth to its entry. count is
 * at most LARGEST_SEARCHED_CHAOS. */
void orthonormalize_few(size_t count, size_t n, double *vectors, double *logarithms);

/* Takes the logarithms (K, count) of what the leading directions grow by in each segment. Warns if
 * some are neutral beside one that grows: such a growth stays bounded, while a merely slow one
 * wanders. count is at most LARGEST_SEARCHED_CHAOS. */
void warn_of_bounded_growth(size_t segments, size_t count, const double *logarithms,
                            TextList *warnings);

/* The remedy for a neutral direction that is left over. */
#define DECLARE_IT                                                                                 \
    "if it is a conserved quantity or a symmetry, declare it under [conserved] or [symmetries], "  \
    "or in a plugin"

/* The remedy for a system that double precision cannot solve. */
#define ILL_CONDITIONED "shorten time.segment or raise solver.gamma"

/* The failures that the methods share. The first takes gamma, and the second the residual. */
#define SINGULAR_SYSTEM "the system is singular to rounding at gamma = %g; " ILL_CONDITIONED
#define SPOILED_SOLUTION                                                                           \
    "rounding has spoiled the solution, whose residual is %.2g; " ILL_CONDITIONED
#define DERIVATIVE_NOT_FINITE                                                                      \
    "a derivative of the model or of an objective is not finite on the trajectory; test the "      \
    "model with `mss check`, or shorten time.segment"

#endif
