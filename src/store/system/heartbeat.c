#include "store/system/heartbeat.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/system/background.h"

enum {
    BEAT_SECONDS = 1,
    WATCH_SECONDS = 8,
    LONG_DEAD_SECONDS = 300, /* more than the clocks of two nodes differ */
    LOOKS_A_SECOND = 20
};

struct Heartbeat {
    int file;
    bool stopping;
    Background background;
    pthread_mutex_t mutex;
    pthread_cond_t wake;
};

static void beat(void *context) {
    Heartbeat *heartbeat = context;
    pthread_mutex_lock(&heartbeat->mutex);
    while (!heartbeat->stopping) {
        struct timespec next = {0};
        clock_gettime(CLOCK_REALTIME, &next);
        next.tv_sec += BEAT_SECONDS;
        if (pthread_cond_timedwait(&heartbeat->wake, &heartbeat->mutex, &next) != 0)
            futimens(heartbeat->file, NULL);
    }
    pthread_mutex_unlock(&heartbeat->mutex);
}

Heartbeat *heartbeat_start(int file) {
    Heartbeat *heartbeat = malloc(sizeof *heartbeat);
    if (!heartbeat) return NULL;
    *heartbeat = (Heartbeat){
        .file = file, .mutex = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER};
    if (background_try(&heartbeat->background, beat, heartbeat)) return heartbeat;
    free(heartbeat);
    return NULL;
}

void heartbeat_stop(Heartbeat *heartbeat) {
    if (!heartbeat) return;
    pthread_mutex_lock(&heartbeat->mutex);
    heartbeat->stopping = true;
    pthread_cond_signal(&heartbeat->wake);
    pthread_mutex_unlock(&heartbeat->mutex);
    background_wait(&heartbeat->background);
    pthread_cond_destroy(&heartbeat->wake);
    pthread_mutex_destroy(&heartbeat->mutex);
    free(heartbeat);
}

/* Opening the file makes NFS ask the server, where stat would answer from a cache. */
static bool last_beat(const char *path, struct timespec *when) {
    int file = open(path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    if (file < 0) return false;
    struct stat status;
    bool known = fstat(file, &status) == 0;
    if (known) *when = status.st_mtim;
    close(file);
    return known;
}

bool heartbeat_seen(const char *path) {
    struct timespec first, latest;
    if (!last_beat(path, &first) || time(NULL) - first.tv_sec > LONG_DEAD_SECONDS) return false;
    for (int look = 0; look < WATCH_SECONDS * LOOKS_A_SECOND; look++) {
        nanosleep(&(struct timespec){.tv_nsec = 1000000000 / LOOKS_A_SECOND}, NULL);
        if (!last_beat(path, &latest)) return false;
        if (latest.tv_sec != first.tv_sec || latest.tv_nsec != first.tv_nsec) return true;
    }
    return false;
}
