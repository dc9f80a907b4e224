/* All of this runs after the fork of a threaded process, so it must not allocate or take a lock. */
#include "model/command/keeper.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { REPORT = 3 }; /* the descriptor after the standard ones */

static _Noreturn void leave(int report, Outcome outcome) {
    _exit(write(report, &outcome, sizeof outcome) != (ssize_t)sizeof outcome);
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
static _Noreturn void become_program(const Launch *launch, pid_t keeper) {
    sigset_t none;
    sigemptyset(&none);
    if (setpgid(0, 0) == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == keeper &&
        sigprocmask(SIG_SETMASK, &none, NULL) == 0)
        execve(launch->program, launch->arguments, launch->environment);
    leave(REPORT, (Outcome){NOT_STARTED, errno});
}

/* posix_spawn cannot ask for a signal at its parent's death, and fork would copy our pages again.
 */
static pid_t start_program(const Launch *launch) {
    pid_t keeper = getpid();
    pid_t program = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
    if (program == 0) become_program(launch, keeper); /* NOLINT(clang-analyzer-unix.Vfork) */
    return program;
}

/* The program stays a zombie, so that its group's number cannot pass to another process. */
static Outcome await_program(pid_t program) {
    sigset_t wanted;
    sigemptyset(&wanted);
    sigaddset(&wanted, SIGCHLD);
    sigaddset(&wanted, SIGTERM);
    for (;;) {
        siginfo_t child = {0};
        if (waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT) != 0)
            return (Outcome){NOT_STARTED, errno};
        if (child.si_pid == program)
            return (Outcome){child.si_code == CLD_EXITED ? EXITED : SIGNALLED, child.si_status};
        if (child.si_pid)
            waitpid(child.si_pid, NULL, 0);
        else if (sigwaitinfo(&wanted, NULL) == SIGTERM)
            return (Outcome){SIGNALLED, SIGTERM};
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

/* Buries the dead. */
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

void keeper_main(const Launch *launch, pid_t parent, int report) {
    if (dup2(report, REPORT) < 0) leave(report, (Outcome){NOT_STARTED, errno});
    for (int number = 1; number < NSIG; number++)
        sigaction(number, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    /* With its own session and name, it survives what is sent to the group or name of mss. */
    bool ready = setsid() >= 0 && prctl(PR_SET_NAME, "keeper") == 0 &&
                 prctl(PR_SET_CHILD_SUBREAPER, 1) == 0 && prctl(PR_SET_PDEATHSIG, SIGTERM) == 0 &&
                 getppid() == parent && redirect(launch->folder);
    pid_t program = ready ? start_program(launch) : -1;
    if (program < 0) leave(REPORT, (Outcome){NOT_STARTED, errno});
    Outcome outcome = await_program(program);
    /* The time-out must not count the wait for stragglers. */
    bool told = write(REPORT, &outcome, sizeof outcome) == (ssize_t)sizeof outcome;
    end_all(program);
    _exit(!told);
}
