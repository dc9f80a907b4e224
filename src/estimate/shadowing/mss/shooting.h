/* Multiple shooting shadowing. algorithm.c has the method itself, in the paper's order. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_SHOOTING_H
#define MSS_ESTIMATE_SHADOWING_MSS_SHOOTING_H

#include "estimate/shadowing/mss/linearisation.h"
#include "estimate/shadowing/mss/solver.h"

extern const MethodType shooting_method;

/* Must not move. */
typedef struct Shooting {
    Method base;
    Linearisation linearisation;
    Preconditioner preconditioner;
    Solve solve;

    /* Found with the solution, since they need every rank. */
    double growth;
    TextList doubts;
} Shooting;

/* ---- plan.c: from the config's keys to each step's plan. */

/* Those over which the segments are spread. */
Ranks shooting_ranks(const Request *request);

mss_status shooting_check_keys(const Request *request, Error *error);
mss_status shooting_require_room(const Request *request, size_t segment_count, Error *error);
LinearisationPlan plan_linearisation(const Request *request, size_t segment_count);
PreconditionerPlan plan_preconditioner(const Settings *settings);

/* Allocates the solve, for the operator that was chosen. */
mss_status shooting_open_solve(Shooting *s, Error *error);

/* ---- doubts.c */

/* Sets the growth and the doubts. */
mss_status shooting_examine(Shooting *s, Error *error);

/* ---- checkpoint.c */

void shooting_save(const Method *method, MethodStage stage, Record *record);
void shooting_forget(const Method *method, Record *record);
mss_status shooting_load(Method *method, MethodStage stage, SegmentReuse *reuse, bool *taken);

#endif
