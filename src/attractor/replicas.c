#include "attractor/replicas.h"

#include <math.h>

#include "attractor/steps.h"
#include "base/error.h"
#include "base/linalg.h"
#include "base/random.h"

static mss_status take_samples(Replicas *replicas, double *steps, Error *error) {
    const Attractor *attractor = replicas->attractor;
    const Propagator *p = &attractor->propagator;
    TRY(attractor_samples(attractor, replicas->samples, error));
    TRY(choose_steps(p, natural_scheme(attractor), attractor->config->settings.time.step,
                     BATCH_SIZE, replicas->samples, &replicas->propagator, error));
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
    if (*steps == 0) return take_samples(replicas, steps, error);
    if (!all_finite(BATCH_SIZE * p->n, replicas->samples))
        return work_damaged(&replicas->work, "samples");
    /* The count of steps is stored. With a step other than NaN, choose_steps makes no trials. */
    TRY(choose_steps(p, natural_scheme(attractor), p->duration, BATCH_SIZE, replicas->samples,
                     &replicas->propagator, error));
    if (p->tick == 0) replicas->propagator.steps = (size_t)*steps;
    return MSS_OK;
}

void replicas_free(Replicas *replicas) {
    propagator_free(&replicas->propagator);
}

enum { FIRST_STREAM = 1 << 20 }; /* beyond those of ensemble members */

static void start_near_samples(const Replicas *replicas, size_t batch, double *states) {
    const Attractor *attractor = replicas->attractor;
    size_t n = replicas->propagator.n;
    random_fill(RANDOM_NORMAL, replicas->seed, FIRST_STREAM + batch, BATCH_SIZE * n, states);
    for (size_t k = 0; k < BATCH_SIZE * n; k++) {
        double change = k % n < unclocked_size(&attractor->propagator)
                            ? RANDOM_START_NUDGE * states[k]
                            : 0,
               sample = replicas->samples[k];
        states[k] = attractor->propagator.dynamics.units.scaled
                        ? sample + change * attractor->spreads[k % n]
                        : sample * (1 + change);
    }
}

/* The second of two rounds of samples, since the first may still be on its way from the start. The
 * intervals are random, so that they fit no period. */
static mss_status start_on_orbit(const Replicas *replicas, const double *parameters, size_t batch,
                                 double *states, Error *error) {
    const Attractor *attractor = replicas->attractor;
    Propagator p = attractor->propagator;
    bool afresh = keeps_start(attractor) && parameters != p.dynamics.parameters;
    p.dynamics.parameters = parameters;
    double intervals[BATCH_SIZE - 1];
    random_fill(RANDOM_UNIFORM, PROBE_SEED, batch, BATCH_SIZE - 1, intervals);
    for (size_t i = 0; i < BATCH_SIZE - 1; i++) intervals[i] = (0.1 + intervals[i]) * p.duration;
    TRY(integrate_samples(attractor, &p, afresh ? attractor->initial : attractor->state, intervals,
                          states, error));
    TRY(integrate_samples(attractor, &p, states + (BATCH_SIZE - 1) * p.n, intervals, states,
                          error));
    return nudge(attractor, replicas->seed, FIRST_STREAM + batch, BATCH_SIZE, states, error);
}

mss_status replicas_start(const Replicas *replicas, const double *parameters, size_t batch,
                          double *states, Error *error) {
    if (replicas->along_orbit) return start_on_orbit(replicas, parameters, batch, states, error);
    start_near_samples(replicas, batch, states);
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
    copy_doubles(states, attractor->initial, p.n);
    TRY(integrate_states(attractor, &p, careful_integrator(attractor, attractor->stiff),
                         careful_tolerance(attractor), stretches, &time, states, error));
    for (size_t i = 0; i < BATCH_SIZE; i++)
        if (i != stretches) copy_doubles(states + i * p.n, states + stretches * p.n, p.n);
    return nudge(attractor, replicas->seed, FIRST_STREAM + batch, BATCH_SIZE, states, error);
}

/* A costly call takes many segments at once. */
static size_t segments_in_move(const Propagator *p) {
    return p->costly_calls ? size_max(LONGEST_CALL / p->steps, 1) : 1;
}

size_t launch_units(const Replicas *replicas) {
    return 1 + ceil_div(replicas->settling, segments_in_move(&replicas->propagator));
}

mss_status replicas_launch(const Replicas *replicas, size_t batch, double *states, double *done,
                           Error *error) {
    const Propagator *p = &replicas->propagator;
    size_t together = segments_in_move(p);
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
    BatchMove move = {.starts = states, .ends = new_doubles(BATCH_SIZE, p->n + objectives)};
    if (!move.ends) return OUT_OF_MEMORY(error);
    if (integrals) move.integrals = move.ends + BATCH_SIZE * p->n;
    for (size_t i = 0; i < BATCH_SIZE; i++) move.parameters[i] = parameters;
    mss_status status = MSS_OK;
    size_t together = segments_in_move(p);
    for (size_t done = 0; status == MSS_OK && done < segments; done += together) {
        Propagator leg = *p;
        leg.duration *= (double)size_min(together, segments - done);
        status = make_move(&leg, &move, error);
        if (status == MSS_OK && integrals)
            add_scaled(BATCH_SIZE * objectives, 1, move.integrals, integrals);
    }
    free(move.ends);
    return status;
}
