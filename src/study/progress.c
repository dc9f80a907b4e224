#include "study/progress.h"

#include <math.h>
#include <string.h>

/* Where the long stages lie in the units of a typical run. */
static const struct {
    const char *label;
    double from, to;
} PARTS[] = {{SPINUP_PROGRESS, 0, 0.15},
             {LINEARISATION_PROGRESS, 0.15, 0.7},
             {PRECONDITIONER_PROGRESS, 0.7, 0.75},
             {SOLVE_PROGRESS, 0.75, 1},
             {CHECK_PROGRESS, 1, 2}};

/* Listeners are called one at a time, so the sums need no lock of their own. */
static void advance_to(RunProgress *run, double done) {
    StudyProgress *study = run->study;
    if (!(done > run->done)) return;
    study->done += done - run->done;
    run->done = done;
    study->control->listener(study->control->context, MSS_PROGRESS, STUDY_PROGRESS,
                             fmin(study->done / study->total, 1));
}

static void hear_stage(void *context, mss_event event, const char *text, double fraction) {
    for (size_t k = 0; event == MSS_PROGRESS && k < sizeof PARTS / sizeof *PARTS; k++)
        if (strcmp(text, PARTS[k].label) == 0)
            advance_to(context, PARTS[k].from + fraction * (PARTS[k].to - PARTS[k].from));
}

static void hear_end(void *context, mss_event event, const char *text, double units) {
    (void)event, (void)text;
    advance_to(context, units);
}

void follow_run(RunProgress *run, StudyProgress *study, bool closely) {
    run->study = study;
    run->control = *study->control;
    run->control.ranks = ALONE;
    run->control.listener = closely && study->control->listener ? hear_stage : NULL;
    run->control.context = run;
}

void finish_run(RunProgress *run, double units) {
    if (run->study->control->listener)
        control_progress(&(Control){.listener = hear_end, .context = run}, "", units);
}
