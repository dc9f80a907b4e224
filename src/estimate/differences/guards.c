/* Notices replicas that have left the attractor. Unstable steps need not blow up: a nonlinear term
 * can hold them on a motion of their own. */
#include <math.h>

#include "attractor/rest.h"
#include "attractor/steps.h"
#include "base/linalg.h"
#include "estimate/differences/probes.h"
#include "estimate/differences/thresholds.h"
#include "estimate/differences/usual_steps.h"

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

/* Overwrites the ends. A replica that is truly at rest has a gap and a move of mere noise. */
static bool steps_decide(const Replicas *replicas, const double *states, double *ends) {
    const Propagator *p = &replicas->propagator;
    const Attractor *attractor = replicas->attractor;
    if (mismatch(p, BATCH_SIZE, ends, ends + BATCH_SIZE * p->n) < MEAN_RESOLUTION) return false;
    double gaps = 0, moves = 0;
    for (size_t i = 0; i < BATCH_SIZE; i++) {
        const double *u = states + i * p->n;
        double *gap = ends + i * p->n, *move = gap + BATCH_SIZE * p->n;
        double squares = squared_gap(p, 1, gap, move);
        add_scaled(p->n, -1, move, gap);
        if (!is_no_move(attractor, gap, u, attractor->config->settings.time.tolerance))
            gaps += squares;
        moves += squared_gap(p, 1, move, u);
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
    if (!can_refine(&p) || p.scheme->implicit) return MSS_OK;
    for (size_t i = 0; i < BATCH_SIZE; i++) {
        double rate;
        TRY(p.type->fastest_rate(&p, 1, states + i * p.n, &rate, error));
        if (!(rate * p.duration / (double)p.steps > UNSTABLE_STEP * p.scheme->stable_step))
            return MSS_OK;
    }
    return FAIL(error, MSS_FAILED, "the steps in time are unstable where the replicas have gone");
}

static mss_status has_usual_speed(const Probes *probes, const double *parameters,
                                  const double *states, bool *usual, Error *error) {
    Propagator p = probes->replicas->attractor->propagator;
    double speeds[BATCH_SIZE];
    p.dynamics.parameters = parameters;
    TRY(batch_speeds(&p, states, speeds, error));
    *usual = true;
    for (size_t i = 0; i < BATCH_SIZE; i++) {
        double change = log(speeds[i] / probes->usual_speed);
        /* Noise moves a replica that f leaves at rest. */
        *usual &= is_noisy(p.dynamics) ? probes->usual_speed == 0 || change < log(LOST_SPEED_RATIO)
                                       : fabs(change) < log(LOST_SPEED_RATIO);
    }
    return MSS_OK;
}

/* With a step that the user gave, the quotient is wanted even if it spans such a change. At rest,
 * in a transient or under a forcing that changes, the speed is no guide. A replica may only be
 * passing close to a fixed point, so it looks again later. */
static mss_status require_usual_speed(const Probes *probes, const Replicas *replicas,
                                      const double *parameters, const double *states,
                                      Error *error) {
    bool usual = step_is_given(probes) || probes->design.lengthened ||
                 replicas->attractor->steady || probes->design.start == SAME_TIME;
    if (!usual) TRY(has_usual_speed(probes, parameters, states, &usual, error));
    if (usual) return MSS_OK;
    double *later = new_doubles(BATCH_SIZE, replicas->propagator.n);
    if (!later) return OUT_OF_MEMORY(error);
    copy_doubles(later, states, BATCH_SIZE * replicas->propagator.n);
    mss_status status = replicas_advance(replicas, parameters, LEAST_SETTLING, later, NULL, error);
    if (status == MSS_OK) status = has_usual_speed(probes, parameters, later, &usual, error);
    free(later);
    return status != MSS_OK || usual ? status
                                     : FAIL(error, MSS_FAILED, "a replica leaves the attractor");
}

mss_status pass_guards(const Probes *probes, const Replicas *replicas, const double *parameters,
                       const double *states, Error *error) {
    if (!replicas->propagator.can.evaluate_rhs) return MSS_OK;
    TRY(require_stable_steps(replicas, parameters, states, error));

    TRY(require_true_motion(replicas, parameters, states, error));
    return require_usual_speed(probes, replicas, parameters, states, error);
}
