/* The directions in which a perturbation neither grows nor decays. There are two kinds.
 *
 * A symmetry moves the state along the same attractor: the flow, a symmetry, a torus. The shadowing
 * direction may jump along it. A conserved quantity labels the attractor: an energy, or the time.
 * The perturbed trajectory must have the value that it started with. */
#ifndef MSS_ATTRACTOR_NEUTRAL_NEUTRALS_H
#define MSS_ATTRACTOR_NEUTRAL_NEUTRALS_H

#include "attractor/attractor.h"

typedef enum {
    SYMMETRY_FLOW,          /* always the first, and then the propagator's own */
    SYMMETRY_UNFORCED_FLOW, /* the flow with the clocks held, where f does not feel them */
    SYMMETRY_SHIFT,         /* along the periodic direction `index` of the fields */
    SYMMETRY_DECLARED,      /* the model's symmetry `index` */
    SYMMETRY_PHASE,         /* row `index` of the phases */
    SYMMETRY_TORUS          /* these come last, and are carried along the trajectory */
} SymmetryKind;

typedef struct {
    SymmetryKind kind;
    size_t index;
} Symmetry;

typedef enum { CONSERVED_CLOCK, CONSERVED_DECLARED, CONSERVED_FOUND } ConservedKind;

typedef struct {
    ConservedKind kind;
    size_t index; /* of the variable, or among the model's quantities or the attractor's */
} ConservedQuantity;

/* A copy is valid while its original lives. */
typedef struct {
    const Attractor *attractor;
    size_t symmetry_count, conserved_count;
    size_t torus_count; /* among the symmetries */
    Symmetry symmetries[MOST_NEUTRAL];
    ConservedQuantity conserved[MOST_NEUTRAL];
    double *phases; /* (rows, N) constant directions, in the model's units */
} Neutrals;

static inline bool has_flow_direction(const Neutrals *neutrals) {
    return neutrals->symmetry_count && neutrals->symmetries[0].kind == SYMMETRY_FLOW;
}

/* The same without the directions of a torus. */
static inline Neutrals without_torus(Neutrals neutrals) {
    neutrals.symmetry_count -= neutrals.torus_count;
    neutrals.torus_count = 0;
    return neutrals;
}

/* Evaluates them at any state, on one thread at a time. */
typedef struct {
    const Neutrals *neutrals;
    Integrator *integrator;
    mss_call call;
    double *scratch; /* (N + 2 P) */
} NeutralEvaluator;

/* neutral_evaluator_close is safe after a failure. */
mss_status neutral_evaluator_open(NeutralEvaluator *evaluator, const Neutrals *neutrals,
                                  Error *error);
void neutral_evaluator_close(NeutralEvaluator *evaluator);

/* These give vectors (N) in the units of the dynamics. A symmetry is not that of a torus, and is as
 * long as the tangent equation makes it. */
void symmetry_at(const NeutralEvaluator *evaluator, Symmetry symmetry, const double *u,
                 double *direction);
/* levels (P): what gradient . v must be, for the shadowing direction v of each parameter. */
void conserved_at(const NeutralEvaluator *evaluator, ConservedQuantity held, const double *u,
                  double *gradient, double *levels);

/* The multiple of a direction (N) that is a good step for a central difference at u. */
double difference_step(const Attractor *attractor, const double *u, const double *direction);

#endif
