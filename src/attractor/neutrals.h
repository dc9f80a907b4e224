/* The directions in which a perturbation neither grows nor decays. There are two kinds.
 *
 * A symmetry moves the state along the same attractor: the flow, a shift or a turn, a phase of a
 * torus. The shadowing direction may jump along it. A conserved quantity labels the attractor: an
 * energy, or the time. The perturbed trajectory must keep the value that it started with. A clock
 * that is treated as a conserved quantity is said to be held. */
#ifndef MSS_ATTRACTOR_NEUTRALS_H
#define MSS_ATTRACTOR_NEUTRALS_H

#include "attractor/attractor.h"

typedef enum {
    SYMMETRY_FLOW,          /* along the trajectory; it comes first */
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

/* Evaluates the neutral directions at any state, on one thread at a time. */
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

/* These give vectors (N) in the units of the dynamics. The first takes any symmetry but that of a
 * torus, and does not normalise it, so that the tangent carries it into itself. */
void symmetry_at(const NeutralEvaluator *evaluator, Symmetry symmetry, const double *u,
                 double *direction);
/* levels (P): what gradient . v must be, for the shadowing direction v of each parameter. */
void conserved_at(const NeutralEvaluator *evaluator, ConservedQuantity quantity, const double *u,
                  double *gradient, double *levels);

/* The multiple of a direction (N) that is a good step for a central difference at u. */
double difference_step(const Attractor *attractor, const double *u, const double *direction);

/* ---- Frames: the neutral directions at some states, ready for projections. */

/* At one state. A direction that the earlier ones span there is zero. */
typedef struct {
    size_t n, conserved_count, symmetry_count, parameter_count;
    double *basis;  /* (conserved + symmetries, N) orthonormal */
    double *levels; /* (conserved, P) each parameter's shadowing direction, along those rows */
    /* A vector's coefficient of symmetry k is duals[k] . vector / lengths[k]. */
    double *duals;   /* (symmetries, N) */
    double *lengths; /* (symmetries) */
} Frame;

/* Starts zeroed. */
typedef struct {
    Frame *at;
    FlowDirections flow; /* zeros, unless the flow is among the symmetries */
} Frames;

/* At `count` states. torus is (count, torus_count, N). frames_free is safe after a failure. */
mss_status frames_at(const Neutrals *neutrals, size_t count, const double *states,
                     const double *torus, Frames *frames, Error *error);
/* At the ends of a group, which knows the direction of the flow best. */
mss_status frames_at_ends(const Neutrals *neutrals, const Linearised *group, const double *torus,
                          Frames *frames, Error *error);
void frames_free(Frames *frames);

/* Removes every neutral direction from vectors (count, N): the paper's P. */
void frame_project(const Frame *frame, size_t count, double *vectors);

/* The same for vectors (segments, count, N) at the ends of a group, where there is no torus. */
mss_status project_at_ends(const Neutrals *neutrals, const Linearised *group, size_t count,
                           double *vectors, Error *error);

/* ---- Readings: the derivative of an objective's integral over a segment, by a move of the
 * segment's start along a direction. */

typedef struct {
    double whole;  /* over the segment */
    double mean;   /* the time average of the change so far, within the segment */
    double length; /* of the direction */
} Reading;

/* From `count` states, each with its direction. p has fixed steps. readings is (count, all
 * objectives). */
mss_status read_along(const Attractor *attractor, const Propagator *p, size_t count,
                      const double *states, const double *directions, Reading *readings,
                      Error *error);

#endif
