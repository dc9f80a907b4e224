/* How the program was started: by itself (launch.c), or as one rank of several (mpi/launch.c). */
#ifndef MSS_CLI_LAUNCH_H
#define MSS_CLI_LAUNCH_H

#include <stdbool.h>

#include "mss.h"

/* Returns whether this is the process that talks to the user. */
bool launch_begin(int *argc, char ***argv);

/* Has the job share its work with those of the other ranks. */
void launch_enlist(mss_job *job);

/* Returns this process's exit status. */
int launch_end(mss_status status);

#endif
