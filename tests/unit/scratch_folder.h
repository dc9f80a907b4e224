/* cmocka, checks of a status with its message, and a fixture that runs a test in an empty folder.
 */
#ifndef MSS_TESTS_SCRATCH_FOLDER_H
#define MSS_TESTS_SCRATCH_FOLDER_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <ftw.h>
#include <stdio.h>
#include <unistd.h>

#include "base/error.h"
#include "base/memory.h"
#include "base/text.h"

static Error error;

static inline void expect_ok(mss_status status) {
    if (status != MSS_OK) fail_msg("%s", error.text);
}

static inline void expect_error(mss_status status, mss_status expected, const char *words) {
    if (status != expected || !strstr(error.text, words) || strchr(error.text, '\n'))
        fail_msg("wanted status %d and '%s', got %d and '%s'", expected, words, status, error.text);
}

/* cmocka's own checks do not tell an analyser that they end the test. */
static inline void *present(const void *pointer) {
    assert_non_null(pointer);
    if (!pointer) abort();
    return (void *)pointer;
}

static inline void save_bytes(const char *path, const void *bytes, size_t count) {
    FILE *file = present(fopen(path, "wb"));
    assert_int_equal(fwrite(bytes, 1, count, file), count);
    assert_int_equal(fclose(file), 0);
}

static inline void save_text(const char *path, const char *text) {
    save_bytes(path, text, strlen(text));
}

static inline int enter_scratch_folder(void **state) {
    const char *parent = getenv("TMPDIR");
    char *folder = format_string("%s/mss-test-XXXXXX", parent ? parent : "/tmp");
    *state = folder;
    return folder && mkdtemp(folder) ? chdir(folder) : -1;
}

static inline int remove_visited(const char *path, const struct stat *status, int kind,
                                 struct FTW *place) {
    (void)status, (void)kind, (void)place;
    return remove(path);
}

static inline int leave_scratch_folder(void **state) {
    int failed = chdir("/") || nftw(*state, remove_visited, 8, FTW_DEPTH | FTW_PHYS);
    free(*state);
    return failed;
}

#define SCRATCH_TEST(test)                                                                         \
    cmocka_unit_test_setup_teardown(test, enter_scratch_folder, leave_scratch_folder)
#define TEST(name) static void name(void **state __attribute__((unused)))
#define FOR_EACH(index, array)                                                                     \
    for (size_t index = 0; (index) < sizeof(array) / sizeof *(array); (index)++)

#endif
