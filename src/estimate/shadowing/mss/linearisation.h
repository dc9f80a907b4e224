/* Each segment's Phi_i, b_i and g_i, within a budget of memory. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_LINEARISATION_H
#define MSS_ESTIMATE_SHADOWING_MSS_LINEARISATION_H

#include "estimate/shadowing/mss/forcing.h"
#include "estimate/shadowing/operator/operator.h"

typedef struct {
    bool automatic;           /* the first group decides the operator */
    const OperatorType *type; /* otherwise */
    double rank_tolerance;
    double memory; /* bytes for the factors and the interiors */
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
mss_status linearise_pilot(Linearisation *lin, Error *error);

/* Completes the trajectory and linearises the other groups. May pause. */
mss_status linearise_rest(Linearisation *lin, Error *error);

#endif
