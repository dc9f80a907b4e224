/* What the method holds, for the files that plan it, save it and doubt it. */
#ifndef MSS_ESTIMATE_SHADOWING_LSS_STATE_H
#define MSS_ESTIMATE_SHADOWING_LSS_STATE_H

#include "estimate/shadowing/lss/intervals.h"
#include "estimate/shadowing/lss/lss.h"

typedef struct {
    Method base;
    Intervals grid;
    double *shares;      /* (the ladder's limit, J, P, K) of the solved rungs */
    double *multipliers; /* (R, K, N) of the last solution that was asked for */
    Matrix *histories;   /* (R) without rows, since nothing iterates */
} Lss;

static inline size_t shares_in_rung(const Method *method) {
    const Selection *selection = method->request.selection;
    return size_product(selection->objective_count * selection->parameter_count,
                        method->segments->count);
}

mss_status lss_check_keys(const Request *request, Error *error);
mss_status lss_require_room(const Request *request, size_t segment_count, Error *error);

void lss_save(const Method *method, MethodStage stage, Record *record);
mss_status lss_load(Method *method, MethodStage stage, SegmentReuse *reuse, bool *taken);

void lss_doubts(const Method *method, TextList *warnings);

#endif
