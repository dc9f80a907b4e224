/* The directions in which a perturbation neither grows nor decays. There are two kinds.
 *
 * A slip moves the state along the same attractor: the flow, a symmetry, a torus. The shadowing
 * direction may jump along it. A held quantity labels the attractor: an energy, or the time. The
 * perturbed trajectory must have the value that it started with. */
#ifndef MSS_SURVEY_NEUTRAL_NEUTRALS_H
#define MSS_SURVEY_NEUTRAL_NEUTRALS_H

#include "survey/survey.h"

typedef enum {
    SLIP_FLOW,          /* always the first, and then the propagator's own */
    SLIP_UNFORCED_FLOW, /* the flow with the clocks held, where f does not feel them */
    SLIP_SHIFT,         /* along the periodic direction `index` of the fields */
    SLIP_DECLARED,      /* the model's symmetry `index` */
    SLIP_PHASE,         /* row `index` of the phases */
    SLIP_TORUS          /* these come last, and are carried along the trajectory */
} SlipKind;

typedef struct {
    SlipKind kind;
    size_t index;
} Slip;

typedef enum { HELD_CLOCK, HELD_DECLARED, HELD_FOUND } HeldKind;

typedef struct {
    HeldKind kind;
    size_t index; /* of the variable, or among the model's quantities or the survey's */
} Held;

/* A copy is valid while its original lives. */
typedef struct {
    const Survey *survey;
    size_t slip_count, held_count;
    size_t torus_count; /* among the slips */
    Slip slips[MOST_NEUTRAL];
    Held held[MOST_NEUTRAL];
    double *phases; /* (rows, N) constant directions, in the model's units */
} Neutrals;

static inline bool slips_with_flow(const Neutrals *neutrals) {
    return neutrals->slip_count && neutrals->slips[0].kind == SLIP_FLOW;
}

/* The same without the directions of a torus. */
static inline Neutrals without_torus(Neutrals neutrals) {
    neutrals.slip_count -= neutrals.torus_count;
    neutrals.torus_count = 0;
    return neutrals;
}

/* Evaluates them at any state, on one thread at a time. */
typedef struct {
    const Neutrals *neutrals;
    Tracer *tracer;
    mss_call call;
    double *scratch; /* (N + 2 P) */
} Gauge;

/* gauge_close is safe after a failure. */
mss_status gauge_open(Gauge *gauge, const Neutrals *neutrals, Error *error);
void gauge_close(Gauge *gauge);

/* These give vectors (N) in the units of the dynamics. A slip is not that of a torus, and is as
 * long as the tangent equation makes it. */
void slip_at(const Gauge *gauge, Slip slip, const double *u, double *direction);
/* levels (P): what gradient . v must be, for the shadowing direction v of each parameter. */
void held_at(const Gauge *gauge, Held held, const double *u, double *gradient, double *levels);

/* The multiple of a direction (N) that is a good step for a central difference at u. */
double difference_step(const Survey *survey, const double *u, const double *direction);

#endif
