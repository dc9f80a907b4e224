/* A process named keeper stands between mss and the program. It adopts the program's orphans, and
 * ends them all when the program ends, when it gets SIGTERM, or when mss dies, even by SIGKILL.
 * keeper_main and all above it run in the fork of a threaded process, so they neither allocate nor
 * take a lock. */
#include "base/system/program.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <omp.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { REPORT = 3 }; /* the descriptor after the standard ones */

static _Noreturn void leave(int report, ProgramEnd end) {
    _exit(write(report, &end, sizeof end) != (ssize_t)sizeof end);
}

static void close_from(int first) {
#ifdef SYS_close_range
    if (syscall(SYS_close_range, first, ~0U, 0) == 0) return;
#endif
    for (long file = sysconf(_SC_OPEN_MAX); file-- > first;) close((int)file);
}

/* Nothing of ours stays open: not the output's lock, a terminal, or the pipe of another call. */
static bool redirect(const char *folder) {
    close_from(REPORT + 1);
    for (int file = 0; file < REPORT; file++) close(file);
    return fcntl(REPORT, F_SETFD, FD_CLOEXEC) == 0 && chdir(folder) == 0 &&
           open("/dev/null", O_RDONLY) == STDIN_FILENO &&
           open(LOG_NAME, O_WRONLY | O_CREAT | O_APPEND, 0666) == STDOUT_FILENO &&
           dup2(STDOUT_FILENO, STDERR_FILENO) == STDERR_FILENO;
}

/* Not execvp, which hands a file that it cannot run to a shell. */
static _Noreturn void become_program(const Invocation *invocation, pid_t keeper) {
    sigset_t none;
    sigemptyset(&none);
    if (setpgid(0, 0) == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == keeper &&
        sigprocmask(SIG_SETMASK, &none, NULL) == 0)
        execve(invocation->program, invocation->arguments, invocation->environment);
    leave(REPORT, (ProgramEnd){NOT_STARTED, errno});
}

/* posix_spawn cannot ask for a signal at its parent's death, and fork would copy our pages. */
static pid_t start_program(const Invocation *invocation) {
    pid_t keeper = getpid();
    pid_t program = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
    if (program == 0) become_program(invocation, keeper); /* NOLINT(clang-analyzer-unix.Vfork) */
    return program;
}

/* The program stays a zombie, so that its group's number cannot pass to another process. */
static ProgramEnd await_program(pid_t program) {
    sigset_t wanted;
    sigemptyset(&wanted);
    sigaddset(&wanted, SIGCHLD);
    sigaddset(&wanted, SIGTERM);
    for (;;) {
        siginfo_t child = {0};
        if (waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT) != 0)
            return (ProgramEnd){NOT_STARTED, errno};
        if (child.si_pid == program)
            return (ProgramEnd){child.si_code == CLD_EXITED ? EXITED : SIGNALLED, child.si_status};
        if (child.si_pid)
            waitpid(child.si_pid, NULL, 0);
        else if (sigwaitinfo(&wanted, NULL) == SIGTERM)
            return (ProgramEnd){SIGNALLED, SIGTERM};
    }
}

static pid_t process_number(const char *name) {
    pid_t number = 0;
    for (; *name >= '0' && *name <= '9'; name++) number = 10 * number + (*name - '0');
    return *name ? 0 : number;
}

/* Only a child of ours can be waited for, and its number is ours until we have done so. Returns
 * whether any got the signal. */
static bool signal_children(int signal_number, pid_t spared_group) {
    _Alignas(struct dirent64) char entries[4096];
    bool any = false;
    int folder = open("/proc", O_RDONLY | O_DIRECTORY);
    if (folder < 0) return false;
    for (long size; (size = syscall(SYS_getdents64, folder, entries, sizeof entries)) > 0;)
        for (long at = 0; at < size; at += ((struct dirent64 *)(entries + at))->d_reclen) {
            pid_t process = process_number(entries + at + offsetof(struct dirent64, d_name));
            if (!process ||
                waitid(P_PID, (id_t)process, &(siginfo_t){0}, WEXITED | WNOHANG | WNOWAIT) != 0 ||
                getpgid(process) == spared_group)
                continue;
            kill(-process, signal_number); /* the group that it leads, if any */
            any |= kill(process, signal_number) == 0;
        }
    close(folder);
    return any;
}

/* Also reaps those that have ended. */
static bool has_children(void) {
    pid_t child;
    while ((child = waitpid(-1, NULL, WNOHANG)) > 0) continue;
    return child == 0;
}

/* SIGTERM comes first and once, since only mpirun and srun can end their ranks on other nodes. A
 * process that has left the group becomes our child when its parent dies. */
static void end_all(pid_t program) {
    enum { GRACE_PAUSES = 400 };
    static const struct timespec PAUSE = {0, 5000000};
    kill(-program, SIGTERM);
    bool strays_told = false;
    for (int k = 0; k < GRACE_PAUSES; k++) {
        if (!has_children()) return;
        if (!strays_told) strays_told = signal_children(SIGTERM, program);
        nanosleep(&PAUSE, NULL);
    }
    if (waitpid(-program, NULL, WNOHANG) >= 0) kill(-program, SIGKILL);
    while (has_children() && signal_children(SIGKILL, 0)) nanosleep(&PAUSE, NULL);
}

/* For a new child of `parent`, with all signals blocked. Writes a ProgramEnd to `report`. */
static _Noreturn void keeper_main(const Invocation *invocation, pid_t parent, int report) {
    if (dup2(report, REPORT) < 0) leave(report, (ProgramEnd){NOT_STARTED, errno});
    for (int number = 1; number < NSIG; number++)
        sigaction(number, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    /* With its own session and name, it survives what is sent to the group or name of mss. */
    bool ready = setsid() >= 0 && prctl(PR_SET_NAME, "keeper") == 0 &&
                 prctl(PR_SET_CHILD_SUBREAPER, 1) == 0 && prctl(PR_SET_PDEATHSIG, SIGTERM) == 0 &&
                 getppid() == parent && redirect(invocation->folder);
    pid_t program = ready ? start_program(invocation) : -1;
    if (program < 0) leave(REPORT, (ProgramEnd){NOT_STARTED, errno});
    ProgramEnd end = await_program(program);
    /* The time-out must not count the wait for stragglers. */
    bool told = write(REPORT, &end, sizeof end) == (ssize_t)sizeof end;
    end_all(program);
    _exit(!told);
}

/* The keeper starts with every signal blocked, so that no handler of ours ever runs in it. */
static pid_t start_keeper(const Invocation *invocation, int report, int *failure) {
    sigset_t all, before;
    sigfillset(&all);
    *failure = pthread_sigmask(SIG_SETMASK, &all, &before);
    if (*failure) return -1;
    pid_t parent = getpid(), keeper = fork();
    if (keeper == 0) keeper_main(invocation, parent, report);
    *failure = errno;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return keeper;
}

/* The answer comes through a pipe, since a host that ignores SIGCHLD gets none from waitpid. */
static ProgramEnd await_end(const Invocation *invocation, pid_t keeper, int report) {
    enum { LOOK_MILLISECONDS = 50 };
    double deadline = omp_get_wtime() + invocation->timeout;
    while (poll(&(struct pollfd){report, POLLIN, 0}, 1, LOOK_MILLISECONDS) <= 0) {
        bool stopped = invocation->stop && *invocation->stop;
        if (!stopped && !(omp_get_wtime() >= deadline)) continue;
        kill(keeper, SIGTERM);
        return (ProgramEnd){stopped ? STOPPED : TIMED_OUT, 0};
    }
    ProgramEnd end;
    bool told = read(report, &end, sizeof end) == (ssize_t)sizeof end;
    return told ? end : (ProgramEnd){SIGNALLED, SIGKILL};
}

ProgramEnd run_program(const Invocation *invocation) {
    int ends[2], failure;
    if (pipe2(ends, O_CLOEXEC) != 0) return (ProgramEnd){NOT_STARTED, errno};
    pid_t keeper = start_keeper(invocation, ends[1], &failure);
    close(ends[1]);
    ProgramEnd end =
        keeper < 0 ? (ProgramEnd){NOT_STARTED, failure} : await_end(invocation, keeper, ends[0]);
    while (keeper > 0 && waitpid(keeper, NULL, 0) < 0 && errno == EINTR) continue;
    close(ends[0]);
    return end;
}

void restart_self(char **arguments, char **environment) {
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): the kernel gives this address as a number */
    const char *path = (const char *)getauxval(AT_EXECFN);
    if (path) execve(path, arguments, environment);
}
