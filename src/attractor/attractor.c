#include "attractor/attractor.h"

#include <math.h>

#include "base/linalg.h"
#include "base/random.h"

const char *careful_integrator(const Attractor *attractor, bool stiff) {
    if (attractor->propagator.tick > 0) return natural_scheme(attractor)->name;
    if (attractor->step_need) return ADAPTIVE_INTEGRATOR;
    if (!integrator_is_automatic(attractor))
        return config_word("time.stepper", attractor->config->settings.time.stepper);
    return stiff ? STIFF_INTEGRATOR : FINE_INTEGRATOR;
}

/* On a grid, the fixed implicit steps that follow a stiff spin-up are no more accurate than this.
 * Elsewhere the trajectory may well go back to adaptive steps, and a tight spin-up is cheap. */
double careful_tolerance(const Attractor *attractor) {
    bool loose = attractor->stiff &&
                 (attractor->propagator.dynamics.model->grid_fields || !keeps_start(attractor));
    return fmax(attractor->config->settings.time.tolerance, loose ? STIFF_SPINUP_TOLERANCE : 0);
}

const Scheme *natural_scheme(const Attractor *attractor) {
    const Propagator *p = &attractor->propagator;
    bool implicit = p->dynamics.kicks ? attractor->stiff : attractor->fixed_steps;
    return p->type->scheme(implicit ? IMPLICIT_SCHEME : EXPLICIT_SCHEME);
}

mss_status steps_collapsed(const Attractor *attractor, double step, const double *u, Error *error) {
    bool may_be_stiff = !attractor->stiff && attractor->propagator.can.implicit_steps;
    return FAIL(error, MSS_FAILED,
                "the steps have shrunk to %.2g, with the largest entry at %.3g. The trajectory "
                "escapes, and needs a time.initial near the attractor%s",
                step, max_abs(attractor->propagator.n, u),
                may_be_stiff ? "; or else the model is stiff, and needs time.stepper = imex" : "");
}

mss_status integrate_stretch(const Attractor *attractor, Integrator *integrator, Stretch *stretch,
                             double *longest_step, double *u, Error *error) {
    double limit = fmin(fmax(STEP_COLLAPSE * stretch->duration / *longest_step, SAFE_STEPS),
                        MOST_ADAPTIVE_STEPS);
    stretch->max_steps = attractor->propagator.tick > 0 ? 0 : (size_t)limit;
    TRY(integrator->type->integrate(integrator, stretch, u, error));
    *longest_step = fmax(*longest_step, stretch->step);
    if (stretch->elapsed >= stretch->duration) return MSS_OK;
    return steps_collapsed(attractor, stretch->step, u, error);
}

mss_status integrate_states(const Attractor *attractor, const Propagator *p, const char *name,
                            double tolerance, size_t count, const double *intervals, double *states,
                            Error *error) {
    Stretch stretch = {.tolerance = tolerance};
    double longest_step = attractor->longest_step;
    Integrator *integrator;
    mss_status status = p->type->open_integrator(p, name, &integrator, error);
    for (size_t i = 0; status == MSS_OK && i < count; i++) {
        double *u = states + (i + 1) * p->n;
        copy_doubles(u, u - p->n, p->n);
        stretch.duration = whole_time(p, intervals[i]);
        status = integrate_stretch(attractor, integrator, &stretch, &longest_step, u, error);
    }
    integrator_close(integrator);
    return status;
}

mss_status integrate_samples(const Attractor *attractor, const Propagator *p, const double *from,
                             const double intervals[SAMPLE_COUNT - 1], double *states,
                             Error *error) {
    bool careful = keeps_start(attractor) || attractor->thin_basin, stiff = attractor->stiff;
    copy_doubles(states, from, p->n);
    return integrate_states(
        attractor, p, careful ? careful_integrator(attractor, stiff) : rough_integrator(stiff),
        careful ? careful_tolerance(attractor) : ROUGH_TOLERANCE, SAMPLE_COUNT - 1, intervals,
        states, error);
}

mss_status attractor_samples(const Attractor *attractor, double *samples, Error *error) {
    double intervals[SAMPLE_COUNT - 1];
    for (size_t i = 0; i < SAMPLE_COUNT - 1; i++) intervals[i] = attractor->propagator.duration;
    return integrate_samples(attractor, &attractor->propagator, attractor->state, intervals,
                             samples, error);
}

mss_status nudge(const Attractor *attractor, size_t seed, size_t stream, size_t count,
                 double *states, Error *error) {
    size_t n = attractor->propagator.n;
    double *noise = new_doubles(count, n);
    if (!noise) return OUT_OF_MEMORY(error);
    random_fill(RANDOM_NORMAL, seed, stream, count * n, noise);
    for (size_t k = 0; k < count * n; k++)
        if (k % n < nudged_size(&attractor->propagator))
            states[k] += NUDGE * attractor->spreads[k % n] * noise[k];
    renew_noise(attractor->propagator.dynamics, seed, stream, count, states);
    free(noise);
    return MSS_OK;
}
