/* A Method answers one question: given the segments, what is the sensitivity? It answers for each
 * rung of a ladder of gamma, in one share for each segment, and leaves the judging to analysis/. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_METHOD_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_METHOD_H

#include "base/control.h"
#include "base/meter.h"
#include "config/config.h"
#include "estimate/selection.h"
#include "estimate/shadowing/segments/reuse.h"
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
    Ladder ladder;
    double effort; /* of the model's step beside a built-in one's; infinite if that is unknown */
} Request;

typedef struct MethodType MethodType;

/* A variant's own struct starts with this one. */
typedef struct {
    const MethodType *type;
    Request request;
    Segments *segments;
    size_t rungs_solved;
} Method;

/* The stages of a run that a method computes, in their order. */
typedef enum {
    METHOD_PILOT,
    METHOD_LINEARISATION,
    METHOD_PRECONDITIONER,
    METHOD_SOLVE
} MethodStage;

typedef enum { RUNG_SOLVED, RUNG_OUT_OF_ITERATIONS, RUNG_SINGULAR } RungOutcome;

/* At one rung, for each of the R right sides. The caller allocates the lengths and the residuals,
 * and frees the directions too. */
typedef struct {
    double *lengths; /* (R, K + 1) of what shadows: v, or w in the adjoint form, which has only K */
    double *residuals;         /* (R) relative, recomputed from the solution */
    bool has_vectors;          /* the method keeps the next two, which need N K numbers each */
    double *directions;        /* (R, K + 1, N) v */
    const double *multipliers; /* (R, K, N) w, in the method's memory */
    double slack;              /* the regularisation's largest share of what is minimised */
} Solution;

struct MethodType {
    /* These refuse, before any time is spent, keys that do not fit and a problem that does not. */
    mss_status (*check_keys)(const Request *request, Error *error);
    mss_status (*require_room)(const Request *request, size_t segment_count, Error *error);

    mss_status (*open)(const Request *request, Segments *segments, Method **method, Error *error);
    void (*close)(Method *method);

    /* Each may pause, and goes on from there when it is called again. `pilot` makes the choices
     * that need the first group, and `linearise` also completes the trajectory. */
    mss_status (*pilot)(Method *method, Error *error);
    mss_status (*linearise)(Method *method, Error *error);
    mss_status (*precondition)(Method *method, Error *error);

    mss_status (*begin_solve)(Method *method, Error *error);
    /* Solves at least the next rung, of a ladder that may have been lengthened since the last call.
     * Any other outcome is worded in the error. */
    mss_status (*solve_rung)(Method *method, RungOutcome *outcome, Error *error);

    /* Of a stage that has begun; the record borrows. `load` says whether it took the stage over. */
    void (*save)(const Method *method, MethodStage stage, Record *record);
    mss_status (*load)(Method *method, MethodStage stage, SegmentReuse *reuse, bool *taken);

    /* Takes out of a finished run's record what is cheaper to compute again. May be NULL. */
    void (*forget)(const Method *method, Record *record);

    /* shares (count, J, P, K) for solved rungs from `first` on. A sensitivity is their mean. */
    mss_status (*shares)(Method *method, size_t first, size_t count, double *shares, Error *error);
    /* The same for a gamma that is not on the ladder. It fails unless that is cheap. */
    mss_status (*shares_aside)(Method *method, double gamma, double *shares, Error *error);
    /* Fails if rounding has spoiled the solution. */
    mss_status (*solution)(Method *method, size_t rung, Solution *solution, Error *error);

    /* (R) the relative residuals so far at a rung, each (iterations + 1, 1) or without rows. */
    const Matrix *(*histories)(const Method *method, size_t rung);
    /* The mean logarithm of the most that a perturbation grows in a segment; NaN if unknown. */
    double (*growth)(const Method *method);
    /* Adds a warning for each sign, in the method's own data, of a neutral direction that is not
     * handled. */
    void (*doubts)(const Method *method, TextList *warnings);
};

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

/* For a stage that a method does without. */
static inline mss_status skip_stage(Method *method, Error *error) {
    (void)method, (void)error;
    return MSS_OK;
}

#endif
