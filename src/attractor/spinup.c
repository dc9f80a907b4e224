/* From the initial state onto the attractor. */
#include <math.h>

#include "attractor/attractor.h"
#include "attractor/rest.h"
#include "attractor/steps.h"
#include "base/error.h"

size_t spinup_stretches(const Attractor *attractor) {
    return (size_t)ceil(attractor->spinup / attractor->propagator.duration * (1 - 1e-12));
}

/* With a tick they are whole, and still add up to the spin-up. */
static double stretch_length(const Attractor *attractor, size_t total) {
    double even = attractor->spinup / (double)total, done = (double)attractor->spinup_done;
    double tick = attractor->propagator.tick;
    return tick > 0 ? tick * (round((done + 1) * even / tick) - round(done * even / tick)) : even;
}

/* A stop keeps the state after the last whole stretch. */
static mss_status spin_stretch(Attractor *attractor, Integrator *integrator, double tolerance,
                               double *moving, Error *error) {
    const Propagator *p = &attractor->propagator;
    size_t total = spinup_stretches(attractor);
    Stretch stretch = {.duration = stretch_length(attractor, total),
                       .tolerance = tolerance,
                       .step = attractor->next_step};
    copy_doubles(moving, attractor->state, p->n);
    mss_status status =
        integrate_stretch(attractor, integrator, &stretch, &attractor->longest_step, moving, error);
    if (status == MSS_FAILED)
        error_prefix(error, "in the spin-up, at t = %.6g",
                     (double)attractor->spinup_done * stretch.duration + stretch.elapsed);
    TRY(status);
    copy_doubles(attractor->state, moving, p->n);
    attractor->next_step = stretch.step;
    control_progress(p->control, SPINUP_PROGRESS, (double)++attractor->spinup_done / (double)total);
    return control_paused(p->control) ? PAUSED(error) : MSS_OK;
}

static mss_status spin_until(Attractor *attractor, size_t end, const char *stepper,
                             double tolerance, Error *error) {
    const Propagator *p = &attractor->propagator;
    if (attractor->spinup_done >= end) return MSS_OK;
    double *moving = new_doubles(p->n, 1);
    if (!moving) return OUT_OF_MEMORY(error);
    Integrator *integrator;
    mss_status status = p->type->open_integrator(p, stepper, &integrator, error);
    while (status == MSS_OK && attractor->spinup_done < end)
        status = spin_stretch(attractor, integrator, tolerance, moving, error);
    integrator_close(integrator);
    free(moving);
    return status;
}

/* An automatic integrator goes back to explicit steps if they are cheaper on the attractor. */
static mss_status choose_fixed_steps(Attractor *attractor, double *samples, Error *error) {
    const Propagator *p = &attractor->propagator;
    const Scheme *implicit = p->type->scheme(IMPLICIT_SCHEME);
    double rate;
    TRY(attractor_samples(attractor, samples, error));
    TRY(p->type->fastest_rate(p, SAMPLE_COUNT, samples, &rate, error));
    TRY(choose_steps(p, implicit, attractor->plan.step, SAMPLE_COUNT, samples, &attractor->fixed,
                     error));
    double explicit_steps = p->duration * rate / p->type->scheme(EXPLICIT_SCHEME)->stable_step;
    double limit = (double)attractor->fixed.steps *
                   (isnan(attractor->plan.step) ? step_cost(&attractor->fixed) : 1);
    attractor->fixed_steps = !integrator_is_automatic(attractor) || !(explicit_steps < limit);
    return MSS_OK;
}

/* Loose steps save time where the start is random, and have nothing to keep. */
static mss_status spin_roughly(Attractor *attractor, Error *error) {
    size_t total = spinup_stretches(attractor);
    if (!attractor->propagator.can.evaluate_rhs || keeps_start(attractor) ||
        attractor->thin_basin || !(attractor->stiff || integrator_is_automatic(attractor)))
        return MSS_OK;
    mss_status status =
        spin_until(attractor, total - size_min(total, CAREFUL_STRETCHES),
                   rough_integrator(attractor->stiff), EARLY_SPINUP_TOLERANCE, error);
    if (status != MSS_FAILED || is_out_of_memory(error)) return status;
    /* The loose steps may be what left the basin. */
    attractor->thin_basin = true;
    attractor->spinup_done = 0;
    attractor->next_step = 0;
    copy_doubles(attractor->state, attractor->initial, attractor->propagator.n);
    return MSS_OK;
}

mss_status spin_up(Attractor *attractor, Error *error) {
    size_t total = spinup_stretches(attractor);
    bool stiff = attractor->stiff;
    TRY(spin_roughly(attractor, error));
    TRY(spin_until(attractor, total, careful_integrator(attractor, stiff),
                   careful_tolerance(attractor), error));
    if (total || !attractor->propagator.can.evaluate_rhs) TRY(measure_scales(attractor, error));
    if (!attractor->steady) TRY(look_for_rest(attractor, 1, attractor->state, error));
    if (!stiff) return MSS_OK;
    double *samples = new_doubles(SAMPLE_COUNT, attractor->propagator.n);
    mss_status status =
        samples ? choose_fixed_steps(attractor, samples, error) : OUT_OF_MEMORY(error);
    free(samples);
    return status;
}
