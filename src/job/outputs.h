/* Keeps a job's outputs off its inputs, and off each other. */
#ifndef MSS_JOB_OUTPUTS_H
#define MSS_JOB_OUTPUTS_H

#include "job/job.h"

/* Refuses a result file or an export that would replace a file of the config, one of the shards or
 * the other output, and an export that cannot be written. Call it before any work. */
mss_status check_outputs(const mss_job *job, const Config *config, const char *const *shards,
                         size_t shard_count, Error *error);

#endif
