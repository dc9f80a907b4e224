/* Multiple shooting shadowing. algorithm.c has the method itself, in the paper's order. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_SHOOTING_H
#define MSS_ESTIMATE_SHADOWING_MSS_SHOOTING_H

#include "estimate/shadowing/mss/forcing.h"
#include "estimate/shadowing/mss/solver.h"

extern const MethodType shooting_method;

/* ---- linearisation.c: each segment's Phi_i, b_i and g_i, within a budget of memory. */

typedef struct {
    bool automatic;           /* the first group decides the operator */
    const OperatorType *type; /* otherwise */
    double rank_tolerance;
    double memory;          /* bytes for the factors and the interiors */
    size_t worthwhile_rank; /* of an automatic operator */
} LinearisationPlan;

typedef struct {
    LinearisationPlan plan;
    Segments *segments;
    Operator op;
    Forcing forcing;
} Linearisation;

/* linearisation_free is safe after a failure. */
mss_status linearisation_init(Linearisation *lin, const LinearisationPlan *plan, Segments *segments,
                              const Selection *selection, Error *error);
void linearisation_free(Linearisation *lin);

/* Chooses the operator on the first group, linearises that, and notes its rank for the others. */
mss_status linearise_first_group(Linearisation *lin, Error *error);

/* Completes the trajectory and linearises the other groups. May pause. */
mss_status linearise_rest(Linearisation *lin, Error *error);

/* ---- The method. */

/* Must not move. */
typedef struct Shooting {
    Method base;
    size_t stage; /* in hand */
    Linearisation linearisation;
    Preconditioner preconditioner;
    Solve solve;
} Shooting;

/* ---- plan.c: from the config's keys to each step's plan. */

/* Those over which the segments are spread. */
Ranks shooting_ranks(const MethodRequest *request);

mss_status plan_shooting(const MethodRequest *request, size_t segment_count, MethodPlan *plan,
                         Error *error);
bool may_be_matrix_free(const MethodRequest *request); /* if the operator is auto */
LinearisationPlan plan_linearisation(const MethodRequest *request, size_t segment_count);
PreconditionerPlan plan_preconditioner(const MethodRequest *request, size_t segment_count);

/* The rank beyond which `auto` had better store no operator. */
size_t worthwhile_rank(const Method *method);

/* Allocates the solve, for the operator that was chosen. */
mss_status shooting_open_solve(Shooting *s, Error *error);

/* Whether a file is to hold the factors of the operator. */
bool keeps_factors(const Shooting *s);

/* ---- linearisation.c: sets the growth and the warnings. */
mss_status shooting_examine(const Shooting *s, Solution *solution, Error *error);

#endif
