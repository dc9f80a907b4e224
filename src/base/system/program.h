/* Runs a program to its end, without a shell, and leaves none of its processes behind. */
#ifndef MSS_BASE_SYSTEM_PROGRAM_H
#define MSS_BASE_SYSTEM_PROGRAM_H

#include <stdatomic.h>

#define LOG_NAME "log.txt"

typedef struct {
    const char *program;    /* an absolute path */
    char *const *arguments; /* ends in NULL */
    char *const *environment;
    const char *folder;     /* where it runs, and where both its streams go to LOG_NAME */
    double timeout;         /* in seconds; NaN for none */
    const atomic_int *stop; /* may be NULL */
} Invocation;

typedef enum { EXITED, SIGNALLED, NOT_STARTED, TIMED_OUT, STOPPED } EndCause;

typedef struct {
    EndCause cause;
    int code; /* the exit status, the signal or errno */
} ProgramEnd;

ProgramEnd run_program(const Invocation *invocation);

/* Starts this process's own program anew. Returns only if that fails. */
void restart_self(char **arguments, char **environment);

#endif
