/* A step is a share of the parameter's value. That says nothing of a value that is 0 or has a large
 * offset, so it is held against the step that changes f by the same share. */
#include "estimate/differences/first_steps.h"

#include <math.h>

#include "base/linalg.h"
#include "estimate/differences/thresholds.h"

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
    double *rates, *moved_rates; /* each (BATCH_SIZE, N) */
    double *parameters;          /* (all) */
} Search;

/* The share by which f changes when a whole family moves by `step`. */
static mss_status change_of_rates(const Search *s, size_t family, double step, double *change,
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
    return MSS_OK;
}

/* *step comes in as a guess, and becomes NaN if f does not feel the family. */
static mss_status find_felt_step(const Search *s, size_t family, double *step, Error *error) {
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

static mss_status adjust_family(const Search *s, size_t family, double *steps, Error *error) {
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

mss_status first_steps(const Replicas *replicas, const Selection *selection, double relative,
                       double *steps, Error *error) {
    const Propagator *p = &replicas->attractor->propagator;
    for (size_t k = 0; k < selection->parameter_count; k++) {
        double value = p->dynamics.parameters[selection->parameters[k]];
        steps[k] = (isnan(relative) ? USUAL_STEP : relative) * (value != 0 ? fabs(value) : 1);
    }
    if (!isnan(relative) || replicas->attractor->steady || !p->can.evaluate_rhs) return MSS_OK;
    size_t size = BATCH_SIZE * p->n;
    double *memory = new_doubles(2 * size + p->dynamics.model->parameter_count, 1);
    if (!memory) return OUT_OF_MEMORY(error);
    Search s = {replicas, selection, memory, memory + size, memory + 2 * size};
    mss_status status = batch_rates(p, replicas->samples, s.rates, error);
    for (size_t family = 0; status == MSS_OK && family < selection->family_count; family++)
        status = adjust_family(&s, family, steps, error);
    free(memory);
    return status;
}
