#include "attractor/neutral/readings.h"

#include "attractor/neutral/neutrals.h"
#include "base/linalg.h"
#include "base/memory.h"

/* A segment may well hold a whole number of periods, and its ends would then always see the same
 * phase. So it is read in legs, whose count few harmonics share. */
enum { LEGS = 13 };

typedef struct {
    size_t count;
    const double **parameters; /* (2 count) */
    double *states;            /* (2, count, N) behind and ahead */
    double *integrals, *steps; /* (2, count, all objectives) and (count) */
} Twins;

static mss_status follow(const Propagator *p, Twins twins, Reading *readings, Error *error) {
    size_t legs = p->costly_calls ? 1
                  : p->discrete   ? (size_t)p->duration
                                  : LEGS,
           objectives = p->dynamics.model->objective_count;
    size_t size = twins.count * objectives;
    Propagator leg = *p;
    leg.duration /= (double)legs;
    leg.steps = ceil_div(p->steps, legs);
    for (size_t k = 0; k < size; k++) readings[k] = (Reading){0, 0, 0};
    for (size_t done = 0; done < legs; done++) {
        TRY(p->type->advance(&leg, 2 * twins.count, twins.parameters, twins.states, twins.integrals,
                             error));
        for (size_t k = 0; k < size; k++) {
            double change = (twins.integrals[size + k] - twins.integrals[k]) /
                            (2 * twins.steps[k / objectives]);
            readings[k].mean += (readings[k].whole + change / 2) / (double)legs;
            readings[k].whole += change;
        }
    }
    return MSS_OK;
}

mss_status read_along(const Attractor *attractor, const Propagator *p, size_t count,
                      const double *states, const double *directions, Reading *readings,
                      Error *error) {
    size_t n = p->n, objectives = p->dynamics.model->objective_count;
    Twins twins = {count, new_array(2 * count, sizeof(double *)),
                   .states = new_doubles(2 * count, n + objectives + 1)};
    mss_status status = twins.parameters && twins.states ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK) {
        twins.integrals = twins.states + 2 * count * n;
        twins.steps = twins.integrals + 2 * count * objectives;
        for (size_t i = 0; i < count; i++) {
            twins.parameters[i] = twins.parameters[count + i] = p->dynamics.parameters;
            twins.steps[i] = difference_step(attractor, states + i * n, directions + i * n);
        }
        for (size_t k = 0; k < count * n; k++) {
            double move = twins.steps[k / n] * directions[k] * unit_of(p->dynamics.units, k % n);
            twins.states[k] = states[k] - move, twins.states[count * n + k] = states[k] + move;
        }
        status = follow(p, twins, readings, error);
        for (size_t k = 0; k < count * objectives; k++)
            readings[k].length = norm(n, directions + k / objectives * n);
    }
    free((void *)twins.parameters);
    free(twins.states);
    return status;
}
