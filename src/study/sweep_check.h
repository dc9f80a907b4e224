/* `mss verify` on a sweep: one point after another, each on all threads. */
#ifndef MSS_STUDY_SWEEP_CHECK_H
#define MSS_STUDY_SWEEP_CHECK_H

#include "study/study.h"

/* Starts zeroed, and must not move once it has begun. */
typedef struct {
    const Study *study;
    Control control; /* whose progress counts over all points */
    size_t point;    /* the one in hand */
    Run *run;        /* of that point, once it has begun */
    Evidence evidence;
} SweepCheck;

/* `results` has the study's summary. The findings keep each point's replicas and how far
 * the check has come, and get the evidence of all once it is whole. May pause. */
mss_status sweep_check_advance(SweepCheck *check, const Study *study, const Record *results,
                               Record *findings, Error *error);
void sweep_check_free(SweepCheck *check);

#endif
