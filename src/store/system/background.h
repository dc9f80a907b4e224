/* Work on a thread of its own, beside the computing. */
#ifndef MSS_STORE_SYSTEM_BACKGROUND_H
#define MSS_STORE_SYSTEM_BACKGROUND_H

#include <pthread.h>
#include <stdbool.h>
#include <sys/types.h>

/* Starts zeroed, and must not move while its work is under way. */
typedef struct {
    void (*work)(void *context);
    void *context;
    bool started;
    pid_t owner; /* a forked child has a copy of this struct, and not the thread */
    pthread_t thread;
} Background;

/* Waits for the earlier work first. False if no thread can be had. */
bool background_try(Background *background, void (*work)(void *context), void *context);

/* The same for work that allocates. Under a limit on the address space it gets no thread, whose
 * heap would take 64 MB from the run. */
bool background_if_roomy(Background *background, void (*work)(void *context), void *context);

/* The same, but without a thread it does the work at once. */
void background_run(Background *background, void (*work)(void *context), void *context);

void background_wait(Background *background);

#endif
