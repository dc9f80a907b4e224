/* Preloaded into the program, to make faults happen at a repeatable moment.
 *
 * A moment is a call of one of the functions below; the program makes some in every stage.
 *     MOCK_COUNT=file     write the number of moments there at exit
 *     MOCK_SIGNAL=number  raise it at moment MOCK_AT
 *     MOCK_NO_MEMORY=1    fail the first allocation from moment MOCK_AT on
 *     MOCK_SPARE=from,to  but none of HDF5, whose code has these addresses if it is linked in
 *     MOCK_ERRNO=number   fail MOCK_CALL (pwrite, fsync or rename) from its call MOCK_AT on
 *     MOCK_NO_LOCKS=1     be a file system without locks
 *     MOCK_TICK=seconds   make the clock advance by this much at each moment
 *     MOCK_CPUS=number    be a host with so many processors
 *     MOCK_ROOT=folder    read the files of control groups from under that folder
 *     MOCK_TEAM=file      write the size of the largest OpenMP team there at exit
 *     MOCK_LOG=file       add to it the name of each function that is made to fail
 * With MOCK_CALL, only the calls of that function are moments. Those of calloc, realloc and
 * posix_memalign are so many that they count only then. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static atomic_long moments, largest_team = 1;
static atomic_bool no_memory;
static long at, signal_number, error_number, tick;
static bool started, no_locks;
static const char *chosen_call;

static long number(const char *name) {
    const char *text = getenv(name);
    return text ? strtol(text, NULL, 10) : 0;
}

__attribute__((constructor)) static void start(void) {
    at = number("MOCK_AT");
    signal_number = number("MOCK_SIGNAL");
    error_number = number("MOCK_ERRNO");
    tick = number("MOCK_TICK");
    no_memory = number("MOCK_NO_MEMORY");
    no_locks = number("MOCK_NO_LOCKS");
    chosen_call = getenv("MOCK_CALL");
    unsetenv("LD_PRELOAD"); /* spares the compiler */
}

static void report(const char *name, long value) {
    const char *path = getenv(name);
    FILE *file = path ? fopen(path, "w") : NULL;
    if (!file) return;
    fprintf(file, "%ld", value);
    fclose(file);
}

__attribute__((destructor)) static void finish(void) {
    report("MOCK_COUNT", moments);
    report("MOCK_TEAM", largest_team);
}

FILE *fopen(const char *path, const char *mode) {
    FILE *(*real)(const char *, const char *) = dlsym(RTLD_NEXT, "fopen");
    const char *root = strstr(path, "/cgroup") ? getenv("MOCK_ROOT") : NULL;
    char moved[4096];
    if (root) snprintf(moved, sizeof moved, "%s%s", root, path);
    return real(root ? moved : path, mode);
}

/* OpenBLAS counts the processors here, and OpenMP below. */
long sysconf(int name) {
    bool processors = name == _SC_NPROCESSORS_CONF || name == _SC_NPROCESSORS_ONLN;
    return processors && number("MOCK_CPUS") ? number("MOCK_CPUS") : __sysconf(name);
}

int pthread_getaffinity_np(pthread_t thread, size_t size, cpu_set_t *set) {
    int (*real)(pthread_t, size_t, cpu_set_t *) = dlsym(RTLD_NEXT, "pthread_getaffinity_np");
    int status = real(thread, size, set);
    for (long cpu = 0; cpu < number("MOCK_CPUS"); cpu++) CPU_SET_S(cpu, size, set);
    return status;
}

void GOMP_parallel(void (*body)(void *), void *data, unsigned threads, unsigned flags) {
    void (*real)(void (*)(void *), void *, unsigned, unsigned) = dlsym(RTLD_NEXT, "GOMP_parallel");
    if (threads > largest_team) largest_team = threads;
    real(body, data, threads, flags);
}

/* Moments count from when the program handles its signals. */
int sigaction(int which, const struct sigaction *action, struct sigaction *old) {
    int (*real)(int, const struct sigaction *, struct sigaction *) = dlsym(RTLD_NEXT, "sigaction");
    int status = real(which, action, old);
    if (which == SIGUSR1 && !started) started = true;
    return status;
}

/* The threads that finish a write block every signal, and leave it to the others. */
static void send_signal(int which) {
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    if (sigismember(&blocked, which))
        kill(getpid(), which);
    else
        raise(which);
}

/* It allocates nothing. */
static void log_fault(const char *call) {
    const char *path = getenv("MOCK_LOG");
    int file = path ? open(path, O_WRONLY | O_CREAT | O_APPEND, 0666) : -1;
    if (file < 0) return;
    if (write(file, call, strlen(call)) < 0 || write(file, "\n", 1) < 0) abort();
    close(file);
}

static bool fails(const char *call) {
    if (!started || (chosen_call && strcmp(call, chosen_call) != 0)) return false;
    long moment = ++moments;
    if (signal_number && moment == at) send_signal((int)signal_number);
    if (!error_number || moment < at) return false;
    log_fault(call);
    errno = (int)error_number;
    return true;
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    fails("clock_gettime");
    int status = (int)syscall(SYS_clock_gettime, clock, time);
    time->tv_sec += tick * moments;
    return status;
}

/* HDF5 may crash after a failed allocation of its own, and libgomp exits. */
static bool is_spared(const void *caller) {
    char *range = getenv("MOCK_SPARE");
    if (!range) return false;
    size_t from = strtoul(range, &range, 10), to = strtoul(range + 1, NULL, 10);
    Dl_info object;
    return ((size_t)caller >= from && (size_t)caller < to) ||
           (dladdr(caller, &object) &&
            (strstr(object.dli_fname, "libhdf5") || strstr(object.dli_fname, "libgomp")));
}

#define RUNS_SHORT() runs_short(__func__, __builtin_return_address(0))

static bool runs_short(const char *call, const void *caller) {
    if (chosen_call ? strcmp(call, chosen_call) != 0 : strcmp(call, "aligned_alloc") != 0)
        return false;
    fails(call);
    if (!started || moments < at || !no_memory || is_spared(caller) ||
        !atomic_exchange(&no_memory, false))
        return false;
    log_fault(call);
    errno = ENOMEM;
    return true;
}

void *aligned_alloc(size_t alignment, size_t size) {
    static void *(*_Atomic real)(size_t, size_t);
    if (!real) real = dlsym(RTLD_NEXT, "aligned_alloc");
    return RUNS_SHORT() ? NULL : real(alignment, size);
}

int posix_memalign(void **memory, size_t alignment, size_t size) {
    static int (*_Atomic real)(void **, size_t, size_t);
    if (!real) real = dlsym(RTLD_NEXT, "posix_memalign");
    return RUNS_SHORT() ? ENOMEM : real(memory, alignment, size);
}

void *realloc(void *memory, size_t size) {
    static void *(*_Atomic real)(void *, size_t);
    if (!real) real = dlsym(RTLD_NEXT, "realloc");
    return size && RUNS_SHORT() ? NULL : real(memory, size);
}

/* An older dlsym calls calloc itself, and does without it. */
void *calloc(size_t count, size_t size) {
    static void *(*_Atomic real)(size_t, size_t);
    static atomic_bool looking;
    if (!real && !atomic_exchange(&looking, true)) real = dlsym(RTLD_NEXT, "calloc");
    return !real || RUNS_SHORT() ? NULL : real(count, size);
}

/* It takes half at a time, so that a kill can leave half a file. */
ssize_t pwrite(int file, const void *bytes, size_t size, off_t offset) {
    if (fails("pwrite")) return -1;
    return syscall(SYS_pwrite64, file, bytes, size > 8192 ? size / 2 : size, offset);
}

/* The page cache outlives a killed process, so the tests need not wait for the disk. */
int fsync(int file) {
    (void)file;
    return fails("fsync") ? -1 : 0;
}

int rename(const char *from, const char *to) {
    return fails("rename") ? -1 : renameat(AT_FDCWD, from, AT_FDCWD, to);
}

int fcntl(int file, int command, ...) {
    va_list arguments;
    va_start(arguments, command);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (!no_locks || command != F_SETLK) return (int)syscall(SYS_fcntl, file, command, argument);
    log_fault("fcntl");
    errno = ENOLCK;
    return -1;
}
