/* Settings of the whole process, which a library must leave to its program. */
#ifndef MSS_CLI_PROCESS_H
#define MSS_CLI_PROCESS_H

#include "mss.h"

/* Keeps freed memory for reuse, in huge pages: page faults are a fifth of a short run otherwise. */
void tune_heap(void);

/* SIGINT, SIGTERM and SIGUSR1 ask this job to stop. NULL when there is no job any more. */
void stop_on_signals(mss_job *job);

#endif
