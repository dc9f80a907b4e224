#include "run/forecast.h"

#include <stdio.h>

#include "attractor/black_box.h"
#include "attractor/replicas.h"
#include "base/memory.h"
#include "diagnostics/lyapunov.h"
#include "estimate/shadowing/lss/intervals.h"
#include "estimate/shadowing/lss/lss.h"
#include "estimate/shadowing/nilss/nilss.h"
#include "propagator/stepper/stepper.h"
#include "run/plan.h"
#include "run/stages/checks.h"
#include "run/stages/sample.h"

/* The tangents and adjoints on one segment. Without an adjoint, each is N + P tangents. */
static double perturbations(const Run *run, size_t modes) {
    const Selection *selection = &run->problem->selection;
    const Propagator *p = &run->propagator;
    if (plan_method(&run->request) == &nilss_method)
        return (double)(modes + right_side_count(selection));
    double adjoint = p->can.own_adjoint ? 1 : (double)(p->n + p->dynamics.model->parameter_count);
    return (double)(p->n + selection->parameter_count) +
           (double)(selection->objective_count + (plan_method(&run->request) != &lss_method)) *
               adjoint;
}

/* The most segments over which NILSS tries its modes. */
static size_t pilot_length(const Run *run) {
    return size_min(run->segment_count, LONGEST_NILSS_PILOT);
}

/* The look at the motion usually ends after ten segments. */
static CallCount shadowing_calls(const Run *run, size_t modes) {
    enum { USUAL_LOOK = 10 };
    double extra = run->propagator.discrete ? 0 : EXTRA_STEPS, count = (double)run->segment_count;
    double whole = (double)spinup_stretches(&run->attractor) + SCALE_LOOKS + 2 * USUAL_LOOK +
                   count * (2 + perturbations(run, modes));
    double calls = whole + extra * (count + USUAL_LOOK);
    if (plan_method(&run->request) != &lss_method) return (CallCount){calls, whole};
    double intervals = count * (double)intervals_in_segment(&run->propagator);
    return (CallCount){calls + (intervals - count) * perturbations(run, modes) +
                           intervals * (1 + extra),
                       whole + count};
}

mss_status forecast_calls(Run *run, Stage goal, size_t runs, size_t checks, Error *error) {
    const Control *control = run->propagator.control;
    if (!stage_done(run, STAGE_SURVEY) && isnan(run->propagator.duration))
        control_report(control, MSS_NOTE, "about %d calls of the stepper will find a time.segment",
                       SCOUTING_CALLS);
    TRY(run_advance(run, STAGE_SURVEY, error));
    const Propagator *p = &run->attractor.propagator;
    double steps = (double)tick_count(p, p->duration);
    if (goal == STAGE_LYAPUNOV) {
        double segments =
            (double)segments_in(p, run->problem->settings->lyapunov.horizon, LYAPUNOV_SEGMENTS);
        control_report(
            control, MSS_NOTE,
            "the exponents will need at least %.0f calls of %.0f steps for each, and as "
            "many for their trajectories; one that decays fast needs more and shorter calls",
            BATCH_SIZE * (segments + 2 * ALIGNING_SEGMENTS), steps);
        return MSS_OK;
    }
    size_t modes = nilss_first_modes(&run->request);
    CallCount own = shadowing_calls(run, modes), check = {0, 0}, patient = {0, 0};
    SamplePlan sample = wanted_sample(run);
    own.calls += (double)sample.segments * (double)sample.pieces;
    own.segments += (double)sample.segments;
    if (wants_quick_check(run->problem->settings))
        TRY(check_calls(run, STAGE_QUICK, &check, error));
    if (goal == STAGE_VERIFY) TRY(check_calls(run, STAGE_VERIFY, &patient, error));
    double check_calls = (double)checks * (check.calls + patient.calls),
           check_steps = (double)checks * (check.segments + patient.segments) * steps;
    char share[96] = "", more[96] = "";
    if (check_calls > 0)
        snprintf(share, sizeof share, "; the check has %.0f of the calls and %.3g of the steps",
                 check_calls, check_steps);
    if (plan_method(&run->request) == &nilss_method && modes + !p->discrete < p->n)
        snprintf(more, sizeof more,
                 ". That is with %zu modes, and each further one adds up to %zu calls", modes,
                 runs * (run->segment_count + pilot_length(run)));
    control_report(control, MSS_NOTE,
                   "from its start, this needs about %.0f calls of the stepper, for %.3g steps%s%s",
                   (double)runs * own.calls + check_calls,
                   (double)runs * own.segments * steps + check_steps, share, more);
    return MSS_OK;
}
