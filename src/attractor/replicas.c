#include "attractor/replicas.h"

#include <math.h>

#include "attractor/steps.h"
#include "base/error.h"
#include "base/linalg.h"
#include "base/random.h"
#include "model/forcing.h"
#include "propagator/march.h"

static mss_status fit_march(Replicas *replicas, Error *error) {
    return fit_modal_steps(&replicas->propagator, replicas->samples,
                           isnan(replicas->attractor->config->settings.time.step), error);
}

/* Those of the forcing, and of the user's own clocks, whose rates are in `rates` (N). */
static mss_status clock_periods(const Attractor *attractor, Dynamics dynamics, const double *rates,
                                Periods *periods, Error *error) {
    const Conserved *found = &attractor->conserved;
    TRY(forcing_periods(dynamics, periods, error));
    for (size_t k = 0; k < found->clock_count; k++) {
        Periods turns = turns_of(dynamics.turns, found->clocks[k]);
        double rate = fabs(rates[found->clocks[k]]);
        if (found->periodic[k] && rate > 0)
            *periods =
                joined_periods(*periods, (Periods){turns.common / rate, turns.shortest / rate,
                                                   turns.longest / rate});
    }
    return MSS_OK;
}

static mss_status take_samples(Replicas *replicas, double *steps, Error *error) {
    const Attractor *attractor = replicas->attractor;
    const Propagator *p = &attractor->propagator;
    TRY(attractor_samples(attractor, replicas->samples, error));
    if (replicas->period > 0)
        TRY(spread_over_forcing(replicas, p->dynamics.parameters, 0, replicas->samples, error));
    TRY(choose_steps(p, natural_scheme(attractor), attractor->config->settings.time.step,
                     BATCH_SIZE, replicas->samples, &replicas->propagator, error));
    TRY(fit_march(replicas, error));
    *steps = (double)replicas->propagator.steps;
    return control_paused(p->control) ? PAUSED(error) : MSS_OK;
}

mss_status replicas_init(Replicas *replicas, const Attractor *attractor, size_t seed,
                         Record *record, const char *group, Error *error) {
    const Propagator *p = &attractor->propagator;
    Signature start = SIGNATURE(p->duration, attractor->config->settings.time.step,
                                dot_in_order(p->n, attractor->state, attractor->state));
    *replicas = (Replicas){.attractor = attractor,
                           .seed = seed,
                           .along_orbit = keeps_start(attractor) || p->costly_calls,
                           .settling = p->costly_calls
                                           ? NUDGE_SEGMENTS
                                           : size_max(spinup_stretches(attractor), SPINUP_SEGMENTS),
                           .work = work_open(record, group, start, error)};
    replicas->samples = work_numbers(&replicas->work, "samples", SHAPE(BATCH_SIZE, p->n));
    double *steps = work_counts(&replicas->work, "steps", SCALAR, MAX_STEPS);
    TRY(replicas->work.status);
    SCOPED double *rates = new_doubles(attractor->conserved.clock_count ? p->n : 0, 1);
    if (!rates) return OUT_OF_MEMORY(error);
    if (attractor->conserved.clock_count) TRY(rates_at(p, 1, attractor->state, rates, error));
    Periods periods;
    TRY(clock_periods(attractor, p->dynamics, rates, &periods, error));
    if (!p->dynamics.model->timed && periods.longest > BATCH_SIZE * p->duration)
        replicas->period = periods.longest / p->duration;
    if (*steps == 0) return take_samples(replicas, steps, error);
    if (!all_finite(BATCH_SIZE * p->n, replicas->samples))
        return work_damaged(&replicas->work, "samples");
    /* The count of steps is stored. With a step other than NaN, choose_steps makes no trials. */
    TRY(choose_steps(p, natural_scheme(attractor), p->duration, BATCH_SIZE, replicas->samples,
                     &replicas->propagator, error));
    if (p->tick == 0) replicas->propagator.steps = (size_t)*steps;
    return fit_march(replicas, error);
}

void replicas_free(Replicas *replicas) {
    propagator_free(&replicas->propagator);
}

/* Of random numbers, beyond those of ensemble members. */
enum { FIRST_STREAM = 1 << 20, FORCING_STREAM = 1 << 28 };

mss_status moved_start(const Attractor *attractor, const double *parameters, double *state,
                       Error *error) {
    Dynamics dynamics = attractor->propagator.dynamics;
    dynamics.parameters = parameters;
    copy_doubles(state, attractor->initial, attractor->propagator.n);
    if (attractor->start->kind != START_BY_FORMULAS) return MSS_OK;
    return start_state(attractor->start, dynamics, attractor->config->settings.time.seed,
                       attractor->member, state, error);
}

mss_status nudge_copies(const Replicas *replicas, size_t stream, double share, size_t count,
                        double *states, Error *error) {
    const Attractor *attractor = replicas->attractor;
    const Propagator *p = &attractor->propagator;
    size_t size = count * p->n;
    SCOPED double *moves = new_doubles(size, 1);
    if (!moves) return OUT_OF_MEMORY(error);
    random_fill(RANDOM_NORMAL, replicas->seed, stream, size, moves);
    for (size_t at = 0; at < size; at += p->n)
        for (size_t i = 0, own = unclocked_size(p); i < own; i++) {
            double inwards = p->discrete ? states[(at + p->n) % size + i] - states[at + i] : 0;
            double spread = attractor->spreads[i] * moves[at + i];
            moves[at + i] = inwards != 0 ? inwards * fabs(moves[at + i]) : spread;
        }
    for (size_t at = 0; at < size; at += p->n)
        add_scaled(nudged_size(p), is_noisy(p->dynamics) ? NUDGE : share, moves + at, states + at);
    renew_noise(p->dynamics, replicas->seed, stream, count, states);

    return MSS_OK;
}

/* Variables that are taken as they are move by a share of their size. */
static mss_status start_near_samples(const Replicas *replicas, size_t batch, double *states,
                                     Error *error) {
    const Propagator *p = &replicas->attractor->propagator;
    size_t size = BATCH_SIZE * p->n;
    if (p->dynamics.units.scaled || is_noisy(p->dynamics) ||
        (p->discrete && !replicas->attractor->steady)) {
        copy_doubles(states, replicas->samples, size);
        return nudge_copies(replicas, FIRST_STREAM + batch, RANDOM_START_NUDGE, BATCH_SIZE, states,
                            error);
    }
    random_fill(RANDOM_NORMAL, replicas->seed, FIRST_STREAM + batch, size, states);
    for (size_t k = 0; k < size; k++)
        states[k] = replicas->samples[k] *
                    (k % p->n < unclocked_size(p) ? 1 + RANDOM_START_NUDGE * states[k] : 1);
    return MSS_OK;
}

/* The second of two rounds of samples, since the first may still be on its way from the start. The
 * intervals are random, so that they fit no period. */
static mss_status start_on_orbit(const Replicas *replicas, const double *parameters, size_t batch,
                                 double *states, Error *error) {
    const Attractor *attractor = replicas->attractor;
    Propagator p = attractor->propagator;
    double *last = states + (BATCH_SIZE - 1) * p.n;
    copy_doubles(last, attractor->state, p.n);
    if (parameters != p.dynamics.parameters) TRY(moved_start(attractor, parameters, last, error));
    p.dynamics.parameters = parameters;
    double intervals[BATCH_SIZE - 1];
    random_fill(RANDOM_UNIFORM, PROBE_SEED, batch, BATCH_SIZE - 1, intervals);
    for (size_t i = 0; i < BATCH_SIZE - 1; i++) intervals[i] = (0.1 + intervals[i]) * p.duration;
    for (size_t round = 0; round < 2; round++)
        TRY(integrate_samples(attractor, &p, last, intervals, states, error));
    return nudge_copies(replicas, FIRST_STREAM + batch, NUDGE, BATCH_SIZE, states, error);
}

mss_status replicas_start(const Replicas *replicas, const double *parameters, size_t batch,
                          double *states, Error *error) {
    if (replicas->along_orbit) return start_on_orbit(replicas, parameters, batch, states, error);
    return start_near_samples(replicas, batch, states, error);
}

/* What the mean over a batch keeps of a wave, if its times lie so many turns apart. */
static double leak(double turns) {
    double sine = sin(M_PI * turns);
    return fabs(sine) < 1e-9 ? 1 : pow(sin(BATCH_SIZE * M_PI * turns) / BATCH_SIZE / sine, 2);
}

/* It divides the longest period evenly, and the shortest as evenly as a few tries can. */
static double even_interval(const Propagator *p, Periods periods) {
    enum { TRIES = 32, HARMONICS = 3 };
    double best = 0, least = INFINITY;
    for (size_t k = 0; k < TRIES; k++) {
        double interval = whole_time(p, periods.longest * (double)(2 * k + 1) / BATCH_SIZE);
        double slow = interval / periods.longest, fast = interval / periods.shortest, leaks = 0;
        for (int h = 1; h <= HARMONICS; h++) leaks += (leak(h * slow) + leak(h * fast)) / pow(h, 4);
        if (periods.shortest < periods.longest)
            leaks += (leak(slow + fast) + leak(slow - fast)) / 16;
        if (leaks < least - 1e-9) least = leaks, best = interval;
    }
    return best;
}

bool is_phase(const Attractor *attractor, size_t variable) {
    const Propagator *p = &attractor->propagator;
    for (size_t k = 0; k < attractor->conserved.clock_count; k++)
        if (attractor->conserved.clocks[k] == variable) return attractor->conserved.periodic[k];
    return variable - unclocked_size(p) < p->dynamics.additions.phase_count;
}

/* All phases are moved by one time, which keeps how they stand to each other. */
mss_status spread_over_forcing(const Replicas *replicas, const double *parameters, size_t batch,
                               double *states, Error *error) {
    enum { MANY_PERIODS = 1024 };
    Propagator p = replicas->attractor->propagator;
    p.dynamics.parameters = parameters;

    SCOPED double *rates = new_doubles(p.n, 1);
    if (!rates) return OUT_OF_MEMORY(error);
    TRY(rates_at(&p, 1, states, rates, error));
    Periods periods;
    TRY(clock_periods(replicas->attractor, p.dynamics, rates, &periods, error));
    double share;
    random_fill(RANDOM_UNIFORM, replicas->seed, FORCING_STREAM + batch, 1, &share);
    double first = whole_time(&p, share * MANY_PERIODS * periods.longest),
           interval = even_interval(&p, periods);
    for (size_t at = 0; at < p.n; at++) {
        if (!is_phase(replicas->attractor, at)) continue;
        double turn = turns_of(p.dynamics.turns, at).common, phase = states[at];
        for (size_t i = 0; i < BATCH_SIZE; i++) {
            double shift = rates[at] * (first + (double)i * interval);
            states[i * p.n + at] = phase + (turn > 0 ? fmod(shift, turn) : shift);
        }
    }
    return MSS_OK;
}

size_t spinup_left(const Attractor *attractor) {
    return (size_t)fmax(floor(attractor->spinup / attractor->propagator.duration) - 1, 0);
}

mss_status replicas_rewind(const Replicas *replicas, const double *parameters, size_t batch,
                           double *states, Error *error) {
    const Attractor *attractor = replicas->attractor;
    Propagator p = attractor->propagator;
    p.dynamics.parameters = parameters;
    double time = attractor->spinup - (double)spinup_left(attractor) * p.duration;
    size_t stretches = time > 0;
    TRY(moved_start(attractor, parameters, states, error));
    TRY(integrate_states(attractor, &p, careful_integrator(attractor, attractor->stiff),
                         careful_tolerance(attractor), stretches, &time, states, error));
    for (size_t i = 0; i < BATCH_SIZE; i++)
        if (i != stretches) copy_doubles(states + i * p.n, states + stretches * p.n, p.n);
    return nudge(attractor, replicas->seed, FIRST_STREAM + batch, BATCH_SIZE, states, error);
}

size_t launch_units(const Replicas *replicas) {
    return 1 + ceil_div(replicas->settling, segments_in_call(&replicas->propagator));
}

mss_status replicas_launch(const Replicas *replicas, size_t batch, double *states, double *done,
                           Error *error) {
    const Propagator *p = &replicas->propagator;
    size_t together = segments_in_call(p);
    if (*done == 0) {
        mss_status status = replicas_start(replicas, p->dynamics.parameters, batch, states, error);
        if (status != MSS_OK) zero_doubles(states, BATCH_SIZE * p->n);
        TRY(status);
        TRY(unit_done(done, p->control, error));
    }
    for (size_t age = ((size_t)*done - 1) * together; age < replicas->settling; age += together) {
        TRY(replicas_advance(replicas, p->dynamics.parameters,
                             size_min(together, replicas->settling - age), states, NULL, error));
        TRY(unit_done(done, p->control, error));
    }
    return MSS_OK;
}

/* What a batch does in one call of `advance`. */
typedef struct {
    const double *parameters[BATCH_SIZE];
    double *starts, *ends, *integrals;
} BatchMove;

static mss_status attempt_move(void *context, const Propagator *p, bool *served, Error *error) {
    const BatchMove *move = context;
    size_t size = BATCH_SIZE * p->n;
    copy_doubles(move->ends, move->starts, size);
    TRY(p->type->advance(p, BATCH_SIZE, move->parameters, move->ends, move->integrals, error));
    *served = isfinite(dot(size, move->ends, move->ends));
    return MSS_OK;
}

static mss_status make_move(const Propagator *p, BatchMove *move, Error *error) {
    bool served;
    if (control_stopped(p->control)) return PAUSED(error);
    TRY(double_steps_until_served(p, attempt_move, move, &served, error));
    if (!served) return FAIL(error, MSS_FAILED, REPLICA_BLOWS_UP);
    copy_doubles(move->starts, move->ends, BATCH_SIZE * p->n);
    return MSS_OK;
}

mss_status replicas_advance(const Replicas *replicas, const double *parameters, size_t segments,
                            double *states, double *integrals, Error *error) {
    const Propagator *p = &replicas->propagator;
    size_t objectives = p->dynamics.model->objective_count;
    SCOPED double *ends = new_doubles(BATCH_SIZE, p->n + objectives);
    if (!ends) return OUT_OF_MEMORY(error);
    BatchMove move = {
        .starts = states, .ends = ends, .integrals = integrals ? ends + BATCH_SIZE * p->n : NULL};
    for (size_t i = 0; i < BATCH_SIZE; i++) move.parameters[i] = parameters;
    size_t together = segments_in_call(p);
    for (size_t done = 0; done < segments; done += together) {
        Propagator leg = *p;
        leg.duration *= (double)size_min(together, segments - done);
        TRY(make_move(&leg, &move, error));
        if (integrals) add_scaled(BATCH_SIZE * objectives, 1, move.integrals, integrals);
    }
    return MSS_OK;
}
