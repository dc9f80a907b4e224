/* The cache of compiled plugins, and the compiler's failures. */
#include <dirent.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "test_equations_plugin.h"

#define ANSWER(number) "__attribute__((visibility(\"default\"))) int answer = " #number ";"

typedef struct {
    char text[PATH_MAX];
} Path;

static Path inside(const char *folder, const char *name) {
    Path path;
    assert_in_range(snprintf(path.text, PATH_MAX, "%s/%s", folder, name), 1, PATH_MAX - 1);
    return path;
}

static Path build(const char *source) {
    char *built = NULL;
    Error error;
    if (equations_build(source, ISA_PORTABLE, &(Control){.deadline = INFINITY}, &built, &error) !=
        MSS_OK)
        fail_msg("%s", error.text);
    Path path;
    snprintf(path.text, PATH_MAX, "%s", built ? built : "");
    free(built);
    return path;
}

static void assert_fails(const char *source, Isa isa, const char *cause) {
    char *path;
    Error error;
    assert_int_equal(equations_build(source, isa, &(Control){.deadline = INFINITY}, &path, &error),
                     MSS_FAILED);
    assert_null(path);
    if (!strstr(error.text, cause)) fail_msg("no \"%s\" in: %s", cause, error.text);
}

static int answer_of(Path path) {
    void *library = dlopen(path.text, RTLD_NOW);
    assert_non_null(library);
    int answer = *(int *)dlsym(library, "answer");
    assert_int_equal(dlclose(library), 0);
    return answer;
}

static size_t count_items(const char *folder) {
    DIR *listing = opendir(folder);
    size_t count = 0;
    while (listing && readdir(listing)) count++;
    if (listing) closedir(listing);
    return count - 2;
}

static int start(void **state) {
    return unsetenv("MSS_CC") || make_cache(state);
}

static void a_hit_needs_no_compiler(void **state) {
    Path first = build(ANSWER(1));
    setenv("MSS_CC", "mss-no-such-compiler", 1);
    assert_string_equal(build(ANSWER(1)).text, first.text);
    assert_fails(ANSWER(2), ISA_PORTABLE, "mss compile");
    assert_fails(ANSWER(1), ISA_AVX2, "mss-no-such-compiler");
    assert_int_equal(count_items(*state), 1);
}

static void the_command_is_split_at_blanks_and_failures_are_quoted(void **state) {
    setenv("MSS_CC", " cc\t-DNUMBER=7 ", 1);
    assert_int_equal(answer_of(build(ANSWER(NUMBER))), 7);
    assert_fails("#error the reason", ISA_PORTABLE, "the reason");
    setenv("MSS_CC", "true", 1);
    assert_fails(ANSWER(1), ISA_PORTABLE, "did not build");
    assert_int_equal(count_items(*state), 1);
}

static void a_damaged_entry_is_built_again(void **state) {
    Path path = build(ANSWER(1));
    for (off_t size = 3000; size >= 0; size -= 3000) {
        assert_int_equal(truncate(path.text, size), 0);
        assert_int_equal(answer_of(build(ANSWER(1))), 1);
    }
    assert_int_equal(count_items(*state), 1);
}

static void a_hash_collision_keeps_both_entries(void **state) {
    (void)state;
    Path first = build(ANSWER(1)), second = build(ANSWER(2));
    assert_int_equal(rename(second.text, first.text), 0);
    assert_int_equal(answer_of(build(ANSWER(1))), 1);
    assert_int_equal(answer_of(first), 2);
}

static pid_t build_in_child(void) {
    pid_t child = fork();
    assert_true(child >= 0);
    if (child) return child;
    char *path;
    Error error;
    _exit(equations_build(ANSWER(1), ISA_PORTABLE, &(Control){.deadline = INFINITY}, &path,
                          &error) != MSS_OK ||
          !dlopen(path, RTLD_NOW));
}

static int outcome_of(pid_t child) {
    int outcome;
    assert_int_equal(waitpid(child, &outcome, 0), child);
    return outcome;
}

static void simultaneous_jobs_share_one_entry(void **state) {
    pid_t children[8];
    for (size_t k = 0; k < 8; k++) children[k] = build_in_child();
    for (size_t k = 0; k < 8; k++) assert_int_equal(outcome_of(children[k]), 0);
    assert_int_equal(count_items(*state), 1);
}

static void a_killed_job_is_cleaned_up_after(void **state) {
    Path script = inside(*state, "kill-the-job"), cache = inside(*state, "cache");
    FILE *file = fopen(script.text, "w");
    assert_non_null(file);
    fputs("#!/bin/sh\nkill -KILL $PPID\n", file);
    assert_int_equal(fclose(file) | chmod(script.text, 0700), 0);
    setenv("MSS_CACHE", cache.text, 1);
    setenv("MSS_CC", script.text, 1);
    for (int k = 0; k < 3; k++) assert_true(WIFSIGNALED(outcome_of(build_in_child())));
    assert_int_equal(count_items(cache.text), 1);
    unsetenv("MSS_CC");
    build(ANSWER(1));
    assert_int_equal(count_items(cache.text), 1);
}

static void do_nothing(int signal_number) {
    (void)signal_number;
}

static void signals_do_not_disturb_the_wait(void **state) {
    (void)state;
    assert_int_equal(sigaction(SIGALRM, &(struct sigaction){.sa_handler = do_nothing}, NULL), 0);
    assert_int_equal(setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, NULL), 0);
    Path interrupted = build(ANSWER(1));
    assert_int_equal(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL), 0);
    signal(SIGCHLD, SIG_IGN);
    Path unreaped = build(ANSWER(2));
    signal(SIGCHLD, SIG_DFL);
    assert_int_equal(answer_of(interrupted), 1);
    assert_int_equal(answer_of(unreaped), 2);
}

static void assert_builds_in(Path folder) {
    build(ANSWER(1));
    struct stat status;
    assert_int_equal(stat(folder.text, &status), 0);
    assert_int_equal(status.st_mode & 0777, 0700);
    assert_int_equal(count_items(folder.text), 1);
}

static void only_private_folders_are_used(void **state) {
    Path open = inside(*state, "open");
    assert_int_equal(mkdir(open.text, 0700) | chmod(open.text, 0777), 0);
    setenv("MSS_CACHE", open.text, 1);
    assert_fails(ANSWER(1), ISA_PORTABLE, "only you can write");
    unsetenv("MSS_CACHE");
    setenv("HOME", *state, 1);
    setenv("TMPDIR", *state, 1);
    unsetenv("XDG_CACHE_HOME");
    assert_builds_in(inside(*state, ".cache/mss"));
    setenv("XDG_CACHE_HOME", inside(*state, "a b").text, 1);
    assert_builds_in(inside(*state, "a b/mss"));
    setenv("XDG_CACHE_HOME", open.text, 1);
    char fallback[48];
    snprintf(fallback, sizeof fallback, "mss-cache-%lu", (unsigned long)geteuid());
    assert_builds_in(inside(*state, fallback));
}

#define TEST(test) cmocka_unit_test_setup_teardown(test, start, remove_cache)

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_hit_needs_no_compiler),
        TEST(the_command_is_split_at_blanks_and_failures_are_quoted),
        TEST(a_damaged_entry_is_built_again),
        TEST(a_hash_collision_keeps_both_entries),
        TEST(simultaneous_jobs_share_one_entry),
        TEST(a_killed_job_is_cleaned_up_after),
        TEST(signals_do_not_disturb_the_wait),
        TEST(only_private_folders_are_used),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
