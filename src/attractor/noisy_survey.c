/* The survey of a system with noise. Its paths have no speed, and no step follows them to a
 * tolerance. So a few replicas are watched over windows that double, until they turn back within
 * one and spread no further. The steps need only be fair: brute force measures their bias. */
#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "attractor/survey.h"
#include "base/linalg.h"
#include "base/random.h"
#include "model/parts.h"

enum { WINDOW_SAMPLES = 32, COSTLY_REPLICAS = 4, INTERVALS_IN_A_SEGMENT = 3 };

/* Where f has no rate to choose one by. */
#define ANY_STEP 1.0

/* Each is a mean square over the part's nodes and the replicas. */
typedef struct {
    Part at;
    double variance, earlier; /* in time, within the last window and the one before */
    double move, size;        /* from sample to sample, and of the values */
} NoisyPart;

typedef struct {
    Propagator p; /* its tick is the step in hand */
    bool implicit;
    size_t count, part_count;
    NoisyPart *parts;
    double *states, *scratch; /* (count, N) and (5, count, N) */
} NoisyTrial;

static void trial_free(NoisyTrial *t) {
    free(t->parts);
    free(t->states);
}

static mss_status trial_open(NoisyTrial *t, const Attractor *attractor, Error *error) {
    const Propagator *p = &attractor->propagator;
    size_t count = p->costly_calls ? COSTLY_REPLICAS : SAMPLE_COUNT;
    *t = (NoisyTrial){*p, attractor->stiff, count,
                      .parts = new_array(part_count(p->dynamics), sizeof(NoisyPart)),
                      .states = new_doubles(6 * count, p->n)};
    if (!t->parts || !t->states) return OUT_OF_MEMORY(error);
    t->scratch = t->states + count * p->n;
    for (size_t first = 0; first < unclocked_size(p); first += t->parts[t->part_count++].at.count)
        t->parts[t->part_count].at = part_at(p->dynamics, first);
    for (size_t i = 0; i < count; i++) copy_doubles(t->states + i * p->n, attractor->state, p->n);
    renew_noise(p->dynamics, PROBE_SEED, 0, count, t->states);
    return MSS_OK;
}

static const Scheme *scheme_of(const NoisyTrial *t) {
    return t->p.type->scheme(t->implicit ? IMPLICIT_SCHEME : EXPLICIT_SCHEME);
}

/* Over so many of the usual steps, each in `pieces`. */
static mss_status take_steps(const NoisyTrial *t, Propagator p, size_t steps, size_t pieces,
                             double *states, Error *error) {
    const double *parameters[SAMPLE_COUNT];
    for (size_t i = 0; i < t->count; i++) parameters[i] = p.dynamics.parameters;
    p.duration = (double)steps * p.tick;
    SCOPED_BY(propagator_free) Propagator fixed = {0};
    TRY(discretise(&p, scheme_of(t), steps, t->states, &fixed, error));
    fixed.steps *= pieces;
    return p.type->advance(&fixed, t->count, parameters, states, NULL, error);
}

/* The mean square of a - b over a part, or of a alone. */
static double mean_square(const NoisyTrial *t, Part part, const double *a, const double *b) {
    double sum = 0;
    for (size_t at = part.first; at < t->count * t->p.n; at += t->p.n)
        sum += b ? squared_distance(part.count, a + at, b + at)
                 : dot_in_order(part.count, a + at, a + at);
    return sum / (double)(t->count * part.count);
}

static bool is_rounding(double square, double size) {
    return square <= ROUNDING_NOISE * ROUNDING_NOISE * size;
}

/* ---- The step. */

/* Mean squares over a part: how far a few steps move it, and how far they end from twice as many
 * of half the length, with the noise and without it. The last is how far the noise alone moves it.
 */
typedef struct {
    double move, noisy, quiet, kicks;
} StepGaps;

/* Moves the states u on, if they stay finite. */
static mss_status add_gaps(const NoisyTrial *t, double *u, StepGaps *gaps, bool *finite,
                           Error *error) {
    size_t size = t->count * t->p.n;
    double *ends = t->scratch;
    for (size_t k = 0; k < 4; k++) {
        Propagator p = t->p;
        if (k >= 2) p.dynamics.kicks = NULL;
        copy_doubles(ends + k * size, u, size);
        TRY(take_steps(t, p, MIN_STEPS, 1 + k % 2, ends + k * size, error));
    }
    *finite = all_finite(4 * size, ends);
    for (size_t k = 0; k < t->part_count; k++) {
        gaps[k].move += mean_square(t, t->parts[k].at, ends + size, u);
        gaps[k].noisy += mean_square(t, t->parts[k].at, ends, ends + size);
        gaps[k].quiet += mean_square(t, t->parts[k].at, ends + 2 * size, ends + 3 * size);
        gaps[k].kicks += mean_square(t, t->parts[k].at, ends + size, ends + 3 * size);
    }
    copy_doubles(u, ends + size, size);
    return MSS_OK;
}

/* By how many times the gaps exceed what they may be; NaN if nothing moves. An implicit step also
 * loses what the noise puts into its stiff modes, so it is held to its own move, and not to the
 * spread. The errors of f may be small beside the noise, or else as small as they are without any.
 * A small system needs several trials for a fair sample. */
static mss_status step_miss(const NoisyTrial *t, double *miss, Error *error) {
    static const double NOISY_GAP = 0.12, DRIFT_GAP = 0.01, LEAST_GAP = 3e-4, MOST_MOVES = 4;
    size_t size = t->count * t->p.n, trials = t->p.n <= 64 ? 8 : 1;
    double *u = t->scratch + 4 * size;
    SCOPED StepGaps *gaps = new_array(t->part_count, sizeof *gaps);
    if (!gaps) return OUT_OF_MEMORY(error);
    copy_doubles(u, t->states, size);
    bool finite = true;
    for (size_t k = 0; finite && k < trials; k++) TRY(add_gaps(t, u, gaps, &finite, error));
    *miss = finite ? NAN : INFINITY;
    for (size_t k = 0; finite && k < t->part_count; k++) {
        double move = gaps[k].move, spread = (double)trials * t->parts[k].variance;
        if (is_rounding(move, mean_square(t, t->parts[k].at, t->states, NULL))) continue;
        double scale =
            t->implicit ? move : fmin(fmax(spread, move), MOST_MOVES * MOST_MOVES * move);
        double allowed = fmax(DRIFT_GAP * sqrt(gaps[k].kicks), LEAST_GAP * sqrt(scale));
        *miss = fmax(*miss,
                     fmax(sqrt(gaps[k].noisy / scale) / NOISY_GAP, sqrt(gaps[k].quiet) / allowed));
    }
    return MSS_OK;
}

/* The longest stable one, with room for states that are faster than these. */
static mss_status stable_step(const NoisyTrial *t, double *step, Error *error) {
    static const double MARGIN = 1.25;
    double rate;
    TRY(t->p.type->fastest_rate(&t->p, t->count, t->states, &rate, error));
    *step = rate > 0 && isfinite(rate)
                ? t->p.type->scheme(EXPLICIT_SCHEME)->stable_step / MARGIN / rate
                : ANY_STEP;
    return MSS_OK;
}

/* Explicit steps become implicit if those can be so much longer that they pay. */
static mss_status try_implicit_steps(NoisyTrial *t, Error *error) {
    static const double LEAST_GAIN = 2;
    NoisyTrial other = *t;
    double miss;
    other.implicit = true;
    other.p.tick *=
        LEAST_GAIN *
        (t->p.can.costly_solves ? LEAST_SOLVE_COST : t->p.type->scheme(IMPLICIT_SCHEME)->cost);
    TRY(step_miss(&other, &miss, error));
    if (miss <= 1) *t = other;
    return MSS_OK;
}

/* From twice the step so far, and at most `longest`. */
static mss_status fit_step(NoisyTrial *t, double longest, bool may_switch, Error *error) {
    enum { TRIES = 60 };
    double stable, miss = INFINITY;
    TRY(stable_step(t, &stable, error));
    t->p.tick = fmin(t->p.tick > 0 ? 2 * t->p.tick : stable, longest);
    if (!t->implicit) t->p.tick = fmin(t->p.tick, stable);
    for (size_t tries = 0; tries < TRIES; tries++) {
        TRY(step_miss(t, &miss, error));
        if (!(miss > 1)) break;
        t->p.tick *= fmax(0.95 / cbrt(miss), 0.25);
    }
    if (isinf(miss)) return blow_up(t->count * t->p.n, t->states, error);
    return may_switch && !t->implicit && t->p.tick == stable && stable != ANY_STEP
               ? try_implicit_steps(t, error)
               : MSS_OK;
}

/* ---- The windows. */

/* The mean of a field may wander freely, as that of a rough surface does. */
static void remove_field_means(const NoisyTrial *t, double *values) {
    for (const NoisyPart *part = t->parts; part < t->parts + t->part_count; part++)
        for (size_t at = part->at.first; part->at.count > 1 && at < t->count * t->p.n;
             at += t->p.n) {
            double mean = gsl_stats_mean(values + at, 1, part->at.count);
            for (size_t i = at; i < at + part->at.count; i++) values[i] -= mean;
        }
}

/* Samples so many steps apart. The states stay as they were unless they stay *bounded. */
static mss_status watch_window(NoisyTrial *t, size_t steps, bool *bounded, Error *error) {
    size_t size = t->count * t->p.n;
    double *u = t->scratch, *before = u + size, *means = before + size, *moves = means + size;
    SCOPED double *squares = new_zeros(t->part_count, 2);
    if (!squares) return OUT_OF_MEMORY(error);
    copy_doubles(u, t->states, size);
    zero_doubles(means, 2 * size);
    for (size_t sample = 0; sample < WINDOW_SAMPLES; sample++) {
        copy_doubles(before, moves, size);
        TRY(take_steps(t, t->p, steps, 1, u, error));
        if (!(*bounded = is_bounded(size, u))) return MSS_OK;
        for (size_t k = 0; k < size; k++) moves[k] = u[k] - t->states[k];
        remove_field_means(t, moves);
        add_scaled(size, 1.0 / WINDOW_SAMPLES, moves, means);
        for (size_t k = 0; k < t->part_count; k++) {
            squares[2 * k] += mean_square(t, t->parts[k].at, moves, NULL) / WINDOW_SAMPLES;
            squares[2 * k + 1] += mean_square(t, t->parts[k].at, moves, before) / WINDOW_SAMPLES;
        }
    }
    copy_doubles(t->states, u, size);
    for (size_t k = 0; k < t->part_count; k++) {
        Part at = t->parts[k].at;
        t->parts[k] =
            (NoisyPart){at, fmax(squares[2 * k] - mean_square(t, at, means, NULL), 0),
                        t->parts[k].variance, squares[2 * k + 1], mean_square(t, at, u, NULL)};
    }
    return MSS_OK;
}

/* Shares of the parts that move at all. */
typedef struct {
    double turned, settled;
} Shares;

/* A random walk has a move of a fifth of its variance, which doubles with the window. That of a
 * field which diffuses grows by the root of 2 until its slowest mode has settled. */
static Shares judge_window(const NoisyTrial *t) {
    static const double TURNED = 0.6, GROWN_VARIANCE = 1.25;
    double moving = 0, turned = 0, settled = 0;
    for (const NoisyPart *part = t->parts; part < t->parts + t->part_count; part++) {
        if (is_rounding(part->variance, part->size)) continue;
        bool turns = part->move > TURNED * part->variance;
        moving++, turned += turns;
        settled += turns && part->variance < GROWN_VARIANCE * part->earlier;
    }
    return moving > 0 ? (Shares){turned / moving, settled / moving} : (Shares){1, 1};
}

/* The longest segment that is worth its steps. What is slower is left to brute force. */
static mss_status longest_segment(const NoisyTrial *t, double *longest, Error *error) {
    static const double WORK = 1e6, FEWEST = 256, MOST = 4096; /* as Cost.work, and steps */
    Propagator p = t->p;
    SCOPED_BY(propagator_free) Propagator fixed = {0};
    p.duration = MIN_STEPS * p.tick;
    TRY(discretise(&p, scheme_of(t), MIN_STEPS, t->states, &fixed, error));
    double each = p.type->cost(&fixed, RECOMPUTE_INTERIORS).work / MIN_STEPS;
    *longest = fmin(fmax(WORK / each, FEWEST), MOST) * p.tick;
    return MSS_OK;
}

/* The interval at which half of the parts have settled, or all if that takes but little longer. A
 * phase never does. */
static mss_status find_interval(NoisyTrial *t, const Settings *s, double *found, Error *error) {
    enum { MOST_ROUNDS = 48, COSTLY_ROUNDS = 12, FURTHER_ROUNDS = 7, MOST_FAILURES = 6 };
    static const double FURTHER_SHARE = 0.25;
    bool chooses = can_refine(&t->p) && isnan(s->time.step), bounded, turned = false;
    size_t rounds = t->p.costly_calls ? COSTLY_ROUNDS : MOST_ROUNDS, failures = 0;
    double interval = 0, longest = INFINITY, most;
    *found = 0;
    for (size_t round = 0; round < rounds; round++) {
        if (chooses)
            TRY(fit_step(t, longest, t->p.can.implicit_steps && s->time.scheme == CHOICE_AUTO,
                         error));
        double tried = whole_time(&t->p, 2 * interval);
        TRY(watch_window(t, tick_count(&t->p, tried), &bounded, error));
        if (!bounded && (!chooses || ++failures == MOST_FAILURES))
            return blow_up(t->count * t->p.n, t->states, error);
        if (!bounded) longest = t->p.tick / 2;
        if (!bounded) continue;
        Shares shares = judge_window(t);
        interval = tried, turned = shares.turned >= 0.5;
        if (*found == 0 && shares.settled >= 0.5)
            *found = interval, rounds = t->p.costly_calls ? 0 : round + 1 + FURTHER_ROUNDS;
        if (shares.settled == 1) *found = interval, rounds = 0;
        TRY(longest_segment(t, &most, error));
        if (2 * INTERVALS_IN_A_SEGMENT * interval > (*found > 0 ? FURTHER_SHARE : 1) * most) break;
    }
    if (*found == 0) *found = turned ? interval : fmin(interval, MIN_STEPS * t->p.tick);
    return MSS_OK;
}

/* A slow mode may hide among the fast ones in the windows, but a tangent ends on it. If that
 * clearly decays, the segment is at least the time in which it does so by e, as far as that is
 * cheap. */
static mss_status outlast_decay(const NoisyTrial *t, double *segment, Error *error) {
    enum { SEGMENTS_IN_A_STRETCH = 4 };
    Propagator p = t->p;
    SCOPED_BY(propagator_free) Propagator fixed = {0};
    double rate, affordable;
    TRY(longest_segment(t, &affordable, error));
    if (affordable < 4 * *segment) return MSS_OK;
    p.duration = whole_time(&p, SEGMENTS_IN_A_STRETCH * *segment);
    TRY(discretise(&p, scheme_of(t), 0, t->states, &fixed, error));
    TRY(growth_rate(&fixed, t->states, t->scratch, &rate, error));
    if (-rate * (double)trial_sizes(&p).growth_stretches * p.duration > 1)
        *segment = fmax(*segment, fmin(-1 / rate, affordable));
    return MSS_OK;
}

mss_status survey_with_noise(Attractor *attractor, Error *error) {
    const Settings *s = &attractor->config->settings;
    SCOPED_BY(trial_free) NoisyTrial t = {0};
    double interval;
    TRY(trial_open(&t, attractor, error));
    t.implicit = !strcmp(config_word("time.scheme", s->time.scheme), IMPLICIT_SCHEME);
    if (can_refine(&t.p)) t.p.tick = isnan(s->time.step) ? 0 : s->time.step;
    TRY(find_interval(&t, s, &interval, error));
    attractor->stiff = t.implicit;
    attractor->natural_step = t.p.tick;
    double segment = fmax(INTERVALS_IN_A_SEGMENT * interval, MIN_STEPS * t.p.tick);
    if (!isnan(s->time.segment)) return MSS_OK;
    if (!t.p.costly_calls) TRY(outlast_decay(&t, &segment, error));
    segment = round_length(segment);
    attractor->natural_segment = can_refine(&t.p) ? segment : whole_time(&t.p, segment);
    return MSS_OK;
}

/* A part that does not move is measured by its size. A trial that fails leaves that to the spin-up.
 */
mss_status measure_with_noise(Attractor *attractor, Error *error) {
    Propagator *p = &attractor->propagator;
    SCOPED_BY(trial_free) NoisyTrial t = {0};
    bool bounded;
    TRY(trial_open(&t, attractor, error));
    TRY(watch_window(&t, tick_count(p, p->duration / INTERVALS_IN_A_SEGMENT), &bounded, error));
    double least = INFINITY, most = 0, offset = 0;
    for (size_t i = 0; i < p->n; i++) attractor->scales[i] = 1;
    for (const NoisyPart *part = t.parts; bounded && part < t.parts + t.part_count; part++) {
        double spread = is_rounding(part->variance, part->size) ? 0 : sqrt(part->variance);
        double scale = spread > 0 ? spread : sqrt(part->size);
        if (!(scale > 1e-100)) scale = 1;
        for (size_t i = part->at.first; i < part->at.first + part->at.count; i++)
            attractor->spreads[i] = spread, attractor->scales[i] = exp2(round(log2(scale)));
        least = fmin(least, scale), most = fmax(most, scale);
        offset = fmax(offset, sqrt(part->size) / scale);
    }
    p->dynamics.units.scaled = most > LARGEST_SCALE_RATIO * least || offset > LARGEST_OFFSET;
    return MSS_OK;
}
