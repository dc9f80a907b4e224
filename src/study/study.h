/* Ensembles and sweeps: many independent runs, side by side. */
#ifndef MSS_STUDY_STUDY_H
#define MSS_STUDY_STUDY_H

#include "run/run.h"
#include "study/progress.h"
#include "study/sweep.h"

typedef struct {
    size_t index, count; /* this shard has the runs whose number + 1 is index, modulo count */
} Shard;

/* Holds the checkpoints of the runs that are under way. Each rank has only its own. */
#define ACTIVE_GROUP "/active/"

/* A run that has begun and not ended. */
typedef struct {
    Run run;
    RunProgress progress;
} ActiveRun;

/* Must not move after study_init. */
typedef struct {
    const Problem *problem;
    const Control *control;
    StudyProgress progress; /* of this rank's runs in the shard */
    bool few_runs;          /* for each thread, so that their stages count towards the progress */
    Resources resources;    /* of each run */
    size_t at_once;
    Shard shard;
    Table table;
    SweepPoint *points;
    ActiveRun **active; /* (runs) NULL for the others */
} Study;

static inline bool is_study(const Config *config) {
    return config->sweep.count || config->settings.ensemble.members > 1;
}

/* study_free is safe after a failure. */
mss_status study_init(Study *study, const Problem *problem, Shard shard, const Resources *resources,
                      const Control *control, Error *error);
void study_free(Study *study);

/* A new run with the parameters and the start of run number `index`. */
void study_init_run(const Study *study, size_t index, const Control *control, Run *run);

/* Does the shard's pending runs and checks. One that fails is marked, and the others go on. May
 * pause. */
mss_status study_advance(Study *study, Error *error);

/* Makes the shard's failed runs pending again, since memory may have been the cause, and counts
 * them. Waits until no other is pending, so that short restarts cannot spend all their time so. */
size_t study_retry(Study *study);

/* As run_save and run_load. */
void study_save(const Study *study, Record *record);
mss_status study_load(Study *study, Reuse *reuse);

#endif
