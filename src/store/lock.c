#include "store/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/system/files.h"
#include "store/disk.h"

enum { MAX_ATTEMPTS = 16, OPEN_FLAGS = O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK };

/* A thread that keeps touching the lock file, as a sign of life that other hosts can see. */
typedef struct {
    bool started, stopping;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t wake;
} Heartbeat;

struct Lock {
    char *path;
    int file;
    pid_t owner; /* a forked child has a copy of this struct, and not the lock */
    Heartbeat heartbeat;
    Lock *next;
};

/* POSIX locks are the kind that a child does not inherit. But they do not exclude their own
 * process, and end when it closes any descriptor of the file, so it keeps a list of them. */
static Lock *held_locks;
static pthread_mutex_t held_locks_mutex = PTHREAD_MUTEX_INITIALIZER;

/* ---- The heartbeat */

enum {
    BEAT_SECONDS = 1,
    WATCH_SECONDS = 8,
    LONG_DEAD_SECONDS = 300, /* more than the clocks of two nodes differ */
    LOOKS_A_SECOND = 20
};

static void *beat(void *context) {
    Lock *lock = context;
    Heartbeat *heartbeat = &lock->heartbeat;
    pthread_mutex_lock(&heartbeat->mutex);
    while (!heartbeat->stopping) {
        struct timespec next = {0};
        clock_gettime(CLOCK_REALTIME, &next);
        next.tv_sec += BEAT_SECONDS;
        if (pthread_cond_timedwait(&heartbeat->wake, &heartbeat->mutex, &next) != 0)
            futimens(lock->file, NULL);
    }
    pthread_mutex_unlock(&heartbeat->mutex);
    return NULL;
}

/* Without its thread, another host may take the lock over, which lock_confirm then finds. The
 * thread blocks every signal, so that they go on reaching the application's threads. */
static void start_heartbeat(Lock *lock) {
    enum { STACK_BYTES = 1 << 20 }; /* the usual size counts under `ulimit -v` */
    Heartbeat *heartbeat = &lock->heartbeat;
    *heartbeat = (Heartbeat){.mutex = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER};
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0) return;
    sigset_t all, previous;
    sigfillset(&all);
    if (pthread_attr_setstacksize(&attributes, STACK_BYTES) == 0 &&
        pthread_sigmask(SIG_SETMASK, &all, &previous) == 0) {
        heartbeat->started = pthread_create(&heartbeat->thread, &attributes, beat, lock) == 0;
        pthread_sigmask(SIG_SETMASK, &previous, NULL);
    }
    pthread_attr_destroy(&attributes);
}

static void stop_heartbeat(Heartbeat *heartbeat) {
    if (!heartbeat->started) return;
    pthread_mutex_lock(&heartbeat->mutex);
    heartbeat->stopping = true;
    pthread_cond_signal(&heartbeat->wake);
    pthread_mutex_unlock(&heartbeat->mutex);
    pthread_join(heartbeat->thread, NULL);
    pthread_cond_destroy(&heartbeat->wake);
    pthread_mutex_destroy(&heartbeat->mutex);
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

/* Watches the file until it changes, or for long enough to know that it will not. */
static bool heartbeat_seen(const char *path) {
    struct timespec first, latest;
    if (!last_beat(path, &first) || time(NULL) - first.tv_sec > LONG_DEAD_SECONDS) return false;
    for (int look = 0; look < WATCH_SECONDS * LOOKS_A_SECOND; look++) {
        nanosleep(&(struct timespec){.tv_nsec = 1000000000 / LOOKS_A_SECOND}, NULL);
        if (!last_beat(path, &latest)) return false;
        if (latest.tv_sec != first.tv_sec || latest.tv_nsec != first.tv_nsec) return true;
    }
    return false;
}

/* ---- The holder */

/* The content of a lock file: "pid start host". */
typedef struct {
    long pid;
    unsigned long long start; /* tells a process from a later one with its number; 0 if unknown */
    char host[256];
} LockHolder;

static LockHolder this_process(void) {
    LockHolder holder = {.pid = getpid(), .start = process_start_time(getpid())};
    if (gethostname(holder.host, sizeof holder.host - 1) != 0) holder.host[0] = '\0';
    return holder;
}

/* The pid is 0 if the file names nobody. */
static LockHolder read_holder(int file) {
    LockHolder holder = {0};
    char text[sizeof holder.host + 64] = "", *next;
    if (pread(file, text, sizeof text - 1, 0) <= 0) return holder;
    holder.pid = strtol(text, &next, 10);
    holder.start = strtoull(next, &next, 10);
    next += strspn(next, " ");
    snprintf(holder.host, sizeof holder.host, "%.*s", (int)strcspn(next, "\n"), next);
    return holder;
}

static int write_holder(int file) {
    LockHolder holder = this_process();
    char text[sizeof holder.host + 64];
    snprintf(text, sizeof text, "%ld %llu %s\n", holder.pid, holder.start, holder.host);
    return disk_write(file, 0, text, strlen(text));
}

typedef enum { KERNEL_GRANTED, KERNEL_REFUSED, KERNEL_HAS_NO_LOCKS } KernelAnswer;

static KernelAnswer ask_kernel(int file) {
    struct flock whole = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (fcntl(file, F_SETLK, &whole) == 0) return KERNEL_GRANTED;
    return errno == EACCES || errno == EAGAIN ? KERNEL_REFUSED : KERNEL_HAS_NO_LOCKS;
}

static bool is_named(int file, const char *path) {
    struct stat opened, named;
    return fstat(file, &opened) == 0 && lstat(path, &named) == 0 && opened.st_dev == named.st_dev &&
           opened.st_ino == named.st_ino;
}

static bool holder_lives(int file, const char *path) {
    KernelAnswer answer = ask_kernel(file);
    if (answer == KERNEL_REFUSED) return true;
    LockHolder holder = read_holder(file), self = this_process();
    bool local = strcmp(holder.host, self.host) == 0;
    if (answer == KERNEL_GRANTED && (local || !holder.pid)) return false;
    if (local && holder.start && holder.start == process_start_time(holder.pid)) return true;
    if (local && kill((pid_t)holder.pid, 0) != 0 && errno == ESRCH) return false;
    /* Watching closes descriptors of the file, so the kernel is asked again. */
    return heartbeat_seen(path) || ask_kernel(file) == KERNEL_REFUSED;
}

/* ---- Taking and releasing */

static mss_status refuse(LockHolder holder, Error *error) {
    char who[sizeof holder.host + 64] = "";
    if (holder.pid) snprintf(who, sizeof who, " (process %ld on %s)", holder.pid, holder.host);
    return FAIL(error, MSS_FAILED,
                "in use: another run%s is writing it; wait for that run, or write elsewhere", who);
}

/* Removes the lock file that is in the way, unless its holder lives. */
static mss_status remove_if_stale(const char *path, Error *error) {
    int file = open(path, OPEN_FLAGS), cause = file < 0 ? errno : 0;
    mss_status status = MSS_OK;
    if (file >= 0) {
        if (holder_lives(file, path))
            status = refuse(read_holder(file), error);
        else if (is_named(file, path) && unlink(path) != 0)
            cause = errno;
        close(file);
    }
    if (!cause || cause == ENOENT) return status;
    return FAIL(error, MSS_FAILED, "cannot take over %s (%s); remove it if no run is writing there",
                path, strerror(cause));
}

/* Leaves lock->file negative if it is worth trying again. */
static mss_status attempt(Lock *lock, Error *error) {
    int file = open(lock->path, OPEN_FLAGS | O_CREAT | O_EXCL, 0666);
    if (file < 0)
        return errno == EEXIST ? remove_if_stale(lock->path, error) : WRITE_FAILED(error, errno);
    /* Until it is locked, another run may take the new file for a stale one. */
    if (ask_kernel(file) == KERNEL_REFUSED || !is_named(file, lock->path)) {
        close(file);
        return MSS_OK;
    }
    int cause = write_holder(file);
    if (cause) {
        unlink(lock->path);
        close(file);
        return WRITE_FAILED(error, cause);
    }
    lock->file = file;
    return MSS_OK;
}

static mss_status acquire(Lock *lock, Error *error) {
    for (const Lock *held = held_locks; held; held = held->next)
        if (held->owner == lock->owner && is_named(held->file, lock->path))
            return refuse(this_process(), error);
    for (int i = 0; i < MAX_ATTEMPTS && lock->file < 0; i++) TRY(attempt(lock, error));
    if (lock->file < 0) return refuse((LockHolder){0}, error);
    start_heartbeat(lock);
    lock->next = held_locks;
    held_locks = lock;
    return MSS_OK;
}

mss_status lock_acquire(const char *path, Lock **result, Error *error) {
    Lock *lock = malloc(sizeof *lock);
    if (!lock) return OUT_OF_MEMORY(error);
    *lock = (Lock){.path = strdup(path), .file = -1, .owner = getpid()};
    pthread_mutex_lock(&held_locks_mutex);
    mss_status status = lock->path ? acquire(lock, error) : OUT_OF_MEMORY(error);
    pthread_mutex_unlock(&held_locks_mutex);
    if (status == MSS_OK) {
        *result = lock;
    } else {
        free(lock->path);
        free(lock);
    }
    return status;
}

mss_status lock_confirm(const Lock *lock, Error *error) {
    if (is_named(lock->file, lock->path)) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "this run has lost its lock %s, so another may be writing there; restart when no "
                "other run does",
                lock->path);
}

void lock_release(Lock *lock) {
    if (!lock) return;
    pthread_mutex_lock(&held_locks_mutex);
    Lock **link = &held_locks;
    while (*link && *link != lock) link = &(*link)->next;
    if (*link) *link = lock->next;
    if (lock->owner == getpid()) {
        stop_heartbeat(&lock->heartbeat);
        if (is_named(lock->file, lock->path)) unlink(lock->path);
    }
    close(lock->file);
    pthread_mutex_unlock(&held_locks_mutex);
    free(lock->path);
    free(lock);
}
