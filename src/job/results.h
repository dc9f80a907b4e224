/* What the caller of a job can ask for afterwards. */
#ifndef MSS_JOB_RESULTS_H
#define MSS_JOB_RESULTS_H

#include "job/job.h"

/* Gives the job what callers may ask for, but no fetched entry, and its listener the warnings. */
mss_status publish(mss_job *job, const Record *record, const Control *control, Error *error);

#endif
