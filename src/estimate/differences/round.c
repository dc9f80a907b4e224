/* A round moves all the replicas of a check on, from one chance to pause to the next. */
#include <math.h>

#include "attractor/replicas.h"
#include "attractor/rest.h"
#include "attractor/steps.h"
#include "base/error.h"
#include "base/linalg.h"
#include "estimate/centres.h"
#include "estimate/differences/design.h"
#include "estimate/differences/probes.h"
#include "estimate/differences/thresholds.h"

/* ---- Whether the fixed steps in time, which were chosen at the run's parameters, serve at others.
 * Unstable steps need not blow up: a nonlinear term can hold them on a motion of their own. */

/* Beforehand: the fastest rate at the replicas' samples, with these parameters. */
static mss_status rate_at(const Replicas *replicas, const double *parameters, double *rate,
                          Error *error) {
    Propagator p = replicas->propagator;
    p.dynamics.parameters = parameters;
    return p.type->fastest_rate(&p, BATCH_SIZE, replicas->samples, rate, error);
}

/* The steps in a segment where that rate has become `rate`; those of p if they still serve. */
static size_t steps_for_rate(const Propagator *p, double usual_rate, double rate) {
    double step = p->duration / (double)p->steps;
    /* The factors by which stability and accuracy ask for more steps. */
    double stable = step * rate / p->scheme->stable_step,
           accurate = step * rate / fmax(step * usual_rate, MOST_DECAY_IN_A_STEP);
    if (stable <= STABILITY_SLACK && accurate <= pow(MISMATCH_SLACK, 1 / p->scheme->order))
        return p->steps;
    double factor = fmin(fmax(fmax(stable, accurate), 1), 1 << REPLICA_DOUBLINGS);
    return (size_t)fmin(ceil(factor * (double)p->steps), MAX_STEPS);
}

/* ends (2, BATCH_SIZE, N): after a few steps, and after twice as many of half the length. */
static mss_status step_both_ways(const Propagator *p, const double *parameters,
                                 const double *states, double *ends, Error *error) {
    const double *each[BATCH_SIZE];
    for (size_t i = 0; i < BATCH_SIZE; i++) each[i] = parameters;
    Propagator leg = *p;
    leg.duration *= MIN_STEPS / (double)p->steps;
    for (size_t finer = 0; finer < 2; finer++, ends += BATCH_SIZE * p->n) {
        leg.steps = (size_t)MIN_STEPS << finer;
        copy_doubles(ends, states, BATCH_SIZE * p->n);
        TRY(p->type->advance(&leg, BATCH_SIZE, each, ends, NULL, error));
    }
    return MSS_OK;
}

static double squared_length(const Propagator *p, const double *move) {
    double sum = 0;
    for (size_t k = 0, n = unclocked_size(p); k < n; k++)
        sum += pow(move[k] / unit_of(p->dynamics.units, k), 2);
    return sum;
}

/* Overwrites the ends. A replica that is truly at rest has a gap and a move of mere noise. */
static bool steps_decide(const Replicas *replicas, const double *states, double *ends) {
    const Propagator *p = &replicas->propagator;
    const Attractor *attractor = replicas->attractor;
    if (mismatch(p, BATCH_SIZE, ends, ends + BATCH_SIZE * p->n) < MEAN_RESOLUTION) return false;
    double gaps = 0, moves = 0;
    for (size_t i = 0; i < BATCH_SIZE; i++) {
        const double *u = states + i * p->n;
        double *gap = ends + i * p->n, *move = gap + BATCH_SIZE * p->n;
        add_scaled(p->n, -1, move, gap);
        add_scaled(p->n, -1, u, move);
        if (!is_no_move(attractor, gap, u, attractor->config->settings.time.tolerance))
            gaps += squared_length(p, gap);
        moves += squared_length(p, move);
    }
    return !(sqrt(gaps) <= SPURIOUS_SHARE * sqrt(moves));
}

/* A spike, or a jump of f, can upset a few steps. So it looks again, a segment later. */
static mss_status look_twice(const Replicas *replicas, const double *parameters, double *states,
                             double *ends, Error *error) {
    for (size_t look = 0; look < 2; look++) {
        if (look) TRY(replicas_advance(replicas, parameters, 1, states, NULL, error));
        TRY(step_both_ways(&replicas->propagator, parameters, states, ends, error));
        if (!steps_decide(replicas, states, ends)) return MSS_OK;
    }
    return FAIL(error, MSS_FAILED, "the replicas follow their steps in time, and not f");
}

/* Afterwards: fails if the steps, and not f, decide how the states (BATCH_SIZE, N) move. */
static mss_status require_true_motion(const Replicas *replicas, const double *parameters,
                                      const double *states, Error *error) {
    if (replicas->propagator.tick > 0) return MSS_OK;
    size_t size = BATCH_SIZE * replicas->propagator.n;
    double *memory = new_doubles(3, size);
    if (!memory) return OUT_OF_MEMORY(error);
    copy_doubles(memory, states, size);
    mss_status status = look_twice(replicas, parameters, memory, memory + size, error);
    free(memory);
    return status;
}

/* The rate may have risen only as the states moved. A spike is brief, so the steps count as
 * unstable only if they are so at every replica at once. */
static mss_status require_stable_steps(const Replicas *replicas, const double *parameters,
                                       const double *states, Error *error) {
    Propagator p = replicas->propagator;
    p.dynamics.parameters = parameters;
    if (p.tick > 0 || p.scheme->implicit) return MSS_OK;
    for (size_t i = 0; i < BATCH_SIZE; i++) {
        double rate;
        TRY(p.type->fastest_rate(&p, 1, states + i * p.n, &rate, error));
        if (!(rate * p.duration / (double)p.steps > UNSTABLE_STEP * p.scheme->stable_step))
            return MSS_OK;
    }
    return FAIL(error, MSS_FAILED, "the steps in time are unstable where the replicas have gone");
}

/* ---- A round. */

/* Rounds end at the same ages whatever the length, so a longer check goes on from a shorter one. */
static size_t next_segments(const Probes *probes, const Cohort *cohort) {
    size_t round = probes->design.round;
    return size_min(round - (size_t)cohort->age % round, cohort_remaining(probes, cohort));
}

/* parameters (all) */
static void parameters_at(const Probes *probes, Place place, double *parameters) {
    const Selection *selection = probes->selection;
    const Dynamics *dynamics = &probes->replicas->propagator.dynamics;
    copy_doubles(parameters, dynamics->parameters, dynamics->model->parameter_count);
    double share = (place.side ? 1 : -1) * level_share(&probes->design, place.level) *
                   cohort_scale(cohort_of(probes, place.row));
    const double *move = probes->design.moves + place.row * selection->parameter_count;
    for (size_t p = 0; p < selection->parameter_count; p++)
        move_parameter(dynamics->ties, selection->parameters[p], share * move[p], parameters);
}

/* All places of a cohort take the same steps, so that their errors cancel in a difference. */
static mss_status fit_cohort(Probes *probes, const Cohort *cohort, double *parameters,
                             Error *error) {
    const Replicas *replicas = probes->replicas;
    const Propagator *p = &replicas->propagator;
    size_t *steps = probes->time_steps + (cohort - probes->cohorts);
    if (*steps && (cohort->age > 0 || !next_segments(probes, cohort))) return MSS_OK;
    *steps = p->steps;
    if (p->tick > 0) return MSS_OK;
    double usual, rate;
    TRY(rate_at(replicas, p->dynamics.parameters, &usual, error));
    for (size_t end = 0; end < 2 * probes->design.rows; end++) {
        Place place = {.row = end / 2, .side = end % 2};
        if (cohort_of(probes, place.row) != cohort) continue;
        parameters_at(probes, place, parameters);
        TRY(rate_at(replicas, parameters, &rate, error));
        if (isfinite(rate)) *steps = size_max(*steps, steps_for_rate(p, usual, rate));
    }
    return MSS_OK;
}

/* They depend on nothing but the moves, so a restart finds the same. */
static mss_status fit_time_steps(Probes *probes, Error *error) {
    double *parameters =
        new_doubles(probes->replicas->propagator.dynamics.model->parameter_count, 1);
    mss_status status = parameters ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t k = 0; status == MSS_OK && k < probes->cohort_count; k++)
        status = fit_cohort(probes, probes->cohorts + k, parameters, error);
    free(parameters);
    return status;
}

typedef struct {
    const Probes *probes;
    Control control;       /* without the deadline, so that a round always ends */
    double *states, *sums; /* as the probes', after the round */
    double *lost;          /* (probes) 1 or 0 */
    Split split;           /* of the probes */
} Round;

/* With a step that the user gave, the quotient is wanted even if it spans such a change. At rest,
 * or under a forcing that changes, the speed is no guide, and a stepper does not tell it. */
static mss_status require_usual_speed(const Probes *probes, const double *parameters,
                                      const double *states, Error *error) {
    Propagator p = probes->replicas->attractor->propagator;
    double speeds[BATCH_SIZE];
    if (!isnan(probes->plan->step) || probes->replicas->attractor->steady ||
        probes->design.same_time || !p.can.evaluate_rhs)
        return MSS_OK;
    p.dynamics.parameters = parameters;
    TRY(batch_speeds(&p, states, speeds, error));
    for (size_t i = 0; i < BATCH_SIZE; i++)
        if (!(fabs(log(speeds[i] / probes->usual_speed)) < log(LOST_SPEED_RATIO)))
            return FAIL(error, MSS_FAILED, "a replica leaves the attractor");
    return MSS_OK;
}

/* Each probe has its own centres: from its sums so far, or at first from a run through the pilot.
 * Their errors enter its sums only at second order. */
static mss_status centre_probe(const Probes *probes, const Replicas *replicas, size_t age,
                               const double *states, const double *sums, double *parameters,
                               Error *error) {
    const Averages *averages = probes->selection->averages;
    const Design *design = &probes->design;
    if (age <= design->settling)
        return centre_on_replicas(replicas, averages, design->pilot - design->settling, states,
                                  parameters, error);
    centre_on_sums(replicas, averages, age - design->settling, sums, parameters);
    return MSS_OK;
}

/* A statistic that is not asked for may be undefined. */
static bool sums_are_finite(const Probes *probes, const double *sums) {
    size_t all = batch_sums(probes) / BATCH_SIZE;
    if (!probes->selection->averages->count) return all_finite(batch_sums(probes), sums);
    for (size_t k = 0; k < BATCH_SIZE * probes->selection->objective_count; k++)
        if (!isfinite(sums[k % BATCH_SIZE * all + sampled_by(probes, k / BATCH_SIZE)]))
            return false;
    return true;
}

static mss_status run_probe(const Round *round, size_t probe, double *parameters, Error *error) {
    const Probes *probes = round->probes;
    const Cohort *cohort = cohort_of(probes, place_of(&probes->design, probe).row);
    double *states = round->states + probe * batch_states(probes),
           *sums = round->sums + probe * batch_sums(probes);
    Attractor attractor = *probes->replicas->attractor;
    Replicas replicas = *probes->replicas;
    attractor.propagator.control = replicas.propagator.control = &round->control;
    replicas.attractor = &attractor;
    replicas.propagator.steps = probes->time_steps[cohort - probes->cohorts]
                                << (size_t)cohort->doublings;
    size_t age = (size_t)cohort->age, segments = next_segments(probes, cohort);
    size_t unsettled =
        size_min(probes->design.settling - size_min(age, probes->design.settling), segments);
    if (!age) {
        zero_doubles(sums, batch_sums(probes));
        TRY((probes->design.same_time ? replicas_rewind : replicas_start)(&replicas, parameters,
                                                                          probe, states, error));
    }
    TRY(replicas_advance(&replicas, parameters, unsettled, states, NULL, error));
    if (probes->selection->averages->count && segments > unsettled)
        TRY(centre_probe(probes, &replicas, age, states, sums, parameters, error));
    TRY(replicas_advance(&replicas, parameters, segments - unsettled, states, sums, error));
    if (!sums_are_finite(probes, sums))
        return FAIL(error, MSS_FAILED, "an objective is not finite");
    if (age + segments == size_min(probes->design.pilot, probes->design.length))
        TRY(require_stable_steps(&replicas, parameters, states, error));
    TRY(require_true_motion(&replicas, parameters, states, error));
    return require_usual_speed(probes, parameters, states, error);
}

static mss_status advance_probe(void *context, size_t index, Error *error) {
    const Round *round = context;
    size_t probe = split_first(round->split) + index;
    const Probes *probes = round->probes;
    const Dynamics *dynamics = &probes->replicas->propagator.dynamics;
    Place place = place_of(&probes->design, probe);
    const Cohort *cohort = cohort_of(probes, place.row);
    if (!next_segments(probes, cohort) || (double)place.level < cohort->lost) return MSS_OK;
    double *parameters = new_doubles(dynamics->model->parameter_count, 1);
    if (!parameters) return OUT_OF_MEMORY(error);
    parameters_at(probes, place, parameters);
    mss_status status = run_probe(round, probe, parameters, error);
    free(parameters);
    round->lost[probe] = status == MSS_FAILED && !is_out_of_memory(error);
    return round->lost[probe] != 0 ? MSS_OK : status;
}

static mss_status run_round(Round *round, Error *error) {
    Split split = round->split;
    TRY(parallel_for(&round->control, split_end(split) - split_first(split), advance_probe, round,
                     error));
    TRY(split_share(split, 1, batch_states(round->probes), round->states, error));
    TRY(split_share(split, 1, batch_sums(round->probes), round->sums, error));
    return split_share(split, 1, 1, round->lost, error);
}

static void keep_round(Probes *probes, const Round *round) {
    const Design *design = &probes->design;
    size_t count = probe_count(design), width = batch_sums(probes);
    for (Cohort *cohort = probes->cohorts; cohort < probes->cohorts + probes->cohort_count;
         cohort++) {
        double segments = (double)next_segments(probes, cohort);
        cohort->age += segments;
        cohort->spent += segments * exp2(cohort->doublings);
    }
    for (size_t probe = 0; probe < count; probe++) {
        Place place = place_of(design, probe);
        Cohort *cohort = cohort_of(probes, place.row);
        size_t at = probe * batch_states(probes);
        if (round->lost[probe] != 0) {
            cohort->lost = fmax(cohort->lost, (double)place.level + 1);
            continue;
        }
        copy_doubles(probes->states + at, round->states + at, batch_states(probes));
        copy_doubles(probes->sums + probe * width, round->sums + probe * width, width);
        if (cohort->age == (double)design->pilot)
            copy_doubles(probes->pilot_sums + probe * width, round->sums + probe * width, width);
    }
}

mss_status advance_round(Probes *probes, Error *error) {
    TRY(fit_time_steps(probes, error));
    size_t count = probe_count(&probes->design);
    Round round = {probes,
                   *probes->replicas->propagator.control,
                   new_doubles(count, batch_states(probes)),
                   new_doubles(count, batch_sums(probes)),
                   new_zeros(count, 1),
                   {probes->replicas->propagator.control->ranks, count, 1}};
    round.control.deadline = round.control.pause_at = INFINITY;
    mss_status status = round.states && round.sums && round.lost ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK) {
        copy_doubles(round.states, probes->states, count * batch_states(probes));
        copy_doubles(round.sums, probes->sums, count * batch_sums(probes));
        status = run_round(&round, error);
    }
    if (status == MSS_OK) keep_round(probes, &round);
    free(round.states);
    free(round.sums);
    free(round.lost);
    return status;
}
