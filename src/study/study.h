/* Every job is a study: the runs of some members at some points, and what they find together. A
 * plain run is one point with one member. */
#ifndef MSS_STUDY_STUDY_H
#define MSS_STUDY_STUDY_H

#include "study/run.h"

/* Holds the checkpoints of the runs that are under way. Each rank has only its own. */
#define ACTIVE_GROUP "/active/"

/* One fraction for runs that go side by side or in turn. Each estimator of a run counts as one. */
typedef struct {
    const Control *control;
    const char *label;
    double done, total;
} StudyProgress;

/* A run that has begun and not ended. Must not move. */
typedef struct {
    Run run;
    Control control; /* unless it has the study's own */
    StudyProgress *progress;
    double finished; /* its estimators that are done */
    double counted;  /* what it has added to the progress */
} ActiveRun;

/* Must not move after study_open. */
typedef struct {
    const Problem *problem;
    const Control *control;
    Shard shard;
    Resources resources; /* of each run */
    size_t at_once;
    bool applies[ESTIMATOR_COUNT], asked[ESTIMATOR_COUNT];
    SweepPoint *points;
    Survey *surveys;    /* (points) */
    ActiveRun **active; /* (runs) NULL for the others; a single run stays to the end */
    StudyProgress progress;

    StudyResults results;
    Record findings;  /* of the analyses, and the work of `mss verify` */
    atomic_bool news; /* something has been computed since this was last cleared */
} Study;

/* ---- study.c */

/* What cannot be spread over ranks, in words; NULL if the command can. */
const char *study_lone_work(const Problem *problem, mss_command command);

/* Refuses what the command cannot do, and what is too large. study_free is safe after a failure. */
mss_status study_open(Study *study, const Problem *problem, mss_command command, Shard shard,
                      const Resources *resources, const Control *control, Error *error);
void study_free(Study *study);

/* Does the shard's runs that have work left. One that fails is marked, and the others go on, unless
 * it is the only one. May pause. */
mss_status study_solve(Study *study, Error *error);

/* How far the shard has got, and whether only other settings would let it go on. */
Reach study_reach(const Study *study);
bool study_stalled(const Study *study);

/* The single run of a plain job; NULL for an ensemble or a sweep. */
static inline Run *single_run(const Study *study) {
    return is_single(&study->results) ? &study->active[0]->run : NULL;
}

/* For the other files of this folder. The first opens a run without estimators, and the second
 * makes it active with those that have work left. */
mss_status study_open_run(const Study *study, size_t index, const Control *control, Run *run,
                          Error *error);
mss_status study_begin_run(Study *study, size_t index, Error *error);
bool has_work_left(const Study *study, size_t index);
bool on_this_rank(const Study *study, size_t index);

/* Fills the row of the first estimator, whose work has ended with this status. */
mss_status enter_run(Study *study, size_t index, mss_status status, Error *error);

/* Renews the run's control from the study's, so that its stages count towards the progress. */
void follow_run(ActiveRun *active, StudyProgress *progress);

/* ---- requests.c */

/* The group of the findings that a command makes; NULL for a solve. */
const char *command_group(mss_command command);

/* What the command asks for beyond a solve, which all but `lyapunov` need first. May pause. */
mss_status study_request(Study *study, mss_command command, Error *error);

/* Tells the user of a costly stepper how many calls are to come. It may make the survey. */
mss_status study_forecast(Study *study, mss_command command, Error *error);

/* ---- checkpoint.c */

/* Adds the results and the state. It computes nothing, and the record borrows. */
mss_status study_store(Study *study, Record *record, Error *error);

/* Takes over what the changes leave valid of an earlier file. It takes the rest out of the record.
 */
mss_status study_resume(Study *study, Record *record, Reuse *reuse, Error *error);

/* Makes the shard's failed runs pending again, since memory may have been the cause, and counts
 * them. Waits until no other is pending, so that short restarts cannot spend all their time so. */
size_t study_retry(Study *study);

#endif
