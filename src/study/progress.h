/* One fraction for a whole study, from the progress of the runs that go side by side. */
#ifndef MSS_STUDY_PROGRESS_H
#define MSS_STUDY_PROGRESS_H

#include "base/control.h"

/* A run counts as one unit of work, and its check as another. */
typedef struct {
    const Control *control;
    double done, total;
} StudyProgress;

/* What one run has added. Must not move while its control is in use. */
typedef struct {
    Control control; /* for the run: it has no other ranks, and only its progress is heard */
    StudyProgress *study;
    double done;
} RunProgress;

/* Renews the run's control from the study's. Unless it is followed closely, the run counts only
 * when it ends. */
void follow_run(RunProgress *run, StudyProgress *study, bool closely);

/* Counts the rest of a run that has so many units in all. */
void finish_run(RunProgress *run, double units);

#endif
