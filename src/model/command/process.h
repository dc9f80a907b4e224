/* Runs a program to its end, without a shell, and leaves none of its processes behind. */
#ifndef MSS_MODEL_COMMAND_PROCESS_H
#define MSS_MODEL_COMMAND_PROCESS_H

#include <stdatomic.h>

#define LOG_NAME "log.txt"

typedef struct {
    const char *program;    /* an absolute path */
    char *const *arguments; /* ending in NULL */
    char *const *environment;
    const char *folder;     /* where it runs, and where both its streams go to LOG_NAME */
    double timeout;         /* in seconds; NaN for none */
    const atomic_int *stop; /* may be NULL */
} Launch;

typedef enum { EXITED, SIGNALLED, NOT_STARTED, TIMED_OUT, STOPPED } Ending;

typedef struct {
    Ending ending;
    int code; /* the exit status, the signal or errno */
} Outcome;

Outcome process_run(const Launch *launch);

#endif
