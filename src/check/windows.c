#include "check/windows.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "analysis/centres.h"

enum { BATCHES = 32, WINDOWS = BATCHES * BATCH_SIZE, LONGEST = 1 << (WINDOW_LENGTHS - 1) };

typedef struct {
    const Replicas *replicas;
    const Selection *selection;
    double *parameters; /* (all) with the centres of statistics */
    double *values;     /* (WINDOW_LENGTHS, J, P, WINDOWS) */
} Work;

/* sums is (BATCH_SIZE, J, all parameters). */
static void keep_windows(const Work *work, size_t batch, size_t length, const double *sums) {
    const Selection *selection = work->selection;
    const Propagator *p = &work->replicas->propagator;
    size_t parameters = selection->parameter_count, pairs = selection->objective_count * parameters;
    double duration = (double)((size_t)1 << length) * p->duration;
    for (size_t i = 0; i < BATCH_SIZE; i++)
        for (size_t k = 0; k < pairs; k++) {
            size_t row = i * selection->objective_count + k / parameters;
            work->values[(length * pairs + k) * WINDOWS + batch * BATCH_SIZE + i] =
                sums[row * p->dynamics.model->parameter_count +
                     selection->parameters[k % parameters]] /
                duration;
        }
}

/* All the windows of a replica end together, so one adjoint run backwards serves every length. */
static mss_status run_backwards(const Work *work, size_t batch, double *starts, double *adjoints,
                                Error *error) {
    const Propagator *p = &work->replicas->propagator;
    size_t size = BATCH_SIZE * p->n, objectives = work->selection->objective_count;
    AdjointSources sources = {work->selection->objectives, adjoints + objectives * size};
    TRY(replicas_launch(work->replicas, p->dynamics.parameters, batch, starts, error));
    for (size_t i = 1; i < LONGEST; i++) {
        copy_doubles(starts + i * size, starts + (i - 1) * size, size);
        TRY(replicas_advance(work->replicas, p->dynamics.parameters, 1, starts + i * size, NULL,
                             error));
    }
    Propagator centred = *p;
    centred.dynamics.parameters = work->parameters;
    for (size_t done = 1, length = 0; done <= LONGEST; done++) {
        Linearised *group;
        TRY(p->type->linearise(&centred, BATCH_SIZE, starts + (LONGEST - done) * size,
                               RECOMPUTE_INTERIORS, NULL, &group, error));
        mss_status status = p->type->adjoint(group, objectives, adjoints, sources, error);
        linearised_drop(group);
        TRY(status);
        if (done == (size_t)1 << length)
            keep_windows(work, batch, length++, sources.parameter_sums);
    }
    return MSS_OK;
}

static mss_status run_batch(void *context, size_t batch, Error *error) {
    const Work *work = context;
    const Propagator *p = &work->replicas->propagator;
    double *starts = new_doubles(LONGEST, BATCH_SIZE * p->n);
    double *adjoints = new_zeros(BATCH_SIZE * work->selection->objective_count,
                                 p->n + p->dynamics.model->parameter_count);
    mss_status status = starts && adjoints ? run_backwards(work, batch, starts, adjoints, error)
                                           : OUT_OF_MEMORY(error);
    free(starts);
    free(adjoints);
    return status;
}

mss_status window_sensitivities(const Replicas *replicas, const Selection *selection,
                                Estimate *means, double *magnitudes, Error *error) {
    size_t count = WINDOW_LENGTHS * selection->objective_count * selection->parameter_count;
    Work work = {replicas, selection, .values = new_doubles(count, WINDOWS)};
    if (!work.values) return OUT_OF_MEMORY(error);
    mss_status status = centred_parameters(replicas, selection->averages, (size_t)BATCHES * LONGEST,
                                           replicas->samples, &work.parameters, error);
    if (status == MSS_OK)
        status = parallel_for(replicas->propagator.control, BATCHES, run_batch, &work, error);
    for (size_t k = 0; status == MSS_OK && k < count; k++) {
        double *values = work.values + k * WINDOWS;
        means[k] = independent_mean(WINDOWS, 1, values);
        for (size_t i = 0; i < WINDOWS; i++)
            values[i] = isnan(values[i]) ? INFINITY : fabs(values[i]);
        magnitudes[k] = gsl_stats_median(values, 1, WINDOWS);
    }
    free(work.parameters);
    free(work.values);
    return status;
}
