#include "estimate/differences/time_steps.h"

#include <math.h>

#include "attractor/rest.h"
#include "attractor/steps.h"
#include "base/linalg.h"
#include "estimate/differences/thresholds.h"

mss_status rate_at(const Replicas *replicas, const double *parameters, double *rate, Error *error) {
    Propagator p = replicas->propagator;
    p.dynamics.parameters = parameters;
    return p.type->fastest_rate(&p, BATCH_SIZE, replicas->samples, rate, error);
}

size_t steps_for_rate(const Propagator *p, double usual_rate, double rate) {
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
        if (!is_no_move(attractor, gap, u, attractor->plan.tolerance))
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

mss_status require_true_motion(const Replicas *replicas, const double *parameters,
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
