/* What several ranks must agree on before they compute, and what they tell each other after. */
#ifndef MSS_JOB_TEAMWORK_H
#define MSS_JOB_TEAMWORK_H

#include "job/execution.h"

/* The threads and the memory of one rank. It fails unless all have the same config, release and
 * kind of processor, without which their bits would differ. */
mss_status agree_on_resources(const mss_job *job, int offered_threads, Resources *resources,
                              Error *error);

/* Says so if the other ranks cannot help with this command, or only with its check. In the first
 * case it also leaves the leader alone with the work, and returns false on the others. */
bool takes_part(Execution *e);

/* Whether the wall time has come on any rank, or a request to stop, which it passes on to all. */
mss_status any_expired(Execution *e, bool *expired);

/* The check and the survey go on without a trial that fails, which must not pass unseen. */
mss_status warn_of_failed_calls(const Execution *e, Error *error);

#endif
