#include "attractor/segment_length.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "attractor/rest.h"
#include "attractor/steps.h"
#include "base/linalg.h"
#include "base/random.h"

typedef struct {
    const Attractor *attractor;
    Integrator *integrator;
    double *samples; /* (SAMPLE_COUNT, N) */
    double *scratch; /* (SAMPLE_COUNT, N) */
    bool resting;    /* the trial has come to rest, at the first sample */
} Scout;

/* A stretch from `from` that ends at rest, or else in a finite time. */
static mss_status move_on(Scout *s, Stretch *stretch, const double *from, double *to,
                          Error *error) {
    size_t n = s->attractor->propagator.n;
    copy_doubles(to, from, n);
    TRY(s->integrator->type->integrate(s->integrator, stretch, to, error));
    for (size_t i = 0; i < n; i++) s->scratch[i] = to[i] - from[i];
    /* Steps crowd at a jump of a forcing, so two stretches may well end at the same point of a
     * cycle. */
    bool back = is_no_move(s->attractor, s->scratch, to, stretch->tolerance);
    bool doubtful = back ? s->attractor->propagator.driven : stretch->elapsed >= ENDLESS;
    s->resting =
        doubtful ? is_at_rest(s->attractor, s->integrator, to, stretch->elapsed / 1000, s->scratch)
                 : back;
    if (s->resting) memmove(s->samples, to, n * sizeof *to);
    if (s->resting || stretch->elapsed < ENDLESS) return MSS_OK;
    return FAIL(
        error, MSS_FAILED,
        "the trajectory drifts for ever, so it has no long-time average; check the equations");
}

/* At rest implicit steps grow until their own errors look like motion. So rest is first sought in
 * stretches that double, until one takes many steps. */
static mss_status seek_stiff_rest(Scout *s, Error *error) {
    enum { MOST_STEPS = 100, MOST_STRETCHES = 50, QUIET_STRETCHES = 6 };
    const Attractor *attractor = s->attractor;
    const Propagator *p = &attractor->propagator;
    double rate;
    if (!attractor->stiff || p->driven) return MSS_OK;
    TRY(p->type->fastest_rate(p, 1, attractor->state, &rate, error));
    Stretch stretch = {fmin(1 / rate, 1), survey_tolerance(attractor), .max_steps = MOST_STEPS};
    copy_doubles(s->samples, attractor->state, p->n);
    for (size_t done = 0, quiet = 0; done < MOST_STRETCHES && !s->resting; done++) {
        copy_doubles(s->scratch, s->samples, p->n);
        TRY(p->type->integrate(s->integrator, &stretch, s->samples, error));
        if (stretch.elapsed < stretch.duration) break;
        double size = fmax(norm(p->n, s->samples), norm(p->n, attractor->state));
        bool moved = distance(p->n, s->samples, attractor->state) > sqrt(QUIET_SHARE) * size;
        quiet = distance(p->n, s->scratch, s->samples) <= QUIET_SHARE * size ? quiet + 1 : 0;
        s->resting = quiet >= (moved ? QUIET_STRETCHES : 4 * QUIET_STRETCHES);
        stretch.duration *= 2;
    }
    return MSS_OK;
}

static mss_status sample_attractor(Scout *s, Error *error) {
    enum { DISCARDED = 10, STEPS_APART = 211, MOST_SCOUTED = 4 * ESCAPE_STRETCHES };
    static const double JITTER = 1.05;
    Stretch stretch = {
        .duration = ENDLESS, .tolerance = survey_tolerance(s->attractor), .max_steps = STEPS_APART};
    const double *last = s->attractor->state;
    double longest = 0, previous = 0, suspect = 0;
    size_t shrinking = 0; /* stretches in a row that were short, and got no longer */
    for (size_t i = 0, end = DISCARDED + SAMPLE_COUNT; i < size_min(end, MOST_SCOUTED); i++) {
        double *u = s->samples + i % SAMPLE_COUNT * s->attractor->propagator.n;
        TRY(move_on(s, &stretch, last, u, error));
        if (s->resting) break;
        last = u;
        shrinking =
            stretch.elapsed < previous * JITTER && stretch.elapsed < longest / SUSPECT_SHRINKING
                ? shrinking + 1
                : 0;
        previous = stretch.elapsed;
        longest = fmax(longest, previous);
        /* This is no attractor, or only a small part of one. Going on shows which. */
        if (shrinking == SAMPLE_COUNT / 2) suspect = previous;
        if (shrinking >= SAMPLE_COUNT / 2 && shrinking < ESCAPE_STRETCHES)
            end = size_max(end, i + 1 + SAMPLE_COUNT);
        if (shrinking == ESCAPE_STRETCHES && previous < suspect / SUSPECT_SHRINKING)
            return steps_collapsed(s->attractor, stretch.step, u, error);
    }
    return MSS_OK;
}

/* The time in which a typical variable crosses its own spread; 0 if none moves. */
static double crossing_time(const Scout *s) {
    size_t n = s->attractor->propagator.n, moving = 0;
    double *rate = s->scratch, *speeds = rate + n, *times = speeds + n;
    size_t own = unclocked_size(&s->attractor->propagator);
    bool any_spread = max_abs(own, s->attractor->spreads) > 0;
    zero_doubles(speeds, n);
    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        s->integrator->type->velocity(s->integrator, s->samples + i * n, rate);
        for (size_t k = 0; k < n; k++) speeds[k] += rate[k] * rate[k] / SAMPLE_COUNT;
    }
    for (size_t k = 0; k < own; k++) {
        double variance = gsl_stats_variance(s->samples + k, n, SAMPLE_COUNT);
        if (s->attractor->propagator.dynamics.units.scaled)
            variance = pow(s->attractor->spreads[k], 2);
        double time = sqrt(variance / speeds[k]);
        if (history_at(s->attractor->propagator.dynamics.additions, k)) continue;
        if (time > 0 && isfinite(time) && (s->attractor->spreads[k] > 0 || !any_spread))
            times[moving++] = time;
    }
    return moving ? gsl_stats_select(times, 1, moving, (moving - 1) / 2) : 0;
}

/* The largest Lyapunov exponent, roughly. It moves the states. */
static mss_status growth_rate(const Propagator *p, double *states, double *tangents, double *rate,
                              Error *error) {
    enum { SETTLING = 8, MEASURED = 40 };
    *rate = 0;
    TRY(random_probes(0, SAMPLE_COUNT * p->n, tangents, error));
    for (size_t i = 0; i < SETTLING + MEASURED; i++) {
        TRY(advance_with_tangents(p, SAMPLE_COUNT, states, 1, tangents, error));
        for (double *v = tangents; v < tangents + SAMPLE_COUNT * p->n; v += p->n) {
            double square = dot_in_order(p->n, v, v);
            for (size_t k = 0; k < p->n; k++) v[k] /= sqrt(square);
            if (i >= SETTLING) *rate += log(square) / (2 * SAMPLE_COUNT * MEASURED * p->duration);
        }
    }
    return MSS_OK;
}

/* The nearest of 1, 2 and 5 times a power of ten. */
static double round_length(double length) {
    double exponent = floor(log10(length)), digits = length / pow(10, exponent);
    double digit = digits < sqrt(2) ? 1 : digits < sqrt(10) ? 2 : digits < sqrt(50) ? 5 : 10;
    return exponent < 0 ? digit / pow(10, -exponent) : digit * pow(10, exponent);
}

/* A limit cycle has no growth, and fmax also passes over the NaN of an unstable trial. */
double natural_segment(const Propagator *p, double crossing, double rate) {
    return whole_time(
        p, round_length(fmax(crossing, 1 / fmax(rate, 1 / (MOST_CROSSINGS * crossing)))));
}

/* From the time that the start takes to come this much nearer to the first sample. */
static mss_status find_resting_segment(const Scout *s, double *segment, Error *error) {
    static const double NEARER = 1e-3;
    const Attractor *attractor = s->attractor;
    const Propagator *p = &attractor->propagator;
    size_t own = unclocked_size(p);
    double rate, *u = s->scratch, far = distance(own, attractor->state, s->samples);
    TRY(p->type->fastest_rate(p, 1, s->samples, &rate, error));
    double fastest = rate > 0 && isfinite(1 / rate) ? 1 / rate : 1, folds = -log(NEARER);
    double longest = LONGEST_STEADY_SEGMENT * fastest * (attractor->stiff ? 1e6 : 1), time = 0;
    Stretch stretch = {.tolerance = survey_tolerance(attractor)};
    copy_doubles(u, attractor->state, p->n);
    for (; time < folds * longest && distance(own, u, s->samples) > NEARER * far;
         time += stretch.duration) {
        stretch.duration = whole_time(p, fmax(time / 2, fastest));
        TRY(s->integrator->type->integrate(s->integrator, &stretch, u, error));
    }
    *segment = round_length(fmax(time / folds, SHORTEST_STEADY_SEGMENT * fastest));
    return MSS_OK;
}

static mss_status find_segment(Scout *s, double *segment, Error *error) {
    TRY(seek_stiff_rest(s, error));
    if (!s->resting) TRY(sample_attractor(s, error));
    double crossing = s->resting ? 0 : crossing_time(s), rate = 0;
    if (crossing == 0) return find_resting_segment(s, segment, error);
    Propagator p = s->attractor->propagator, trial;
    p.duration = whole_time(&p, CROSSINGS_PER_TRIAL * crossing);
    TRY(choose_steps(&p, p.type->scheme(s->attractor->stiff ? IMPLICIT_SCHEME : EXPLICIT_SCHEME),
                     NAN, SAMPLE_COUNT, s->samples, &trial, error));
    mss_status status = growth_rate(&trial, s->samples, s->scratch, &rate, error);
    propagator_free(&trial);
    *segment = natural_segment(&p, crossing, rate);
    return status;
}

mss_status scout_segment(Attractor *attractor, Error *error) {
    const Propagator *p = &attractor->propagator;
    Scout s = {.attractor = attractor, .samples = new_doubles(2 * (size_t)SAMPLE_COUNT, p->n)};
    if (!s.samples) return OUT_OF_MEMORY(error);
    s.scratch = s.samples + SAMPLE_COUNT * p->n;
    mss_status status =
        p->type->open_integrator(p, survey_integrator(attractor), &s.integrator, error);
    if (status == MSS_OK) status = find_segment(&s, &attractor->natural_segment, error);
    integrator_close(s.integrator);
    free(s.samples);
    return status;
}
