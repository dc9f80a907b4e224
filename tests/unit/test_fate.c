/* What happens to an existing result file, case by case. */
#include "job/fate.h"
#include "numerics.h"

enum { SAME, NEWS, ASKED = 0, FORCED };

static const struct {
    const char *story;
    FileFacts facts;
    Fate fate;
} ROWS[] = {
    {"a first run",
     {ON_COMPLETION, NO_FILE, REACHED_LITTLE, REACHED_ANSWER, NEWS, ASKED},
     WRITE_FILE},
    {"the same command again",
     {ON_COMPLETION, OTHER_WORK, REACHED_LITTLE, REACHED_ANSWER, NEWS, ASKED},
     MOVE_ASIDE_AND_WRITE},
    {"its first checkpoint",
     {AT_CHECKPOINT, OTHER_WORK, REACHED_LITTLE, REACHED_LITTLE, NEWS, ASKED},
     MOVE_ASIDE_AND_WRITE},
    {"and with --force",
     {AT_CHECKPOINT, OTHER_WORK, REACHED_LITTLE, REACHED_LITTLE, NEWS, FORCED},
     WRITE_FILE},
    {"a later checkpoint",
     {AT_CHECKPOINT, TAKEN_OVER, REACHED_LITTLE, REACHED_LITTLE, SAME, ASKED},
     WRITE_FILE},
    {"a signal",
     {ON_INTERRUPTION, TAKEN_OVER, REACHED_SOLVE, REACHED_SOLVE, SAME, ASKED},
     WRITE_FILE},
    {"a longer horizon",
     {ON_COMPLETION, TAKEN_OVER, REACHED_SOLVE, REACHED_ANSWER, NEWS, ASKED},
     WRITE_FILE},
    {"a shorter horizon",
     {ON_COMPLETION, OTHER_WORK, REACHED_SOLVE, REACHED_ANSWER, NEWS, ASKED},
     MOVE_ASIDE_AND_WRITE},
    {"a finished file, as it is",
     {ON_COMPLETION, TAKEN_OVER, REACHED_ANSWER, REACHED_ANSWER, SAME, ASKED},
     LEAVE_FILE},
    {"and with --force",
     {ON_COMPLETION, TAKEN_OVER, REACHED_ANSWER, REACHED_ANSWER, SAME, FORCED},
     LEAVE_FILE},
    {"with new findings",
     {ON_COMPLETION, TAKEN_OVER, REACHED_ANSWER, REACHED_ANSWER, NEWS, ASKED},
     WRITE_FILE},
    {"stopped in an analysis with new keys",
     {ON_INTERRUPTION, TAKEN_OVER, REACHED_ANSWER, REACHED_ANSWER, NEWS, ASKED},
     WRITE_FILE},
    {"a blow-up", {ON_FAILURE, NO_FILE, REACHED_LITTLE, REACHED_LITTLE, NEWS, ASKED}, LEAVE_FILE},
    {"a blow-up with --force",
     {ON_FAILURE, OTHER_WORK, REACHED_LITTLE, REACHED_LITTLE, NEWS, FORCED},
     LEAVE_FILE},
    {"a failed solve",
     {ON_FAILURE, NO_FILE, REACHED_LITTLE, REACHED_SETUP, NEWS, ASKED},
     WRITE_FILE},
    {"a failed solve beside another run",
     {ON_FAILURE, OTHER_WORK, REACHED_LITTLE, REACHED_SETUP, NEWS, ASKED},
     MOVE_ASIDE_AND_WRITE},
    {"a spoiled solution",
     {ON_FAILURE, TAKEN_OVER, REACHED_SETUP, REACHED_SOLVE, SAME, ASKED},
     WRITE_FILE},
    {"a new gamma that fails",
     {ON_FAILURE, TAKEN_OVER, REACHED_SOLVE, REACHED_SETUP, NEWS, ASKED},
     LEAVE_FILE},
    {"a failed analysis",
     {ON_FAILURE, TAKEN_OVER, REACHED_ANSWER, REACHED_ANSWER, NEWS, ASKED},
     LEAVE_FILE},
    {"a stepper that fails after some segments",
     {ON_FAILURE, NO_FILE, REACHED_LITTLE, REACHED_SETUP, NEWS, ASKED},
     WRITE_FILE},
    {"a wrong key",
     {ON_REFUSAL, TAKEN_OVER, REACHED_LITTLE, REACHED_SETUP, NEWS, FORCED},
     LEAVE_FILE}};

static void each_row_has_its_fate(void **state) {
    (void)state;
    for (size_t i = 0; i < sizeof ROWS / sizeof ROWS[0]; i++)
        MUST(file_fate(ROWS[i].facts) == ROWS[i].fate, "row %zu: %s", i, ROWS[i].story);
}

static void no_facts_lose_work_unasked(void **state) {
    (void)state;
    for (unsigned k = 0; k < 5 * 3 * 4 * 4 * 2 * 2; k++) {
        FileFacts f = {k % 5, k / 5 % 3, k / 15 % 4, k / 60 % 4, k / 240 % 2, k / 480};
        Fate fate = file_fate(f);
        if (f.file == OTHER_WORK && !f.forced) assert_int_not_equal(fate, WRITE_FILE);
        if (f.file != OTHER_WORK) assert_int_not_equal(fate, MOVE_ASIDE_AND_WRITE);
        if (f.occasion >= ON_FAILURE && f.file_reach >= REACHED_SOLVE)
            assert_int_equal(fate, LEAVE_FILE);
        if (f.occasion == ON_COMPLETION && f.news) assert_int_not_equal(fate, LEAVE_FILE);
    }
}

static void additions_that_cannot_be_copied_keep_their_file(void **state) {
    (void)state;
    assert_int_equal(fate_with_additions(WRITE_FILE, true), MOVE_ASIDE_AND_WRITE);
    assert_int_equal(fate_with_additions(WRITE_FILE, false), WRITE_FILE);
    assert_int_equal(fate_with_additions(LEAVE_FILE, true), LEAVE_FILE);
}

static Record exponents(size_t count, double horizon, double error_size) {
    Record record = {0};
    record_real(&record, "/lyapunov/horizon", horizon);
    record_copy(&record, "/lyapunov/standard_error", SHAPE(count),
                (double[]){error_size, 2 * error_size});
    return record;
}

static void findings_are_lost_if_they_become_less_in_any_way(void **state) {
    (void)state;
    static const struct {
        size_t count;
        double horizon, error;
        bool loses;
    } LATER[] = {{2, 100, 0.1, false}, {2, 400, 0.05, false}, {1, 400, 0.05, true},
                 {2, 50, 0.05, true},  {2, 400, 0.2, true},   {2, 400, NAN, true}};
    Record earlier = exponents(2, 100, 0.1);
    for (size_t k = 0; k < sizeof LATER / sizeof *LATER; k++) {
        Record later = exponents(LATER[k].count, LATER[k].horizon, LATER[k].error);
        MUST(loses_findings(&earlier, &later, "/lyapunov/") == LATER[k].loses, "row %zu", k);
        record_free(&later);
    }
    assert_true(loses_findings(&earlier, &(Record){0}, "/lyapunov/"));
    assert_false(loses_findings(&earlier, &(Record){0}, "/verify/"));
    record_free(&earlier);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_row_has_its_fate), cmocka_unit_test(no_facts_lose_work_unasked),
        cmocka_unit_test(findings_are_lost_if_they_become_less_in_any_way),
        cmocka_unit_test(additions_that_cannot_be_copied_keep_their_file)};
    (void)error, (void)control;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
