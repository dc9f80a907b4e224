/* What several ranks must agree on before they compute, and what they tell each other after. */
#ifndef MSS_JOB_TEAMWORK_H
#define MSS_JOB_TEAMWORK_H

#include "job/job.h"

/* The threads and the memory of one rank. It fails unless all have the same config, release and
 * kind of processor, without which their bits would differ. */
mss_status agree_on_resources(const mss_job *job, int offered_threads, Resources *resources,
                              Error *error);

/* Whether the wall time has come on any rank, or a request to stop, which it passes on to all. */
mss_status any_expired(mss_job *job, const Control *control, bool *expired, Error *error);

/* The check and the survey go on without a call that fails, which must not pass unseen. */
mss_status warn_of_failed_calls(const mss_job *job, const Model *model, Error *error);

#endif
