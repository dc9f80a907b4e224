#include "model/forcing.h"

#include <math.h>

/* A phase advances alike at any state, and from 0 a map takes it to its rate. */
mss_status forcing_periods(Dynamics dynamics, Periods *periods, Error *error) {
    const mss_model *model = dynamics.model;
    size_t n = model->state_size;
    *periods = (Periods){0};
    if (!dynamics.additions.phase_count) return MSS_OK;
    SCOPED double *work = new_zeros(model->work_size + 2 * n, 1);
    if (!work) return OUT_OF_MEMORY(error);
    double *u = work + model->work_size, *rates = u + n;
    model->rhs(&(mss_call){model, dynamics.parameters, work}, u, rates);
    for (size_t k = 0; k < dynamics.additions.phase_count; k++) {
        Periods turns = turns_of(dynamics.turns, n - clock_count(dynamics) + k);
        double rate = fabs(rates[n - clock_count(dynamics) + k]);
        if (rate == 0) continue;
        if (turns.longest == 0) turns = (Periods){NAN, rate, rate}; /* unknown, in a map */
        *periods = joined_periods(
            *periods, (Periods){turns.common / rate, turns.shortest / rate, turns.longest / rate});
    }

    return MSS_OK;
}
