#include "estimate/centres.h"

#include <gsl/gsl_statistics_double.h>

void clear_centres(const Averages *averages, double *parameters) {
    parameters[averages->user_parameters] = 1;
    zero_doubles(parameters + centre_parameter(averages, 0), averages->count);
}

static double mean_of(Integrals integrals, size_t objective) {
    return gsl_stats_mean(integrals.values + objective, integrals.columns, integrals.rows) /
           integrals.time;
}

void set_centres(const Averages *averages, size_t level, Integrals integrals, double *parameters) {
    for (size_t k = 0; k < averages->count; k++)
        if (averages->levels[k] <= level)
            parameters[centre_parameter(averages, k)] =
                mean_of(integrals, centre_objective(averages, k));
}

static Integrals of_batch(const Replicas *replicas, size_t segments, const double *integrals) {
    const Propagator *p = &replicas->propagator;
    return (Integrals){integrals, BATCH_SIZE, p->dynamics.model->objective_count,
                       (double)segments * p->duration};
}

mss_status centre_on_replicas(const Replicas *replicas, const Averages *averages, size_t segments,
                              const double *states, double *parameters, Error *error) {
    size_t n = replicas->propagator.n, all = replicas->propagator.dynamics.model->objective_count;
    double *moved = new_doubles(BATCH_SIZE, n + all);
    if (!moved) return OUT_OF_MEMORY(error);
    double *sums = moved + BATCH_SIZE * n;
    mss_status status = MSS_OK;
    clear_centres(averages, parameters);
    for (size_t level = 1; status == MSS_OK && level <= averages->depth; level++) {
        copy_doubles(moved, states, BATCH_SIZE * n);
        zero_doubles(sums, BATCH_SIZE * all);
        status = replicas_advance(replicas, parameters, segments, moved, sums, error);
        set_centres(averages, level, of_batch(replicas, segments, sums), parameters);
    }
    free(moved);
    return status;
}

mss_status centre_on_samples(const Replicas *replicas, const Averages *averages, size_t segments,
                             Work *work, double **parameters, Error *error) {
    const Propagator *p = &replicas->propagator;
    size_t all = p->dynamics.model->objective_count, count = p->dynamics.model->parameter_count;
    size_t total = averages->count ? averages->depth * segments : 0;
    double *done = work_counts(work, "centring", SCALAR, total);
    double *moved = work_finite(work, "states", SHAPE(BATCH_SIZE, p->n));
    double *sums = work_numbers(work, "sums", SHAPE(BATCH_SIZE, all));
    *parameters = work_numbers(work, "parameters", SHAPE(count));
    TRY(work->status);
    if (*done == 0) copy_doubles(*parameters, p->dynamics.parameters, count);
    if (*done == 0 && total) clear_centres(averages, *parameters);
    for (size_t k = (size_t)*done; k < total; k++) {
        if (k % segments == 0) {
            copy_doubles(moved, replicas->samples, BATCH_SIZE * p->n);
            zero_doubles(sums, BATCH_SIZE * all);
        }
        TRY(replicas_advance(replicas, *parameters, 1, moved, sums, error));
        if ((k + 1) % segments == 0)
            set_centres(averages, (k + 1) / segments, of_batch(replicas, segments, sums),
                        *parameters);
        TRY(unit_done(done, p->control, error));
    }
    return MSS_OK;
}

mss_status centred_parameters(const Replicas *replicas, const Averages *averages, size_t segments,
                              const double *states, double **parameters, Error *error) {
    const Dynamics *dynamics = &replicas->propagator.dynamics;
    *parameters = new_doubles(dynamics->model->parameter_count, 1);
    if (!*parameters) return OUT_OF_MEMORY(error);
    copy_doubles(*parameters, dynamics->parameters, dynamics->model->parameter_count);
    if (!averages->count) return MSS_OK;
    return centre_on_replicas(replicas, averages, segments, states, *parameters, error);
}
