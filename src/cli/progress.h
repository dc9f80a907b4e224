/* A run's events on standard error: a bar on a terminal, and sparse lines in a log. */
#ifndef MSS_CLI_PROGRESS_H
#define MSS_CLI_PROGRESS_H

#include <stdbool.h>

#include "mss.h"

/* Listens to the job between the two. A quiet display shows only notes and warnings. */
void progress_start(mss_job *job, bool quiet);
void progress_end(mss_job *job);

#endif
