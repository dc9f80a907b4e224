/* Claiming and replacing a result file, among other runs and on failing file systems. */
#include "scratch_folder.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "store/lock.h"
#include "store/store.h"

/* These two stand in for the C library's, to play a file system that fails. */
static int lock_failure, sync_failure;

int fcntl(int file, int command, ...) {
    va_list arguments;
    va_start(arguments, command);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    errno = lock_failure;
    return command == F_SETLK && lock_failure ? -1
                                              : (int)syscall(SYS_fcntl, file, command, argument);
}

int fsync(int file) {
    (void)file;
    errno = sync_failure;
    return sync_failure ? -1 : 0;
}

static OutputFile *claimed(const char *path) {
    OutputFile *output;
    expect_ok(output_claim(path, &output, &error));
    return output;
}

static void expect_refusal(const char *path, const char *words) {
    OutputFile *output;
    expect_error(output_claim(path, &output, &error), MSS_FAILED, words);
    assert_null(output);
}

static mss_status draft(OutputFile *output, const Record *record) {
    return output_draft(output, (FileContent){.record = record}, &error);
}

static mss_status write_record(OutputFile *output, const Record *record) {
    TRY(draft(output, record));
    return output_commit(output, &error);
}

static mss_status write_number(OutputFile *output, size_t number) {
    Record record = {0};
    record_integer(&record, "/number", number);
    mss_status status = write_record(output, &record);
    record_free(&record);
    return status;
}

static void expect_number(const char *path, size_t expected) {
    Record record = {0};
    size_t number = 0;
    expect_ok(store_read(path, "/", &record, &error));
    expect_ok(record_get_integer(&record, "/number", 100, &number, &error));
    assert_int_equal(number, expected);
    record_free(&record);
}

static void expect_file_count(size_t count) {
    glob_t found = {0};
    glob("*", 0, NULL, &found);
    assert_int_equal(found.gl_pathc, count);
    globfree(&found);
}

TEST(replacing_keeps_links_and_permissions) {
    assert_true(mkdir("sub", 0777) == 0 && symlink("../a.h5", "sub/link.h5") == 0);
    OutputFile *output = claimed("sub/link.h5");
    assert_false(output_exists(output));
    expect_ok(write_number(output, 1));
    assert_true(output_exists(output) && chmod("a.h5", 0662) == 0);
    expect_ok(write_number(output, 2));
    expect_refusal("a.h5", "another run");
    output_release(output);
    struct stat status;
    assert_true(stat("a.h5", &status) == 0 && (status.st_mode & 0777) == 0662);
    expect_number("a.h5", 2);
    expect_file_count(2);
}

TEST(setting_aside_takes_the_first_free_number) {
    save_text("a.1.h5", "taken");
    OutputFile *output = claimed("a.h5"), *other = claimed("a.2.h5");
    expect_ok(write_number(output, 1));
    char *moved;
    expect_ok(output_set_aside(output, &moved, &error));
    assert_string_equal(moved, "a.3.h5");
    assert_false(output_exists(output));
    expect_number(moved, 1);
    free(moved);
    output_release(other);
    output_release(output);
}

TEST(bad_targets_are_refused_at_once) {
    assert_true(mkfifo("pipe", 0666) == 0 && symlink("loop", "loop") == 0);
    expect_refusal(".", "is a folder");
    expect_refusal("new/", "is a folder");
    expect_refusal("pipe", "regular file");
    expect_refusal("loop", "cannot write");
    expect_refusal("missing/a.h5", "create its folder");
    enum { NOBODY = 65534 };
    uid_t user = geteuid();
    assert_int_equal(chmod(".", 0555), 0);
    bool restricted = user != 0 || seteuid(NOBODY) == 0;
    OutputFile *output = NULL;
    mss_status status = output_claim("a.h5", &output, &error);
    output_release(output);
    assert_true(seteuid(user) == 0 && chmod(".", 0700) == 0);
    if (restricted) expect_error(status, MSS_FAILED, "folder writable");
    expect_file_count(2);
}

TEST(a_failed_write_leaves_the_old_file_alone) {
    OutputFile *output = claimed("a.h5");
    expect_ok(write_number(output, 1));
    struct rlimit old;
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &old), 0);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){100, old.rlim_max}), 0);
    mss_status status = write_number(output, 2);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &old), 0);
    expect_error(status, MSS_FAILED, "ulimit -f");
    expect_error(write_record(output, &(Record){.failed = true}), MSS_FAILED, "memory");
    expect_file_count(2);
    expect_ok(draft(output, &(Record){0})); /* and never committed */
    output_release(output);
    expect_number("a.h5", 1);
    expect_file_count(1);
}

TEST(a_failed_commit_leaves_the_older_file) {
    OutputFile *output = claimed("a.h5");
    expect_ok(write_number(output, 1));
    expect_ok(draft(output, &(Record){0}));
    sync_failure = EDQUOT;
    expect_error(output_commit(output, &error), MSS_FAILED, "a.h5: cannot write it");
    expect_number("a.h5", 1);
    expect_file_count(2);
    expect_error(write_number(output, 3), MSS_FAILED, "quota");
    sync_failure = 0;
    output_release(output);
    expect_number("a.h5", 1);
    expect_file_count(1);
}

/* The holder's own child outlives it, and must not keep the claim alive. */
static void hold_until_killed(int channel) {
    OutputFile *output;
    char byte = 0;
    if (output_claim("a.h5", &output, &error) != MSS_OK) _exit(1);
    if (fork() == 0 && write(channel, &byte, 1) != 1) _exit(1);
    _exit((int)read(channel, &byte, 1));
}

static void check_exclusion_and_restart(void) {
    int channel[2];
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, channel), 0);
    pid_t holder = fork();
    assert_true(holder >= 0);
    close(channel[holder ? 1 : 0]);
    if (!holder) hold_until_killed(channel[1]);
    char byte, who[32];
    assert_int_equal(read(channel[0], &byte, 1), 1);
    save_text("a.h5.mss-tmp", "half a file");
    snprintf(who, sizeof who, "process %ld on", (long)holder);
    expect_refusal("a.h5", who);
    expect_file_count(2);
    assert_true(kill(holder, SIGKILL) == 0 && waitpid(holder, NULL, 0) == holder);
    output_release(claimed("a.h5"));
    expect_file_count(0);
    close(channel[0]);
}

TEST(a_second_run_is_refused_until_the_first_is_killed) {
    check_exclusion_and_restart();
}

TEST(the_same_holds_without_kernel_locks) {
    lock_failure = ENOLCK;
    check_exclusion_and_restart();
    lock_failure = 0;
}

/* The holder of b.h5 keeps touching a file that names a stranger, and that has no kernel lock. */
TEST(a_holder_on_another_host_counts_while_its_heart_beats) {
    OutputFile *holder = claimed("b.h5");
    int file = open("b.h5.mss-lock", O_WRONLY | O_TRUNC);
    assert_true(dprintf(file, "12 34 another-node\n") > 0 && close(file) == 0);
    assert_int_equal(rename("b.h5.mss-lock", "a.h5.mss-lock"), 0);
    pid_t second = fork();
    if (!second) {
        OutputFile *output;
        bool refused = output_claim("a.h5", &output, &error) == MSS_FAILED;
        _exit(refused && strstr(error.text, "process 12 on another-node") ? 0 : 1);
    }
    int status;
    assert_true(waitpid(second, &status, 0) == second && status == 0);
    output_release(holder);
    assert_int_equal(utimensat(AT_FDCWD, "a.h5.mss-lock", (struct timespec[2]){{0}}, 0), 0);
    output_release(claimed("a.h5"));
    expect_file_count(0);
}

TEST(only_a_killed_runs_folder_of_calls_is_cleared) {
    static const char *const folders[] = {"a.h5.calls-killed", "a.h5.calls-killed/7",
                                          "a.h5.calls-failed", "a.h5.calls-live",
                                          "b.h5.calls-killed"};
    FOR_EACH(i, folders) assert_int_equal(mkdir(folders[i], 0777), 0);
    Lock *lock;
    pid_t killed = fork();
    if (!killed)
        _exit(lock_acquire("a.h5.calls-killed" CALLS_LOCK, &lock, &error) ||
              lock_acquire("b.h5.calls-killed" CALLS_LOCK, &lock, &error));
    int status;
    assert_true(waitpid(killed, &status, 0) == killed && status == 0);
    expect_ok(lock_acquire("a.h5.calls-live" CALLS_LOCK, &lock, &error));
    output_release(claimed("a.h5"));
    FOR_EACH(i, folders) assert_int_equal(access(folders[i], F_OK) == 0, i >= 2);
    lock_release(lock);
}

TEST(a_run_that_lost_its_claim_does_not_write) {
    OutputFile *first = claimed("a.h5");
    assert_int_equal(unlink("a.h5.mss-lock"), 0);
    OutputFile *second = claimed("a.h5");
    expect_ok(write_number(second, 2));
    expect_error(write_number(first, 1), MSS_FAILED, "lost its lock");
    output_release(first);
    expect_refusal("a.h5", "another run");
    output_release(second);
    expect_number("a.h5", 2);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(replacing_keeps_links_and_permissions),
        SCRATCH_TEST(setting_aside_takes_the_first_free_number),
        SCRATCH_TEST(bad_targets_are_refused_at_once),
        SCRATCH_TEST(a_failed_write_leaves_the_old_file_alone),
        SCRATCH_TEST(a_failed_commit_leaves_the_older_file),
        SCRATCH_TEST(a_second_run_is_refused_until_the_first_is_killed),
        SCRATCH_TEST(the_same_holds_without_kernel_locks),
        SCRATCH_TEST(a_holder_on_another_host_counts_while_its_heart_beats),
        SCRATCH_TEST(only_a_killed_runs_folder_of_calls_is_cleared),
        SCRATCH_TEST(a_run_that_lost_its_claim_does_not_write),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
