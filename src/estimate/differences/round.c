#include "estimate/differences/round.h"

#include <math.h>

#include "base/linalg.h"
#include "base/shortage.h"
#include "estimate/differences/first_steps.h"
#include "estimate/differences/replica_centres.h"
#include "estimate/differences/thresholds.h"
#include "estimate/differences/time_steps.h"

/* Rounds end at the same ages whatever the length, so a longer check goes on from a shorter one. */
static size_t next_segments(const Probes *probes, const Trial *trial) {
    size_t round = probes->design.round;
    return size_min(round - (size_t)trial->age % round, trial_remaining(probes, trial));
}

/* parameters (all) */
static void parameters_at(const Probes *probes, Place place, double *parameters) {
    const Selection *selection = probes->selection;
    const Dynamics *dynamics = &probes->replicas->propagator.dynamics;
    copy_doubles(parameters, dynamics->parameters, dynamics->model->parameter_count);
    double share = (place.side ? 1 : -1) * level_share(&probes->design, place.level) *
                   trial_scale(trial_of(probes, place.row));
    const double *move = probes->design.moves + place.row * selection->parameter_count;
    for (size_t p = 0; p < selection->parameter_count; p++)
        move_parameter(dynamics->ties, selection->parameters[p], share * move[p], parameters);
}

/* All places of a trial take the same steps, so that their errors cancel in a difference. */
static mss_status fit_trial(Probes *probes, const Trial *trial, double *parameters, Error *error) {
    const Replicas *replicas = probes->replicas;
    const Propagator *p = &replicas->propagator;
    size_t *steps = probes->time_steps + (trial - probes->trials);
    if (*steps && (trial->age > 0 || !next_segments(probes, trial))) return MSS_OK;
    *steps = p->steps;
    if (p->tick > 0) return MSS_OK;
    double usual, rate;
    TRY(rate_at(replicas, p->dynamics.parameters, &usual, error));
    for (size_t end = 0; end < 2 * probes->design.rows; end++) {
        Place place = {.row = end / 2, .side = end % 2};
        if (trial_of(probes, place.row) != trial) continue;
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
    for (size_t k = 0; status == MSS_OK && k < probes->trial_count; k++)
        status = fit_trial(probes, probes->trials + k, parameters, error);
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

/* Each probe has its own centres: from its sums so far, or at first from a rehearsal of the pilot.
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
    const Trial *trial = trial_of(probes, place_of(&probes->design, probe).row);
    double *states = round->states + probe * batch_states(probes),
           *sums = round->sums + probe * batch_sums(probes);
    Attractor attractor = *probes->replicas->attractor;
    Replicas replicas = *probes->replicas;
    attractor.propagator.control = replicas.propagator.control = &round->control;
    replicas.attractor = &attractor;
    replicas.propagator.steps = probes->time_steps[trial - probes->trials]
                                << (size_t)trial->doublings;
    size_t age = (size_t)trial->age, segments = next_segments(probes, trial);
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
    TRY(require_true_motion(&replicas, parameters, states, error));
    return require_usual_speed(probes, parameters, states, error);
}

static mss_status advance_probe(void *context, size_t index, Error *error) {
    const Round *round = context;
    size_t probe = split_first(round->split) + index;
    const Probes *probes = round->probes;
    const Dynamics *dynamics = &probes->replicas->propagator.dynamics;
    Place place = place_of(&probes->design, probe);
    const Trial *trial = trial_of(probes, place.row);
    if (!next_segments(probes, trial) || (double)place.level < trial->lost) return MSS_OK;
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
    for (Trial *trial = probes->trials; trial < probes->trials + probes->trial_count; trial++) {
        double segments = (double)next_segments(probes, trial);
        trial->age += segments;
        trial->spent += segments * exp2(trial->doublings);
    }
    for (size_t probe = 0; probe < count; probe++) {
        Place place = place_of(design, probe);
        Trial *trial = trial_of(probes, place.row);
        size_t at = probe * batch_states(probes);
        if (round->lost[probe] != 0) {
            trial->lost = fmax(trial->lost, (double)place.level + 1);
            continue;
        }
        copy_doubles(probes->states + at, round->states + at, batch_states(probes));
        copy_doubles(probes->sums + probe * width, round->sums + probe * width, width);
        if (trial->age == (double)design->pilot)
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
