/* One call of mss_run. */
#ifndef MSS_JOB_EXECUTION_H
#define MSS_JOB_EXECUTION_H

#include "fit/fit.h"
#include "job/destination.h"

typedef struct {
    mss_job *job;
    mss_command command;
    Problem problem;
    Control control;
    Study study; /* zeroed in a fit */
    Fitting fit; /* and in any other command */
    Destination destination;
    Record earlier_findings; /* of this command, in the file at the output path */
    Error *error;
} Execution;

static inline Reach reach_of(const Execution *e) {
    if (e->command != MSS_FIT) return study_reach(&e->study);
    return fit_has_ended(&e->fit) ? REACHED_ANSWER
           : e->fit.path.rows     ? REACHED_SOLVE
                                  : REACHED_LITTLE;
}

/* Does the command, or stops on the way, and gives the job its file and its results. */
mss_status compute_and_store(Execution *e);

#endif
