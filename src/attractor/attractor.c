#include "attractor/attractor.h"

#include <math.h>

#include "attractor/orbit/orbit.h"
#include "attractor/steps.h"
#include "base/linalg.h"
#include "base/random.h"

/* ---- Opening, and the times. */

typedef struct {
    double segment, spinup;
    size_t segment_count;
} RunTimes;

size_t usual_segments(const Propagator *p) {
    return p->discrete && !p->costly_calls && p->n <= LARGEST_SMALL_MAP ? MAP_HORIZON_SEGMENTS
                                                                        : HORIZON_SEGMENTS;
}

size_t segments_in(const Propagator *p, double horizon, size_t if_auto) {
    return isnan(horizon) ? if_auto : (size_t)fmin(fmax(round(horizon / p->duration), 1), 1e12);
}

static mss_status plan_times(const Config *config, const Propagator *p, double natural_segment,
                             RunTimes *times, Error *error) {
    const Settings *s = &config->settings;
    bool automatic = isnan(s->time.segment);
    double segment = automatic ? natural_segment : s->time.segment, horizon = s->time.horizon;
    if (p->tick > 0 && automatic && !isnan(horizon)) {
        size_t steps = tick_count(p, segment);
        while (tick_count(p, horizon) % steps) steps--;
        segment = (double)steps * p->tick;
    }
    double ratio = isnan(horizon) ? (double)usual_segments(p) : horizon / segment,
           count = fmax(round(ratio), 1);
    times->spinup = isnan(s->time.spinup) ? SPINUP_SEGMENTS * segment : s->time.spinup;
    if (count > MAX_SEGMENTS || times->spinup / segment > 100.0 * MAX_SEGMENTS)
        return BLAME(config, count > MAX_SEGMENTS ? "time.horizon" : "time.spinup", error,
                     "this makes %.3g segments, and the limit is %.0g; use longer segments or a "
                     "shorter time",
                     fmax(count, times->spinup / segment),
                     (count > MAX_SEGMENTS ? 1.0 : 100.0) * MAX_SEGMENTS);
    bool divides = fabs(ratio - count) <= 1e-9 * count;
    if (!divides && !automatic)
        return BLAME(config, "time.horizon", error,
                     "%.15g is not a multiple of time.segment = %.15g; use %.15g or %.15g", horizon,
                     segment, fmax(floor(ratio), 1) * segment,
                     (fmax(floor(ratio), 1) + 1) * segment);
    times->segment = divides ? segment : horizon / count;
    times->segment_count = (size_t)count;
    return MSS_OK;
}

static mss_status require_implicit_steps(const Config *config, const Propagator *p, Error *error) {
    const Settings *s = &config->settings;
    const char *integrator = config_word("time.stepper", s->time.stepper);
    const char *scheme = config_word("time.scheme", s->time.scheme);
    bool by_integrator = strcmp(integrator, STIFF_INTEGRATOR) == 0;
    bool by_scheme = s->time.scheme != CHOICE_AUTO && p->type->scheme(scheme)->implicit;
    if (p->can.implicit_steps || !(by_integrator || by_scheme)) return MSS_OK;
    return BLAME(config, by_integrator ? "time.stepper" : "time.scheme", error,
                 "%s needs a grid, or a network of at most 32768 variables; describe the model's "
                 "fields, or use auto",
                 by_integrator ? integrator : scheme);
}

static mss_status require_whole_steps(const Config *config, const Propagator *p, Error *error) {
    const Settings *s = &config->settings;
    const char *stepping = s->time.stepper != CHOICE_AUTO  ? "time.stepper"
                           : s->time.scheme != CHOICE_AUTO ? "time.scheme"
                           : !isnan(s->time.step)          ? "time.step"
                                                           : NULL;
    if (stepping)
        return BLAME(config, stepping, error, "%s has no steps to choose; remove this key",
                     !p->can.evaluate_rhs ? "your own stepper" : "a map");
    const struct {
        const char *key;
        double value;
    } times[] = {{"time.segment", s->time.segment},
                 {"time.horizon", s->time.horizon},
                 {"time.spinup", s->time.spinup}};
    for (size_t k = 0; k < sizeof times / sizeof *times; k++) {
        double steps = times[k].value / p->tick;
        if (!(fabs(steps - round(steps)) > 1e-9 * steps)) continue;
        if (p->discrete)
            return BLAME(config, times[k].key, error,
                         "in a map this counts iterations; give a whole number");
        return BLAME(config, times[k].key, error,
                     "this is not a multiple of the stepper's step, %.15g; use %.15g", p->tick,
                     whole_time(p, times[k].value));
    }
    if (s->time.segment / p->tick > MAX_STEPS)
        return BLAME(config, "time.segment", error,
                     "a segment has at most %d steps; use a shorter one", MAX_STEPS);
    return MSS_OK;
}

static mss_status require_noisy_keys(const Config *config, const Propagator *p, Error *error) {
    if (!p->dynamics.kicks || config->settings.time.stepper == CHOICE_AUTO) return MSS_OK;
    return BLAME(config, "time.stepper", error,
                 "with noise() all steps are equal; remove this key, and choose them with "
                 "time.scheme and time.step");
}

mss_status attractor_open(Attractor *attractor, const Config *config, const Start *start,
                          size_t member, const Propagator *propagator, Error *error) {
    const Settings *s = &config->settings;
    *attractor = (Attractor){config, start, member, .propagator = *propagator};
    if (propagator->tick > 0) TRY(require_whole_steps(config, propagator, error));
    TRY(require_noisy_keys(config, propagator, error));
    TRY(require_implicit_steps(config, propagator, error));
    if (s->time.segment / s->time.step > MAX_STEPS)
        return BLAME(config, "time.step", error,
                     "this makes over %d steps in a segment; use a larger one", MAX_STEPS);
    RunTimes times = {.segment_count = 1};
    if (!isnan(s->time.segment)) TRY(plan_times(config, propagator, NAN, &times, error));
    attractor->segment_count = times.segment_count;
    return MSS_OK;
}

void forget_orbit(Attractor *attractor) {
    if (attractor->orbit) orbit_free(attractor->orbit);
    free(attractor->orbit);
    attractor->orbit = NULL;
}

void attractor_free(Attractor *attractor) {
    forget_orbit(attractor);
    free(attractor->totals);
    free(attractor->state);
    conserved_free(&attractor->conserved);
    propagator_free(&attractor->fixed);
    *attractor = (Attractor){0};
}

/* A nudged member's spin-up is longer by this many segments: for chaos to part it from the others,
 * and so that on a cycle their phases differ. With a forcing, all cover the same time. */
static double head_start(const Attractor *attractor) {
    if (!is_nudged(attractor) || clock_count(attractor->propagator.dynamics)) return 0;
    return NUDGE_SEGMENTS * (1 + golden_fraction(attractor->member));
}

mss_status take_times(Attractor *attractor, Error *error) {
    Propagator *p = &attractor->propagator;
    RunTimes times;
    bool kicked = p->dynamics.kicks && !p->discrete;
    if (kicked) p->tick = 0;
    TRY(plan_times(attractor->config, p, attractor->natural_segment, &times, error));
    p->duration = times.segment;
    if (kicked) p->tick = p->duration / (double)whole_steps(p->duration / attractor->natural_step);
    attractor->spinup = times.spinup + head_start(attractor) * times.segment;
    if (attractor->spinup > 0) attractor->spinup = whole_time(p, attractor->spinup);
    attractor->horizon = (double)times.segment_count * times.segment;
    attractor->segment_count = times.segment_count;
    attractor->stage = SURVEYED;
    return MSS_OK;
}

/* ---- Following the motion. */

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
    SCOPED_BY(integrator_release) Integrator *integrator = NULL;
    TRY(p->type->open_integrator(p, name, &integrator, error));
    for (size_t i = 0; i < count; i++) {
        double *u = states + (i + 1) * p->n;
        copy_doubles(u, u - p->n, p->n);
        stretch.duration = whole_time(p, intervals[i]);
        TRY(integrate_stretch(attractor, integrator, &stretch, &longest_step, u, error));
    }
    return MSS_OK;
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
    SCOPED double *noise = new_doubles(count, n);
    if (!noise) return OUT_OF_MEMORY(error);
    random_fill(RANDOM_NORMAL, seed, stream, count * n, noise);
    for (size_t k = 0; k < count * n; k++)
        if (k % n < nudged_size(&attractor->propagator))
            states[k] += NUDGE * attractor->spreads[k % n] * noise[k];
    renew_noise(attractor->propagator.dynamics, seed, stream, count, states);

    return MSS_OK;
}
