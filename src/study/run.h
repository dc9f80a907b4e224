/* One member at one point: its attractor, and the estimators that work on it. */
#ifndef MSS_STUDY_RUN_H
#define MSS_STUDY_RUN_H

#include "study/problem.h"
#include "study/results.h"
#include "study/sweep.h"

/* Must not move after run_open. run_close is safe after a failure. */
typedef struct {
    StageClock clock;
    Attractor attractor;
    Question question;
    Estimator *estimators[ESTIMATOR_COUNT]; /* NULL unless it is open */
    Slope *so_far;                          /* (J, P) for the question */
} Run;

/* Computes nothing. */
mss_status run_open(Run *run, const Problem *problem, SweepPoint point, size_t member,
                    const Resources *resources, const Control *control, Error *error);
void run_close(Run *run);

mss_status open_estimator(Run *run, size_t estimator, Error *error);
void close_estimator(Run *run, size_t estimator);

/* These bring the attractor that far, and may pause. Between the two, the open estimators refuse
 * what is too large. Several runs may share a point's survey. */
mss_status run_survey(Run *run, Survey *survey, Error *error);
mss_status run_settle(Run *run, Survey *survey, Error *error);

/* Gives the question the slopes in a row of the first estimator. */
mss_status run_follow(Run *run, Row first, Error *error);

/* Advances an open estimator on the settled attractor, until it is done or pauses. */
mss_status run_estimator(Run *run, size_t estimator, Error *error);

/* The attractor, and the estimators that are open. */
mss_status run_declare(Run *run, Work *work);

/* The same in a group of a record. The first borrows from the run unless it is to copy. */
mss_status run_store(Run *run, const char *group, bool copy, Record *record, Error *error);
mss_status run_resume(Run *run, const char *group, const Record *record, unsigned changes,
                      Error *error);

#endif
