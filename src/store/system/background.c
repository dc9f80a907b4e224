#include "store/system/background.h"

#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

enum { STACK_SIZE = 1 << 20 };

static void *enter(void *context) {
    const Background *background = context;
    background->work(background->context);
    return NULL;
}

/* The thread blocks every signal, so that they go on reaching the application's threads. */
bool background_try(Background *background, void (*work)(void *context), void *context) {
    background_wait(background);
    *background = (Background){.work = work, .context = context, .owner = getpid()};
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0) return false;
    sigset_t all, previous;
    sigfillset(&all);
    if (pthread_attr_setstacksize(&attributes, STACK_SIZE) == 0 &&
        pthread_sigmask(SIG_SETMASK, &all, &previous) == 0) {
        background->started =
            pthread_create(&background->thread, &attributes, enter, background) == 0;
        pthread_sigmask(SIG_SETMASK, &previous, NULL);
    }
    pthread_attr_destroy(&attributes);
    return background->started;
}

bool background_if_roomy(Background *background, void (*work)(void *context), void *context) {
    background_wait(background);
    struct rlimit limit;
    return getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur == RLIM_INFINITY &&
           background_try(background, work, context);
}

void background_run(Background *background, void (*work)(void *context), void *context) {
    if (!background_if_roomy(background, work, context)) work(context);
}

void background_wait(Background *background) {
    if (background->started && background->owner == getpid())
        pthread_join(background->thread, NULL);
    background->started = false;
}
