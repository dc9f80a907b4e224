#include "attractor/survey.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "attractor/orbit/orbit.h"
#include "attractor/rest.h"
#include "attractor/steps.h"
#include "base/linalg.h"
#include "base/random.h"

/* ---- Stiffness: whether the spin-up should take implicit steps. */

/* *step gets the length that they grow to. */
static mss_status try_implicit_steps(const Propagator *p, double *u, double *step, Error *error) {
    enum { ROUNDS = 3, STEPS_PER_ROUND = 30 };
    SCOPED_BY(integrator_release) Integrator *integrator = NULL;
    TRY(p->type->open_integrator(p, STIFF_INTEGRATOR, &integrator, error));
    Stretch stretch = {.duration = isnan(p->duration) ? ENDLESS : p->duration,
                       .tolerance = ROUGH_TOLERANCE,
                       .max_steps = STEPS_PER_ROUND};
    for (size_t round = 0; round < ROUNDS; round++)
        TRY(p->type->integrate(integrator, &stretch, u, error));
    *step = stretch.step;
    return MSS_OK;
}

/* The time in which f changes the state by its own size. No step is longer. */
static double time_to_change(const Propagator *p, const double *u, const double *rate) {
    double size = 0, speed = 0;
    for (size_t i = 0; i < unclocked_size(p); i++) {
        size += pow(u[i] / unit_of(p->dynamics.units, i), 2);
        speed += pow(rate[i] / unit_of(p->dynamics.units, i), 2);
    }
    return speed > 0 ? sqrt(size / speed) : INFINITY;
}

/* Whether u, followed in explicit steps, ever changes slowly enough for so long a step. That takes
 * less work than a trial of implicit steps. It gives up on a motion that is not slowing down. u has
 * room for its rate. */
static mss_status step_in_reach(const Propagator *p, double step, double *u, bool *in_reach,
                                Error *error) {
    enum { STRETCHES = 32, PATIENCE = 8 };
    static const double SLOWER = 1.2, NEAR = 4;
    SCOPED_BY(integrator_release) Integrator *integrator = NULL;
    TRY(p->type->open_integrator(p, ROUGH_INTEGRATOR, &integrator, error));
    Stretch stretch = {
        .duration = step, .tolerance = ROUGH_TOLERANCE, .max_steps = (size_t)SAFE_STEPS};
    *in_reach = false;
    double slowest = 0;
    for (size_t done = 0, idle = 0; done < STRETCHES && idle < PATIENCE && !*in_reach; done++) {
        TRY(p->type->integrate(integrator, &stretch, u, error));
        p->type->velocity(integrator, u, u + p->n);
        double time = time_to_change(p, u, u + p->n);
        *in_reach = step <= time;
        idle = time > SLOWER * slowest || NEAR * time > step ? 0 : idle + 1;
        if (!idle) slowest = fmax(slowest, time);
    }
    return MSS_OK;
}

/* Implicit steps with costly solves are tried only if they can pay. *break_even gets the step times
 * the fastest rate from which they do, or infinity. */
static mss_status weigh_costly_solves(const Propagator *p, double rate, double *u,
                                      double *break_even, Error *error) {
    double stable = p->type->scheme(EXPLICIT_SCHEME)->stable_step;
    double shortest = LEAST_SOLVE_COST * stable / rate;
    bool in_reach = false;
    *break_even = INFINITY;
    if (isfinite(shortest) && shortest > 0) TRY(step_in_reach(p, shortest, u, &in_reach, error));
    if (!in_reach) return MSS_OK;
    Propagator brief = *p, trial;
    brief.duration = MIN_STEPS * shortest;
    TRY(discretise(&brief, p->type->scheme(IMPLICIT_SCHEME), MIN_STEPS, u, &trial, error));
    double needed = stable * step_cost(&trial);
    propagator_free(&trial);
    TRY(step_in_reach(p, needed / rate, u, &in_reach, error));
    if (in_reach) *break_even = needed;
    return MSS_OK;
}

/* Stiff means that the implicit integrator outruns explicit ones. */
static mss_status race_implicit_steps(Attractor *attractor, Error *error) {
    const Propagator *p = &attractor->propagator;
    double rate, step = 0;
    double break_even =
        p->type->scheme(EXPLICIT_SCHEME)->stable_step * p->type->scheme(IMPLICIT_SCHEME)->cost;
    TRY(p->type->fastest_rate(p, 1, attractor->state, &rate, error));
    if (p->duration * rate < break_even * FEWEST_IMPLICIT_STEPS) return MSS_OK;
    SCOPED double *u = new_doubles(p->n, 2);
    if (!u) return OUT_OF_MEMORY(error);
    copy_doubles(u, attractor->state, p->n);
    attractor->stiff = false;
    if (p->can.costly_solves) TRY(weigh_costly_solves(p, rate, u, &break_even, error));
    if (!isfinite(break_even)) return MSS_OK;
    TRY(try_implicit_steps(p, u, &step, error));
    TRY(p->type->fastest_rate(p, 1, u, &rate, error));
    attractor->stiff = step * rate > break_even;
    return MSS_OK;
}

/* ---- The segment. */

typedef struct {
    Attractor *attractor;
    Integrator *integrator;
    double *samples, *scratch; /* each (TrialSizes.states, N) */
    bool resting;              /* the trial has come to rest, at the first sample */
} SegmentTrial;

/* Takes one stretch, and sets `resting`. It fails if the stretch neither ends nor comes to rest. */
static mss_status move_on(SegmentTrial *s, Stretch *stretch, const double *from, double *to,
                          Error *error) {
    size_t n = s->attractor->propagator.n;
    copy_doubles(to, from, n);
    TRY(s->integrator->type->integrate(s->integrator, stretch, to, error));
    for (size_t i = 0; i < n; i++) s->scratch[i] = to[i] - from[i];
    /* Steps crowd at a jump of a forcing, so two stretches may end at one point of a cycle. */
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

/* Fills the samples, some steps apart, unless the trajectory comes to rest or escapes. */
static mss_status sample_attractor(SegmentTrial *s, Error *error) {
    enum { DISCARDED = 10, STEPS_APART = 211, MOST_STRETCHES = 4 * ESCAPE_STRETCHES };
    static const double JITTER = 1.05;
    Stretch stretch = {.duration = ENDLESS,
                       .tolerance = survey_tolerance(s->attractor->stiff),
                       .max_steps = STEPS_APART};
    const double *last = s->attractor->state;
    double longest = 0, previous = 0, suspect = 0;
    size_t shrinking = 0; /* stretches in a row that were short, and got no longer */
    for (size_t i = 0, end = DISCARDED + SAMPLE_COUNT; i < size_min(end, MOST_STRETCHES); i++) {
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
static double crossing_time(const SegmentTrial *s) {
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

double round_length(double length) {
    double exponent = floor(log10(length)), digits = length / pow(10, exponent);
    double digit = digits < sqrt(2) ? 1 : digits < sqrt(10) ? 2 : digits < sqrt(50) ? 5 : 10;
    return exponent < 0 ? digit / pow(10, -exponent) : digit * pow(10, exponent);
}

/* Whether the growths of so many states, which are logarithms, agree well enough for a round
 * length. */
static bool growth_is_clear(size_t count, const double *growths) {
    return count > 1 && gsl_stats_sd(growths, 1, count) / sqrt((double)count) <
                            CLEAR_GROWTH * gsl_stats_mean(growths, 1, count);
}

mss_status growth_rate(const Propagator *p, double *states, double *tangents, double *rate,
                       Error *error) {
    TrialSizes sizes = trial_sizes(p);
    double growths[SAMPLE_COUNT] = {0};
    *rate = 0;
    random_probes(0, sizes.states * p->n, tangents);
    size_t held = is_noisy(p->dynamics) ? clock_count(p->dynamics) : 0;
    for (size_t k = 1; k <= sizes.states; k++) zero_doubles(tangents + k * p->n - held, held);
    for (size_t i = 1; i <= sizes.aligning_stretches + sizes.growth_stretches; i++) {
        TRY(advance_with_tangents(p, sizes.states, states, 1, tangents, error));
        for (size_t k = 0; k < sizes.states; k++) {
            double *v = tangents + k * p->n, length = sqrt(dot_in_order(p->n, v, v));
            if (!(length > 0 && isfinite(length))) *rate = NAN;
            scale_by(p->n, 1 / length, v);
            if (i > sizes.aligning_stretches) growths[k] += log(length);
        }
        if (isnan(*rate)) break;
        if (i <= sizes.aligning_stretches) continue;
        *rate = gsl_stats_mean(growths, 1, sizes.states) /
                ((double)(i - sizes.aligning_stretches) * p->duration);
        if (p->n >= COSTLY_TRIAL && growth_is_clear(sizes.states, growths)) break;
    }
    return MSS_OK;
}

/* A round length near the time in which a perturbation grows by e, but of 1 to MOST_CROSSINGS
 * crossings, since a limit cycle has no growth. fmax also passes over a rate of NaN. */
static mss_status find_growing_segment(const SegmentTrial *s, double crossing, double *segment,
                                       Error *error) {
    Propagator p = s->attractor->propagator, fixed;
    p.duration = whole_time(&p, CROSSINGS_PER_TRIAL * crossing);
    TRY(choose_steps(&p, p.type->scheme(s->attractor->stiff ? IMPLICIT_SCHEME : EXPLICIT_SCHEME),
                     NAN, trial_sizes(&p).states, s->samples, &fixed, error));
    double rate;
    mss_status status = growth_rate(&fixed, s->samples, s->scratch, &rate, error);
    propagator_free(&fixed);
    *segment = whole_time(
        &p, round_length(fmax(crossing, 1 / fmax(rate, 1 / (MOST_CROSSINGS * crossing)))));
    return status;
}

/* The time in which a steady state attracts by e, but no more than so many of its fastest times. */
static double resting_segment(const Propagator *p, double fastest_rate, double slowest,
                              double most) {
    double fastest = fastest_rate > 0 && isfinite(1 / fastest_rate) ? 1 / fastest_rate : 1;
    return whole_time(p, round_length(fmin(fmax(1 / slowest, SHORTEST_STEADY_SEGMENT * fastest),
                                           most * fastest)));
}

static mss_status find_segment(Attractor *attractor, Error *error) {
    const Propagator *p = &attractor->propagator;
    size_t size = trial_sizes(p).states * p->n;
    SCOPED double *samples = new_doubles(2, size);
    if (!samples) return OUT_OF_MEMORY(error);
    SCOPED_BY(integrator_release) Integrator *integrator = NULL;
    SegmentTrial s = {attractor, .samples = samples, .scratch = samples + size};
    double crossing, rate, *segment = &attractor->natural_segment;
    if (!p->can.evaluate_rhs) {
        TRY(measure_stepper(attractor, &crossing, samples, error));
        return find_growing_segment(&s, crossing, segment, error);
    }
    TRY(p->type->open_integrator(p, survey_integrator(attractor->stiff), &integrator, error));
    s.integrator = integrator;
    TRY(sample_attractor(&s, error));
    crossing = s.resting ? 0 : crossing_time(&s);
    if (crossing != 0) return find_growing_segment(&s, crossing, segment, error);
    TRY(p->type->fastest_rate(p, 1, samples, &rate, error));
    *segment = resting_segment(p, rate, INFINITY, INFINITY);
    return MSS_OK;
}

/* ---- The survey. */

void take_step_need(Attractor *attractor, StepNeed need) {
    Propagator *p = &attractor->propagator;
    attractor->step_need = need;
    if (need == EQUAL_STEPS) return;
    *p = adaptive_propagator(p, attractor->config->settings.time.tolerance);
    p->can.only_adaptive = need == ONLY_ADAPTIVE;
}

/* Equal implicit steps serve large stiff systems, and small ones whose stiffness stays. */
static bool takes_equal_implicit(const Attractor *attractor) {
    const Orbit *orbit = attractor->orbit;
    return orbit->stiff && attractor->propagator.can.implicit_steps &&
           (orbit->stiff_throughout || attractor->propagator.n > SMALL_SYSTEM);
}

/* The spin-up has no stiff solver for a small system, and may not get through its transient. */
OrbitStatus status_of_search(const Attractor *attractor) {
    const Orbit *orbit = attractor->orbit;
    if (is_found(orbit)) return ORBIT_FOUND;
    bool served = takes_equal_implicit(attractor) && attractor->propagator.n > SMALL_SYSTEM;
    bool needed = orbit->was_stiff && !(served && orbit->kind == MOTION_CHAOTIC);
    return needed && orbit->followed &&
                   attractor->conserved.count == attractor->conserved.linear_count
               ? ORBIT_APPROACHED
               : ORBIT_MISSING;
}

/* Steps that the user has chosen are obeyed. `rate` is the fastest. */
static StepNeed step_need_of(const Attractor *attractor, double rate) {
    const Settings *s = &attractor->config->settings;
    const Orbit *orbit = attractor->orbit;
    if (!orbit || !orbit->followed || !integrator_is_automatic(attractor) ||
        s->time.scheme != CHOICE_AUTO || !isnan(s->time.step))
        return EQUAL_STEPS;
    bool equal_implicit = takes_equal_implicit(attractor);
    if (orbit->kind == MOTION_STEADY)
        return orbit->regime && orbit->regime->slide_count ? ONLY_ADAPTIVE : EQUAL_STEPS;
    if (orbit->short_pulses ||
        (orbit->stiff && !equal_implicit && orbit->pace * rate > HOPELESS_STIFFNESS))
        return ONLY_ADAPTIVE;
    return orbit->jumps && !equal_implicit ? ADAPTIVE_TANGENTS : EQUAL_STEPS;
}

void stand_on_orbit(Attractor *attractor) {
    const Orbit *orbit = attractor->orbit;
    bool steady = orbit->kind == MOTION_STEADY;
    if (attractor->orbit_status == ORBIT_MISSING || (orbit->neutral && !steady) ||
        !isnan(attractor->config->settings.time.spinup))
        return;
    copy_doubles(attractor->state, orbit->guess.state, attractor->propagator.n);
    if (steady) declare_rest(attractor);
}

static mss_status survey_steady_state(Attractor *attractor, Error *error) {
    static const double LONGEST_STIFF_SEGMENT = 1e6 * LONGEST_STEADY_SEGMENT, VANISHED = 1e6;
    const Propagator *p = &attractor->propagator;
    const Orbit *orbit = attractor->orbit;
    double slowest = fabs(orbit->attraction.slowest), at_start, at_rest;
    TRY(p->type->fastest_rate(p, 1, attractor->initial, &at_start, error));
    TRY(p->type->fastest_rate(p, 1, orbit->guess.state, &at_rest, error));
    double from_start = resting_segment(p, at_start, slowest, LONGEST_STEADY_SEGMENT),
           explicit = resting_segment(p, at_rest, slowest, LONGEST_STEADY_SEGMENT),
           segment = resting_segment(p, at_rest, slowest, LONGEST_STIFF_SEGMENT);
    /* At a bifurcation the rest has no time scale, but the way there has. */
    if (explicit > VANISHED * from_start) segment = explicit = from_start;
    attractor->stiff |=
        segment > explicit && integrator_is_automatic(attractor) && p->can.implicit_steps;
    if (isnan(p->duration)) attractor->natural_segment = attractor->stiff ? segment : explicit;
    return MSS_OK;
}

mss_status make_survey(Attractor *attractor, Error *error) {
    const Propagator *p = &attractor->propagator;
    const Orbit *orbit = attractor->orbit;
    if (is_noisy(p->dynamics)) return survey_with_noise(attractor, error);
    if (orbit && orbit->chatters && !is_found(orbit))
        return FAIL(
            error, MSS_FAILED,
            "a switch turns ever faster, as a relay on a position does, so no step can follow the "
            "motion to its end; smooth the jump, as in tanh(x/1e-3) for sign(x)");
    double rate = 0;
    if (orbit && orbit->stiff) TRY(p->type->fastest_rate(p, 1, orbit->guess.state, &rate, error));
    take_step_need(attractor, step_need_of(attractor, rate));
    if (orbit) stand_on_orbit(attractor);
    if (orbit && orbit->kind == MOTION_STEADY) return survey_steady_state(attractor, error);
    if (!p->costly_calls) TRY(measure_scales(attractor, error));
    if (integrator_is_automatic(attractor) && p->can.implicit_steps) {
        TRY(forgiven(race_implicit_steps(attractor, error), error));
        /* Explicit steps saw too little of a stiff system to measure it. */
        if (attractor->stiff) TRY(measure_scales(attractor, error));
    }
    if (!isnan(p->duration)) return MSS_OK;
    /* Steps that crowd in a pulse or a spike say nothing of the time between. */
    if (orbit && attractor->step_need &&
        (is_found(orbit) || (attractor->step_need == ONLY_ADAPTIVE && orbit->stiff))) {
        attractor->natural_segment =
            round_length((is_found(orbit) ? orbit->guess.period : orbit->recurrence) / 2);
        return MSS_OK;
    }
    TRY(find_segment(attractor, error));
    /* Most steps of a cycle with sharp fronts see only those. */
    if (orbit && orbit->kind == MOTION_CYCLE && p->tick == 0)
        attractor->natural_segment =
            fmax(attractor->natural_segment, round_length(orbit->guess.period / 16));
    return MSS_OK;
}
