/* Runs the system's C compiler. */
#include "equations/cache/cache.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"

#define FLAGS                                                                                      \
    "-std=c11 -O3 -fPIC -shared -fvisibility=hidden -fopenmp-simd -ffp-contract=fast "             \
    "-fno-math-errno -fno-trapping-math -w"

enum { QUOTED_BYTES = 600 };

static const char blanks[] = " \t";

const char *compiler_flags(Isa isa) {
#ifdef __x86_64__
    if (isa == ISA_AVX2) return FLAGS " -mavx2 -mfma";
    if (isa == ISA_AVX512) return FLAGS " -mavx512f -mfma -mprefer-vector-width=512";
#endif
    (void)isa;
    return FLAGS;
}

static const char *compiler_command(void) {
    static const char *const variables[] = {"MSS_CC", "CC"};
    for (size_t k = 0; k < 2; k++) {
        const char *command = getenv(variables[k]);
        if (command && command[strspn(command, blanks)]) return command;
    }
    return "cc";
}

static void add_words(TextList *list, const char *text) {
    while (*(text += strspn(text, blanks))) {
        size_t length = strcspn(text, blanks);
        list_add(list, "%.*s", (int)length, text);
        text += length;
    }
}

/* The list's items and a final NULL, for free(); NULL if memory is short. */
static char **terminated(const TextList *list) {
    char **items = list->failed ? NULL : new_array(list->count + 1, sizeof *items);
    for (size_t k = 0; items && k < list->count; k++) items[k] = list->items[k];
    return items;
}

/* Starts a process in `group`, or in a new one if that is 0. Returns 0 or an errno value. */
static int spawn(pid_t *child, pid_t group, char *const *arguments, char *const *environment,
                 int input, const char *log) {
    posix_spawn_file_actions_t actions;
    int failure = posix_spawn_file_actions_init(&actions);
    if (failure) return failure;
    posix_spawnattr_t attributes;
    failure = posix_spawnattr_init(&attributes);
    if (failure) {
        posix_spawn_file_actions_destroy(&actions);
        return failure;
    }
    sigset_t child_signal; /* a compiler that inherits SIG_IGN cannot wait for its own children */
    sigemptyset(&child_signal);
    sigaddset(&child_signal, SIGCHLD);
    failure = posix_spawnattr_setsigdefault(&attributes, &child_signal);
    if (!failure) failure = posix_spawnattr_setpgroup(&attributes, group);
    if (!failure)
        failure =
            posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP);
    if (!failure)
        failure = input >= 0
                      ? posix_spawn_file_actions_adddup2(&actions, input, 0)
                      : posix_spawn_file_actions_addopen(&actions, 0, "/dev/null", O_RDONLY, 0);
    if (!failure)
        failure = posix_spawn_file_actions_addopen(&actions, 1, log, O_WRONLY | O_CREAT, 0600);
    if (!failure) failure = posix_spawn_file_actions_adddup2(&actions, 1, 2);
    if (!failure)
        failure = posix_spawnp(child, arguments[0], &actions, &attributes, arguments, environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return failure;
}

/* Leads the compiler's process group, and kills it when a pipe from this process closes, which
 * happens even after SIGKILL. The group is its own, so that Ctrl-C reaches only mss. */
typedef struct {
    pid_t group;
    int pipe;
} Watchdog;

static int start_watchdog(Watchdog *watchdog) {
    static char *const arguments[] = {"/bin/sh", "-c",
                                      "trap '' HUP INT TERM USR1; read line; kill -s KILL 0", NULL};
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0) return errno;
    int failure = spawn(&watchdog->group, 0, arguments, (char *[]){NULL}, ends[0], "/dev/null");
    close(ends[0]);
    watchdog->pipe = ends[1];
    if (failure) close(ends[1]);
    return failure;
}

static void reap(pid_t child) {
    while (waitpid(child, NULL, 0) < 0 && errno == EINTR) continue;
}

static void end_group(Watchdog watchdog) {
    kill(-watchdog.group, SIGKILL);
    close(watchdog.pipe);
    reap(watchdog.group);
}

static mss_status report_failure(const char *name, int outcome, const char *log, Error *error) {
    char quoted[QUOTED_BYTES + 1] = "";
    FILE *file = fopen(log, "re");
    size_t length = file ? fread(quoted, 1, QUOTED_BYTES, file) : 0;
    if (file) fclose(file);
    if (length == QUOTED_BYTES) /* the last character may be cut */
        while (length && (unsigned char)quoted[length - 1] >= 0x80) length--;
    while (length && quoted[length - 1] == '\n') length--;
    bool killed = WIFSIGNALED(outcome);
    return FAIL(error, MSS_FAILED,
                "the C compiler %s did not build the equations (%s %d); set MSS_CC to a working "
                "gcc or clang%s%.*s",
                name, killed ? "signal" : "exit status",
                killed ? WTERMSIG(outcome) : WEXITSTATUS(outcome), length ? ". It said:\n" : "",
                (int)length, quoted);
}

/* False if the run is to stop first. A short compilation is the one unit of work that a run does
 * whatever its wall time. A compiler tells nothing of its progress, so that is a guess. */
static bool wait_for(pid_t child, const Control *control, int *outcome) {
    static const double USUAL_SECONDS = 2;
    double start = clock_seconds();
    for (pid_t ended;
         (ended = waitpid(child, outcome, WNOHANG)) == 0 || (ended < 0 && errno == EINTR);) {
        double elapsed = clock_seconds() - start;
        if (elapsed > USUAL_SECONDS ? control_expired(control) : control_stopped(control))
            return false;
        control_progress(control, "compiling", 0.99 * tanh(elapsed / USUAL_SECONDS));
        nanosleep(&(struct timespec){.tv_nsec = elapsed < 1 ? 2000000 : 20000000}, NULL);
    }
    return true;
}

static mss_status run(char **arguments, char **environment, const char *log, const char *object,
                      const Control *control, Error *error) {
    Watchdog watchdog = {0};
    int failure = start_watchdog(&watchdog), outcome = 0;
    if (failure)
        return FAIL(error, MSS_FAILED, "cannot start /bin/sh beside the C compiler (%s)",
                    strerror(failure));
    pid_t child = 0;
    failure = spawn(&child, watchdog.group, arguments, environment, -1, log);
    bool ended = failure || wait_for(child, control, &outcome);
    end_group(watchdog);
    if (!ended) reap(child);
    if (failure)
        return FAIL(error, MSS_FAILED,
                    "cannot run the C compiler %s (%s); install one or name it in MSS_CC, or run "
                    "`mss compile` on a machine that has one and shares the cache folder",
                    arguments[0], strerror(failure));
    /* A host that ignores SIGCHLD gets ECHILD once the child has ended; then the object decides. */
    if (ended && outcome == 0 && access(object, R_OK) == 0) return MSS_OK;
    /* A scheduler signals every process of a job, and may reach the compiler first. */
    if (ended) nanosleep(&(struct timespec){.tv_nsec = 50000000}, NULL);
    if (ended && !control_stopped(control))
        return report_failure(arguments[0], outcome, log, error);
    return FAIL(error, MSS_STOPPED,
                "stopped %s while compiling the equations; nothing was computed or written",
                control_stopped(control) ? "on request" : "at the wall time");
}

mss_status compiler_run(const char *folder, const char *source, const char *object, Isa isa,
                        const Control *control, Error *error) {
    SCOPED_BY(list_free) TextList words = {0}, variables = {0};
    add_words(&words, compiler_command());
    add_words(&words, compiler_flags(isa));
    const char *const rest[] = {source, "-o", object, "-lm"};
    for (size_t k = 0; k < sizeof rest / sizeof *rest; k++) list_add(&words, "%s", rest[k]);
    list_add(&variables, "TMPDIR=%s", folder);
    for (char **variable = environ; variable && *variable; variable++)
        if (strncmp(*variable, "TMPDIR=", strlen("TMPDIR=")) != 0)
            list_add(&variables, "%s", *variable);

    SCOPED char **arguments = terminated(&words), **environment = terminated(&variables);
    SCOPED char *log = format_string("%s/log", folder);
    if (!arguments || !arguments[0] || !environment || !log) return OUT_OF_MEMORY(error);
    return run(arguments, environment, log, object, control, error);
}
