/* Settings of the whole process, which a library must leave to its program. */
#ifndef MSS_CLI_PROCESS_H
#define MSS_CLI_PROCESS_H

#include <stdbool.h>

#include "mss.h"

/* Gives the user's own environment and thread count back, if `ulimit -v` forced a second start. */
void restore_environment(void);

/* Starts the threads, and keeps freed memory for reuse, in huge pages. Without this, a short run
 * spends much of its time on page faults. */
void prepare_process(const mss_job *job);

/* SIGINT, SIGTERM and SIGUSR1 ask this job to stop. NULL when there is no job any more. */
void stop_on_signals(mss_job *job);

/* ---- progress.c */

/* Listens to the job between the two. A quiet display shows only notes and warnings. */
void progress_start(mss_job *job, bool quiet);
void progress_end(mss_job *job);

#endif
