/* From the initial state onto the attractor. */
#include <math.h>

#include "base/shortage.h"
#include "survey/rest.h"
#include "survey/steps.h"
#include "survey/survey.h"

size_t spinup_stretches(const Survey *survey) {
    return (size_t)ceil(survey->spinup / survey->propagator.duration * (1 - 1e-12));
}

/* With a tick they are whole, and still add up to the spin-up. */
static double stretch_length(const Survey *survey, size_t total) {
    double even = survey->spinup / (double)total, done = (double)survey->spinup_done;
    double tick = survey->propagator.tick;
    return tick > 0 ? tick * (round((done + 1) * even / tick) - round(done * even / tick)) : even;
}

/* A stop keeps the state after the last whole stretch. */
static mss_status spin_stretch(Survey *survey, Tracer *tracer, double tolerance, double *moving,
                               Error *error) {
    const Propagator *p = &survey->propagator;
    size_t total = spinup_stretches(survey);
    Stretch stretch = {.duration = stretch_length(survey, total),
                       .tolerance = tolerance,
                       .step = survey->next_step};
    copy_doubles(moving, survey->state, p->n);
    mss_status status =
        trace_stretch(survey, tracer, &stretch, &survey->longest_step, moving, error);
    if (status == MSS_FAILED)
        error_prefix(error, "in the spin-up, at t = %.6g",
                     (double)survey->spinup_done * stretch.duration + stretch.elapsed);
    TRY(status);
    copy_doubles(survey->state, moving, p->n);
    survey->next_step = stretch.step;
    control_progress(p->control, SPINUP_PROGRESS, (double)++survey->spinup_done / (double)total);
    return control_paused(p->control) ? PAUSED(error) : MSS_OK;
}

static mss_status spin_until(Survey *survey, size_t end, Stepper stepper, double tolerance,
                             Error *error) {
    const Propagator *p = &survey->propagator;
    if (survey->spinup_done >= end) return MSS_OK;
    double *moving = new_doubles(p->n, 1);
    if (!moving) return OUT_OF_MEMORY(error);
    Tracer *tracer;
    mss_status status = p->type->open_tracer(p, stepper, &tracer, error);
    while (status == MSS_OK && survey->spinup_done < end)
        status = spin_stretch(survey, tracer, tolerance, moving, error);
    tracer_close(tracer);
    free(moving);
    return status;
}

/* An automatic integrator goes back to explicit steps if they are cheaper on the attractor. */
static mss_status choose_fixed_steps(Survey *survey, double *samples, Error *error) {
    const Propagator *p = &survey->propagator;
    const Scheme *implicit = p->type->scheme(IMPLICIT_SCHEME);
    double rate;
    TRY(survey_samples(survey, samples, error));
    TRY(p->type->fastest_rate(p, SAMPLE_COUNT, samples, &rate, error));
    TRY(choose_steps(p, implicit, survey->plan.step, SAMPLE_COUNT, samples, &survey->fixed, error));
    double explicit_steps = p->duration * rate / p->type->scheme(EXPLICIT_SCHEME)->stable_step;
    double limit =
        (double)survey->fixed.steps * (isnan(survey->plan.step) ? step_cost(&survey->fixed) : 1);
    survey->fixed_steps = !stepper_is_automatic(survey) || !(explicit_steps < limit);
    return MSS_OK;
}

/* Loose steps save time where the start is random, and have nothing to keep. */
static mss_status spin_roughly(Survey *survey, Error *error) {
    size_t total = spinup_stretches(survey);
    if (survey->propagator.black_box || keeps_start(survey) || survey->thin_basin ||
        !(survey->stiff || stepper_is_automatic(survey)))
        return MSS_OK;
    mss_status status = spin_until(survey, total - size_min(total, CAREFUL_STRETCHES),
                                   rough_stepper(survey->stiff), EARLY_SPINUP_TOLERANCE, error);
    if (status != MSS_FAILED || is_out_of_memory(error)) return status;
    /* The loose steps may be what left the basin. */
    survey->thin_basin = true;
    survey->spinup_done = 0;
    survey->next_step = 0;
    copy_doubles(survey->state, survey->initial, survey->propagator.n);
    return MSS_OK;
}

mss_status spin_up(Survey *survey, Error *error) {
    size_t total = spinup_stretches(survey);
    bool stiff = survey->stiff;
    TRY(spin_roughly(survey, error));
    TRY(spin_until(survey, total, careful_stepper(survey, stiff), careful_tolerance(survey),
                   error));
    if (total || survey->propagator.black_box) TRY(measure_scales(survey, error));
    if (!survey->steady) TRY(look_for_rest(survey, 1, survey->state, error));
    if (!stiff) return MSS_OK;
    double *samples = new_doubles(SAMPLE_COUNT, survey->propagator.n);
    mss_status status = samples ? choose_fixed_steps(survey, samples, error) : OUT_OF_MEMORY(error);
    free(samples);
    return status;
}
