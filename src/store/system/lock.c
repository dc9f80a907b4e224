#include "store/system/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/system/disk.h"
#include "store/system/heartbeat.h"

enum { MAX_ATTEMPTS = 16, OPEN_FLAGS = O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK };

struct Lock {
    char *path;
    int file;
    pid_t owner; /* a forked child has a copy of this struct, and not the lock */
    Heartbeat *heartbeat;
    Lock *next;
};

/* POSIX locks are the kind that a child does not inherit. But they do not exclude their own
 * process, and end when it closes any descriptor of the file, so it keeps a list of them. */
static Lock *held_locks;
static pthread_mutex_t held_locks_mutex = PTHREAD_MUTEX_INITIALIZER;

/* The content of a lock file: "pid start host". */
typedef struct {
    long pid;
    unsigned long long start; /* tells a process from a later one with its number; 0 if unknown */
    char host[256];
} Holder;

/* 0 if the process has ended, or if there is no /proc to ask. */
static unsigned long long process_start(long pid) {
    enum { STATE_FIELD = 3, START_FIELD = 22 };
    char text[1024];
    snprintf(text, sizeof text, "/proc/%ld/stat", pid);
    int file = open(text, O_RDONLY | O_CLOEXEC);
    if (file < 0) return 0;
    ssize_t size = read(file, text, sizeof text - 1);
    close(file);
    text[size > 0 ? size : 0] = '\0';
    const char *field = strrchr(text, ')');
    if (!field || !field[1] || field[2] == 'Z') return 0;
    for (int i = STATE_FIELD; field && i <= START_FIELD; i++) field = strchr(field + 1, ' ');
    return field ? strtoull(field, NULL, 10) : 0;
}

static Holder this_process(void) {
    Holder holder = {.pid = getpid(), .start = process_start(getpid())};
    if (gethostname(holder.host, sizeof holder.host - 1) != 0) holder.host[0] = '\0';
    return holder;
}

/* The pid is 0 if the file names nobody. */
static Holder read_holder(int file) {
    Holder holder = {0};
    char text[sizeof holder.host + 64] = "", *next;
    if (pread(file, text, sizeof text - 1, 0) <= 0) return holder;
    holder.pid = strtol(text, &next, 10);
    holder.start = strtoull(next, &next, 10);
    next += strspn(next, " ");
    snprintf(holder.host, sizeof holder.host, "%.*s", (int)strcspn(next, "\n"), next);
    return holder;
}

static int write_holder(int file) {
    Holder holder = this_process();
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
    Holder holder = read_holder(file), self = this_process();
    bool local = strcmp(holder.host, self.host) == 0;
    if (answer == KERNEL_GRANTED && (local || !holder.pid)) return false;
    if (local && holder.start && holder.start == process_start(holder.pid)) return true;
    if (local && kill((pid_t)holder.pid, 0) != 0 && errno == ESRCH) return false;
    /* Watching closes descriptors of the file, so the kernel is asked again. */
    return heartbeat_seen(path) || ask_kernel(file) == KERNEL_REFUSED;
}

static mss_status refuse(Holder holder, Error *error) {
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
    if (lock->file < 0) return refuse((Holder){0}, error);
    /* Without a heartbeat another host may take over, which lock_confirm then finds. */
    lock->heartbeat = heartbeat_start(lock->file);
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
        heartbeat_stop(lock->heartbeat);
        if (is_named(lock->file, lock->path)) unlink(lock->path);
    }
    close(lock->file);
    pthread_mutex_unlock(&held_locks_mutex);
    free(lock->path);
    free(lock);
}
