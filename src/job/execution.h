/* One call of mss_run. */
#ifndef MSS_JOB_EXECUTION_H
#define MSS_JOB_EXECUTION_H

#include "job/destination.h"
#include "study/sweep_check.h"

#define LEAD_GROUP "/active/lead/" /* has a study's `run` until the analysis ends */

typedef struct {
    mss_job *job;
    mss_command command;
    Problem problem;
    Control control;
    Destination destination;
    bool is_study;
    Stage goal;
    Stage basis; /* what is completed and stored before an analysis starts; else the goal */
    Run run;     /* in a study, this only leads an analysis onto the attractor */
    Study study;
    SweepCheck sweep_check;
    Error *error;
} Execution;

/* Takes over what the job's earlier file still offers, and notes the facts of that file. */
mss_status resume(Execution *e);

/* Reaches the goal, or stops on the way, and gives the job its file and its results. */
mss_status compute_and_store(Execution *e);

#endif
