/* The usual step of each parameter is a share of its value. That says nothing of a value that is 0
 * or has a large offset, so it is compared with the step that changes f by the same share. */
#include "estimate/differences/usual_steps.h"

#include <math.h>

#include "base/linalg.h"
#include "estimate/differences/thresholds.h"
#include "estimate/differences/watch.h"

/* rates (BATCH_SIZE, N) */
static mss_status batch_rates(const Propagator *p, const double *states, double *rates,
                              Error *error) {
    Units units = p->dynamics.units;
    Integrator *integrator;
    TRY(p->type->open_integrator(p, rough_integrator(false), &integrator, error));
    for (size_t i = 0; i < BATCH_SIZE; i++)
        p->type->velocity(integrator, states + i * p->n, rates + i * p->n);
    integrator_close(integrator);
    for (size_t k = 0; units.scaled && k < BATCH_SIZE * p->n; k++)
        rates[k] /= units.scales[k % p->n];
    return MSS_OK;
}

mss_status batch_speeds(const Propagator *p, const double *states, double *speeds, Error *error) {
    double *rates = new_doubles(BATCH_SIZE, p->n);
    mss_status status = rates ? batch_rates(p, states, rates, error) : OUT_OF_MEMORY(error);
    for (size_t i = 0; status == MSS_OK && i < BATCH_SIZE; i++)
        speeds[i] = sqrt(dot_in_order(p->n, rates + i * p->n, rates + i * p->n));
    free(rates);
    return status;
}

typedef struct {
    const Replicas *replicas;
    const Selection *selection;
    double *rates, *moved_rates, *scratch; /* each (BATCH_SIZE, N) */
    double *parameters;                    /* (all) */
    Watch slow;                            /* the parts that a segment hardly moves */
    double terms[MOST_WATCHED_PARTS];      /* the size of the terms in the rate of each */
} RateSamples;

/* Over the part's variables in a batch: the length of a - b, or of a alone. */
static double part_length(Watched part, size_t n, const double *a, const double *b) {
    double squares = 0;
    for (size_t at = part.first; at < BATCH_SIZE * n; at += n)
        squares += b ? squared_distance(part.count, a + at, b + at)
                     : dot_in_order(part.count, a + at, a + at);
    return sqrt(squares);
}

/* The rate of a slow part is lost among the others, and may be 0. Yet the part follows a parameter
 * as far as any does, until its own terms make up for the change. */
static mss_status find_slow_parts(RateSamples *s, Error *error) {
    static const double SLOW_SHARE = 0.1, GROWN_SHARE = 1e-3;
    const Propagator *p = &s->replicas->attractor->propagator;
    double *states = s->scratch;
    Watch all;
    watch_variables(p, &all);
    for (const Watched *part = all.all; part < all.all + all.count; part++) {
        double speed = part_length(*part, p->n, s->rates, NULL);
        double slow = SLOW_SHARE * part_length(*part, p->n, s->replicas->samples, NULL) /
                      unit_of(p->dynamics.units, part->first) / p->duration;
        if (part->spread || !(speed < slow)) continue;
        copy_doubles(states, s->replicas->samples, BATCH_SIZE * p->n);
        for (size_t at = part->first; at < BATCH_SIZE * p->n; at += p->n)
            scale_by(part->count, 1 + GROWN_SHARE, states + at);
        TRY(batch_rates(p, states, s->moved_rates, error));
        double terms = part_length(*part, p->n, s->moved_rates, s->rates) / GROWN_SHARE;
        if (!(terms > 0 && terms < slow)) continue;
        s->terms[s->slow.count] = hypot(speed, terms);
        s->slow.all[s->slow.count++] = *part;
    }
    return MSS_OK;
}

/* The share by which s->parameters change a short move. It stays if they blow that up. */
static mss_status change_of_moves(const RateSamples *s, double *change, Error *error) {
    Replicas leg = *s->replicas;
    Propagator *p = &leg.propagator;
    p->steps = ceil_div(p->steps, FELT_PARTS);
    p->duration *= (double)p->steps / (double)s->replicas->propagator.steps;
    copy_doubles(s->scratch, leg.samples, BATCH_SIZE * p->n);
    copy_doubles(s->moved_rates, leg.samples, BATCH_SIZE * p->n);
    mss_status status = replicas_advance(&leg, p->dynamics.parameters, 1, s->scratch, NULL, error);
    if (status == MSS_OK)
        status = replicas_advance(&leg, s->parameters, 1, s->moved_rates, NULL, error);
    if (status != MSS_OK) return is_failure(status, error) ? MSS_OK : status;
    *change = sqrt(squared_gap(p, BATCH_SIZE, s->moved_rates, s->scratch) /
                   squared_gap(p, BATCH_SIZE, leg.samples, s->scratch));
    return MSS_OK;
}

/* The share by which f changes when a whole family moves by `step`. The rate of a fast variable
 * changes far more than the motion does, since that variable soon makes up for it. */
static mss_status change_of_rates(const RateSamples *s, size_t family, double step, double *change,
                                  Error *error) {
    Propagator p = s->replicas->attractor->propagator;
    size_t size = BATCH_SIZE * p.n;
    copy_doubles(s->parameters, p.dynamics.parameters, p.dynamics.model->parameter_count);
    for (size_t k = 0; k < s->selection->parameter_count; k++)
        if (s->selection->families[k] == family)
            move_parameter(p.dynamics.ties, s->selection->parameters[k], step, s->parameters);
    p.dynamics.parameters = s->parameters;
    TRY(batch_rates(&p, s->replicas->samples, s->moved_rates, error));
    *change = sqrt(squared_distance(size, s->moved_rates, s->rates) /
                   dot_in_order(size, s->rates, s->rates));
    if (isnan(*change)) return MSS_OK;
    double slow = 0, lasting = NAN;
    for (size_t k = 0; k < s->slow.count; k++)
        slow = fmax(slow, part_length(s->slow.all[k], p.n, s->moved_rates, s->rates) / s->terms[k]);
    if (p.tick == 0 && *change > USUAL_STEP / 2) TRY(change_of_moves(s, &lasting, error));
    *change = fmax(fmin(*change, FLEETING_CHANGE * lasting), slow);
    return MSS_OK;
}

/* *step comes in as a guess, and becomes NaN if f does not feel the family. */
static mss_status find_felt_step(const RateSamples *s, size_t family, double *step, Error *error) {
    enum { TRIES = 16 };
    static const double LONGEST_JUMP = 1e3, NEAR = 1.5;
    for (size_t tries = 0; tries < TRIES; tries++) {
        double change;
        TRY(change_of_rates(s, family, *step, &change, error));
        double jump = isnan(change) ? 0 : USUAL_STEP / change;
        if (jump < NEAR && jump > 1 / NEAR) return MSS_OK;
        /* Later jumps are shorter, since f may depend on a power of the parameter. */
        *step *= pow(fmin(fmax(jump, 1 / LONGEST_JUMP), LONGEST_JUMP), tries < TRIES / 2 ? 1 : 0.4);
    }
    *step = NAN;
    return MSS_OK;
}

static mss_status adjust_family(const RateSamples *s, size_t family, double *steps, Error *error) {
    const Selection *selection = s->selection;
    const double *values = s->replicas->propagator.dynamics.parameters;
    double felt = 0;
    for (size_t k = 0; k < selection->parameter_count; k++)
        if (selection->families[k] == family) felt = fmax(felt, steps[k]);
    TRY(find_felt_step(s, family, &felt, error));
    for (size_t k = 0; !isnan(felt) && k < selection->parameter_count; k++) {
        if (selection->families[k] != family) continue;
        bool as_zero = values[selection->parameters[k]] == 0 || steps[k] < LEAST_FELT_STEP * felt;
        steps[k] = as_zero ? felt : fmin(steps[k], MOST_FELT_STEPS * felt);
    }
    return MSS_OK;
}

mss_status find_usual_steps(const Replicas *replicas, const Selection *selection, double relative,
                            double *steps, Error *error) {
    const Propagator *p = &replicas->attractor->propagator;
    for (size_t k = 0; k < selection->parameter_count; k++) {
        double value = p->dynamics.parameters[selection->parameters[k]];
        steps[k] = (isnan(relative) ? USUAL_STEP : relative) * (value != 0 ? fabs(value) : 1);
    }
    if (!isnan(relative) || replicas->attractor->steady || !p->can.evaluate_rhs) return MSS_OK;
    size_t size = BATCH_SIZE * p->n;
    double *memory = new_doubles(3 * size + p->dynamics.model->parameter_count, 1);
    if (!memory) return OUT_OF_MEMORY(error);
    RateSamples s = {replicas,      selection,         memory,
                     memory + size, memory + 2 * size, .parameters = memory + 3 * size};
    mss_status status = batch_rates(p, replicas->samples, s.rates, error);
    if (status == MSS_OK) status = find_slow_parts(&s, error);
    for (size_t family = 0; status == MSS_OK && family < selection->family_count; family++)
        status = adjust_family(&s, family, steps, error);
    free(memory);
    return status;
}
