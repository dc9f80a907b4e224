/* A study on fake estimators, which the linker puts in the place of the real ones. */
#include "numerics.h"
#include "study/study.h"

/* A member's slope is rho + member, and the checks find rho / 10 and rho / 100. */
enum { UNITS = 3, FAILING_RHO = 31, STALLING_RHO = 32 };

typedef struct {
    Estimator base;
    size_t units;
    double followed;
} Fake;

const EstimatorType __wrap_shadowing_estimator, __wrap_quick_estimator, __wrap_patient_estimator;
static atomic_size_t units_done;

static double rho_of(const Estimator *e) {
    return e->question->attractor->propagator.dynamics.parameters[1];
}

static mss_status open_fake(const EstimatorType *type, const Question *q, Estimator **e) {
    *e = new_array(1, sizeof(Fake));
    MUST(*e, "out of memory");
    **e = (Estimator){.type = type, .question = q};
    return MSS_OK;
}

#define OPENER(name)                                                                               \
    static mss_status open_##name(const Question *q, Estimator **e, Error *unused) {               \
        (void)unused;                                                                              \
        return open_fake(&__wrap_##name##_estimator, q, e);                                        \
    }
OPENER(shadowing)
OPENER(quick)
OPENER(patient)

static void close_fake(Estimator *e) {
    free(e);
}

static mss_status plan_fake(const Estimator *e, Plan *plan, Error *unused) {
    (void)e, (void)unused;
    *plan = (Plan){.applies = true};
    return MSS_OK;
}

static mss_status advance_fake(Estimator *e, Error *why) {
    Fake *fake = (Fake *)e;
    if (e->question->attractor->stage != SETTLED) return FAIL(why, MSS_INVALID, "too early");
    if (rho_of(e) == FAILING_RHO) return FAIL(why, MSS_FAILED, "it broke");
    e->stalled = rho_of(e) == STALLING_RHO;
    if (e->stalled) return FAIL(why, MSS_STOPPED, "it stalled");
    if (e->question->so_far) fake->followed = e->question->so_far[0].value;
    if (fake->units < UNITS) fake->units++, units_done++;
    e->done = fake->units == UNITS;
    e->reach = e->done ? REACHED_ANSWER : REACHED_LITTLE;
    return !e->done && control_paused(e->question->attractor->propagator.control) ? PAUSED(why)
                                                                                  : MSS_OK;
}

static mss_status estimate_fake(const Estimator *e, Row row, Error *why) {
    if (!e->done) return MSS_OK;
    double member = (double)e->question->attractor->member;
    if (e->type->scope == EACH_MEMBER) {
        *row_at(row, OUTPUT_MEAN) = *row_at(row, OUTPUT_SENSITIVITY) = rho_of(e) + member;
        *row_at(row, OUTPUT_MEAN_ERROR) = *row_at(row, OUTPUT_STANDARD_ERROR) = 3;
        *row_at(row, OUTPUT_MOTION) = member == 2 ? MOTION_CYCLE : MOTION_CHAOTIC;
        return row_say(row, member == 1 ? "a doubt" : "", why);
    }
    *row_at(row, OUTPUT_STATUS) = RUN_DONE;
    *row_at(row, OUTPUT_OUTCOME) = SMOOTH;
    *row_at(row, OUTPUT_SLOPE) = rho_of(e) / (e->type->scope == EACH_POINT ? 10 : 100);
    *row_at(row, OUTPUT_STEP) = ((const Fake *)e)->followed;
    return MSS_OK;
}

/* The checks have no error, so the gradient is theirs. */
static Slope fake_slope(Row row, size_t j, size_t p) {
    (void)j, (void)p;
    if (table_has(row.table, OUTPUT_OUTCOME))
        return (Slope){(Outcome)*row_at(row, OUTPUT_OUTCOME), *row_at(row, OUTPUT_SLOPE), 0, 0,
                       *row_at(row, OUTPUT_STEP)};
    double value = *row_at(row, OUTPUT_SENSITIVITY);
    return isnan(value) ? NO_SLOPE : (Slope){UNKNOWN_BIAS, value, 3, 0, NAN};
}

static mss_status declare_fake(Estimator *e, Work *outer) {
    Fake *fake = (Fake *)e;
    Work work = work_group(outer, e->type->scope == EACH_MEMBER
                                      ? "fake/"
                                      : path_in(e->type->group + 1, WORK_GROUP).text);
    if (work_has(&work, "units", fake->units)) work_count(&work, "units", &fake->units, UNITS);
    return work.status;
}

#define FAKE(name, ...)                                                                            \
    const EstimatorType __wrap_##name##_estimator = {__VA_ARGS__,   RESULT_CHANGES, open_##name,   \
                                                     close_fake,    plan_fake,      advance_fake,  \
                                                     estimate_fake, fake_slope,     declare_fake}
#define CHECK_OUTPUTS                                                                              \
    (OUTPUT_RANGE(OUTPUT_MEAN, OUTPUT_MEAN_ERROR) | OUTPUT_BIT(OUTPUT_STATUS) |                    \
     OUTPUT_BIT(OUTPUT_MOTION) | OUTPUT_RANGE(OUTPUT_ON_CYCLE, OUTPUT_ACCURACY))
FAKE(shadowing, EACH_MEMBER, "/study/",
     OUTPUT_RANGE(OUTPUT_MEAN, OUTPUT_STATUS) | OUTPUT_RANGE(OUTPUT_MOTION, OUTPUT_ON_CYCLE));
FAKE(quick, EACH_POINT, "/quick/", CHECK_OUTPUTS);
FAKE(patient, ON_REQUEST, "/verify/", CHECK_OUTPUTS);

/* Must not move. */
typedef struct {
    Config config;
    Problem problem;
    Control control;
    Study study;
} Job;

static void job_open(Job *job, const char *more, Shard shard) {
    char *text = format_string("[model]\nname = lorenz\n[time]\nspinup = 1\nsegment = 1\n"
                               "[sensitivity]\nparameters = rho\n%s",
                               more);
    job->control = control;
    OK(config_init(&job->config, &error));
    OK(config_read_bytes(&job->config, "a.ini", text, strlen(text), &error));
    free(text);
    OK(problem_open(&job->problem, &job->config, (Given){.control = &job->control}, &error));
    OK(study_open(&job->study, &job->problem, MSS_SOLVE, shard, &(Resources){2, 1e9, ""},
                  &job->control, &error));
}

static void job_close(Job *job) {
    study_free(&job->study);
    problem_free(&job->problem);
    config_free(&job->config);
}

static double found(const Job *job, OutputId output, size_t point) {
    return *row_at((Row){&job->study.results.summary, point}, output);
}

/* A new process that continues the file of this one. */
static void job_restart(Job *job, const char *more, Shard shard, Reuse *reuse) {
    Record views = {0}, file = {0};
    record_texts(&views, "/result/objectives", (const char *[]){"z"}, 1);
    record_texts(&views, "/result/parameters", (const char *[]){"rho"}, 1);
    size_t units = units_done;
    OK(study_store(&job->study, &views, &error));
    record_include(&file, "/", &views, "/", true);
    record_free(&views);
    job_close(job);
    job_open(job, more, shard);
    OK(study_resume(&job->study, &file, reuse, &error));
    assert_int_equal(units_done, units);
    list_free(&reuse->reused);
    record_free(&file);
}

#define SWEEP "[sweep]\nrho = 40, 50\n[ensemble]\nmembers = 2\n"

static void members_are_pooled_and_the_checks_follow_them(void **state) {
    (void)state;
    Job job;
    job_open(&job, "[sweep]\nrho = 40, 50\n[ensemble]\nmembers = 9\n", WHOLE_STUDY);
    OK(study_solve(&job.study, &error));
    BELOW(fabs(found(&job, OUTPUT_SENSITIVITY, 1) - 54) +
              fabs(found(&job, OUTPUT_STANDARD_ERROR, 1) - sqrt(7.5 / 9)),
          1e-13);
    assert_true(found(&job, OUTPUT_MOTION, 0) == MOTION_MIXED &&
                found(&job, OUTPUT_MEMBERS, 0) == 9);
    assert_string_equal(row_message((Row){&job.study.results.summary, 0}),
                        "1 of 9 members warn: a doubt");
    assert_true(found(&job, OUTPUT_GRADIENT, 1) == 5 && found(&job, OUTPUT_GRADIENT_STEP, 1) == 50);
    OK(study_request(&job.study, MSS_VERIFY, &error));
    assert_true(found(&job, OUTPUT_GRADIENT, 1) == 0.5 &&
                found(&job, OUTPUT_GRADIENT_STEP, 1) == 54);
    job_close(&job);
}

static void few_members_keep_their_own_errors(void **state) {
    (void)state;
    Job job;
    job_open(&job, SWEEP, WHOLE_STUDY);
    OK(study_solve(&job.study, &error));
    BELOW(fabs(found(&job, OUTPUT_MEAN_ERROR, 0) - 3 / sqrt(2)), 1e-15);
    job_close(&job);
}

static void no_unit_of_work_is_lost_or_repeated(void **state) {
    (void)state;
    static const struct {
        const char *config;
        size_t estimators; /* that run, over all members and points */
    } CASES[] = {{"[parameters]\nrho = 40\n", 3},
                 {"[parameters]\nrho = 40\n[ensemble]\nmembers = 3\n", 5},
                 {SWEEP, 8}};
    for (size_t k = 0; k < sizeof CASES / sizeof *CASES; k++) {
        Job job;
        size_t turns = 0;
        units_done = 0;
        job_open(&job, CASES[k].config, WHOLE_STUDY);
        for (mss_status status = MSS_STOPPED; status != MSS_OK; turns++) {
            job_restart(&job, CASES[k].config, WHOLE_STUDY, &(Reuse){0});
            job.control.pause_at = 0;
            status = study_solve(&job.study, &error);
            if (status == MSS_OK) status = study_request(&job.study, MSS_VERIFY, &error);
            MUST(turns < 100 && (status == MSS_OK || status == MSS_STOPPED), "%s", error.text);
        }
        assert_true(turns > UNITS && found(&job, OUTPUT_GRADIENT, 0) == 0.4);
        assert_int_equal(units_done, UNITS * CASES[k].estimators);
        job_close(&job);
    }
}

static void a_failure_ends_a_single_run_but_no_study(void **state) {
    (void)state;
    Job job;
    job_open(&job, "[parameters]\nrho = 31\n", WHOLE_STUDY);
    assert_int_equal(study_solve(&job.study, &error), MSS_FAILED);
    assert_string_equal(error.text, "it broke");
    job_close(&job);
    job_open(&job, "[sweep]\nrho = 40, 31, 32, 31\n", WHOLE_STUDY);
    OK(study_solve(&job.study, &error));
    static const RunStatus EXPECTED[] = {RUN_DONE, RUN_FAILED, RUN_UNCONVERGED, RUN_FAILED};
    for (size_t point = 0; point < 4; point++) {
        assert_true(found(&job, OUTPUT_STATUS, point) == EXPECTED[point]);
        assert_int_equal(isnan(found(&job, OUTPUT_GRADIENT, point)) != 0, point > 0);
    }
    const StudyResults *results = &job.study.results;
    assert_int_equal(results_status(results, WHOLE_STUDY, &error), MSS_STOPPED);
    assert_int_equal(results_status(results, (Shard){1, 4}, &error), MSS_OK);
    assert_int_equal(results_status(results, (Shard){5, 5}, &error), MSS_OK); /* it has no runs */
    assert_int_equal(results_status(results, (Shard){0, 2}, &error), MSS_FAILED);
    assert_string_equal(error.text, "every run of this shard failed, the first because it broke");
    assert_int_equal(study_retry(&job.study), 2);
    job_close(&job);
}

static void a_changed_study_does_only_what_is_missing(void **state) {
    (void)state;
    static const struct {
        const char *config;
        unsigned changes, estimators;
        bool loses;
    } LATER[] = {{SWEEP, AFFECTS_NOTHING, 3, false},
                 {"[sweep]\nrho = 60, 50, 40\n[ensemble]\nmembers = 3\n", AFFECTS_STUDY, 9, false},
                 {"[sweep]\nrho = 50\n[ensemble]\nmembers = 2\n", AFFECTS_STUDY, 2, true},
                 {SWEEP, AFFECTS_SOLVE, 6, true}};
    for (size_t k = 0; k < sizeof LATER / sizeof *LATER; k++) {
        Job job;
        Reuse reuse = {.changes = LATER[k].changes};
        job_open(&job, SWEEP, (Shard){1, 3}); /* has the first run and the last */
        OK(study_solve(&job.study, &error));
        job_restart(&job, LATER[k].config, WHOLE_STUDY, &reuse);
        units_done = 0;
        OK(study_solve(&job.study, &error));
        MUST(units_done == (size_t)UNITS * LATER[k].estimators &&
                 reuse.loses_work == LATER[k].loses,
             "case %zu", k);
        assert_int_equal(study_reach(&job.study), REACHED_ANSWER);
        job_close(&job);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(members_are_pooled_and_the_checks_follow_them),
        cmocka_unit_test(few_members_keep_their_own_errors),
        cmocka_unit_test(no_unit_of_work_is_lost_or_repeated),
        cmocka_unit_test(a_failure_ends_a_single_run_but_no_study),
        cmocka_unit_test(a_changed_study_does_only_what_is_missing)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
