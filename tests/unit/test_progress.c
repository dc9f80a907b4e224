/* Each long stage reports a fraction that rises from 0 to 1 without a long gap. */
#include <string.h>

#include "mss.h"
#include "numerics.h"

typedef struct {
    const char *label;
    double last, longest_rise, longest_fall;
} Heard;

static void listen(void *context, mss_event event, const char *text, double fraction) {
    for (Heard *heard = context; event == MSS_PROGRESS && heard->label; heard++) {
        if (strcmp(text, heard->label) != 0) continue;
        heard->longest_rise = fmax(heard->longest_rise, fraction - heard->last);
        heard->longest_fall = fmax(heard->longest_fall, heard->last - fraction);
        heard->last = fraction;
    }
}

static void set_all(mss_job *job, const char *const *words) {
    for (; *words; words += 2) MUST(mss_set(job, words[0], words[1]) == MSS_OK, "%s", words[0]);
}

#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})

static void assert_rises(mss_command command, const char *const *settings,
                         const char *const *labels, double longest_rise) {
    Heard heard[8] = {{0}};
    for (size_t k = 0; labels[k]; k++) heard[k].label = labels[k];
    mss_job *job = mss_create();
    assert_non_null(job);
    set_all(job, WORDS("model.name", "lorenz", "time.spinup", "5", "time.segment", "0.25",
                       "time.horizon", "25", "solver.gamma", "0.1", "sensitivity.parameters", "rho",
                       "verify.quick", "no", "resources.threads", "1"));
    set_all(job, settings);
    mss_set_listener(job, listen, heard);
    MUST(mss_run(job, command) == MSS_OK, "%s", mss_message(job));
    mss_destroy(job);
    for (const Heard *h = heard; h->label; h++)
        MUST(fabs(h->last - 1) < 1e-9 && h->longest_rise < longest_rise && h->longest_fall < 1e-9,
             "with %s, %s ends at %g, jumps by %g and falls by %g", settings[1], h->label, h->last,
             h->longest_rise, h->longest_fall);
}

static void every_method_reports_its_stages(void **state) {
    (void)state;
    const char *const *shooting = WORDS("linearisation", "preconditioner", "solve");
    assert_rises(MSS_SOLVE, WORDS("solver.method", "direct"), shooting, 0.2);
    assert_rises(MSS_SOLVE, WORDS("solver.method", "pcg"), shooting, 0.2);
    assert_rises(MSS_SOLVE, WORDS("solver.method", "lss"),
                 WORDS("linearisation", "solve", "answer"), 0.2);
    assert_rises(MSS_SOLVE, WORDS("solver.method", "nilss", "sensitivity.form", "adjoint"),
                 WORDS("trajectory", "linearisation"), 0.2);
}

/* One call of LAPACK is over half of a spectrum. */
static void every_analysis_reports(void **state) {
    (void)state;
    assert_rises(MSS_LYAPUNOV, WORDS("lyapunov.vectors", "yes", "lyapunov.horizon", "10"),
                 WORDS("exponents", "vectors"), 0.2);
    assert_rises(MSS_SPECTRUM, WORDS("time.horizon", "5"), WORDS("spectrum"), 0.7);
    assert_rises(MSS_VERIFY,
                 WORDS("verify.windows", "yes", "verify.horizon", "500", "verify.step", "0.03",
                       "verify.trajectories", "8"),
                 WORDS("windows", "brute force"), 0.2);
}

static void a_study_reports_within_its_runs(void **state) {
    (void)state;
    assert_rises(MSS_SOLVE, WORDS("ensemble.members", "2"), WORDS("study"), 0.2);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_method_reports_its_stages),
                                       cmocka_unit_test(every_analysis_reports),
                                       cmocka_unit_test(a_study_reports_within_its_runs)};
    (void)error, (void)control;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
