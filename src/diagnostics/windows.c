/* The ordinary tangent's derivative of averages over short windows. Its mean over many windows is
 * the ensemble estimate, and its size blows up with their length. */

#include <gsl/gsl_statistics_double.h>
#include <math.h>
#include <stdio.h>

#include "base/meter.h"
#include "base/outputs.h"
#include "diagnostics/analyses.h"
#include "estimate/centres.h"
#include "estimate/uncertainty.h"

/* The windows last 1, 2, 4, ... segments. */
enum { WINDOW_LENGTHS = 7 };
enum { BATCHES = 32, WINDOWS = BATCHES * BATCH_SIZE, LONGEST = 1 << (WINDOW_LENGTHS - 1) };

/* The stored work of a batch that is under way. */
typedef struct {
    size_t number;
    Work work;
    Meter meter;                             /* silent, except in the first batch of a wave */
    double *launched, *forwards, *backwards; /* units done */
    double *starts;                          /* (LONGEST, BATCH_SIZE, N) */
    double *adjoints; /* (BATCH_SIZE, J, N), and then their sums (BATCH_SIZE, J, all parameters) */
} WindowBatch;

typedef struct {
    const Replicas *replicas;
    const Selection *selection;
    Work work;
    double *parameters;        /* (all) with the centres of statistics */
    double *values;            /* (WINDOW_LENGTHS, J, P, WINDOWS) */
    double *finished;          /* so many batches, from the first on */
    WindowBatch wave[BATCHES]; /* the next ones, one for each thread */
} Windows;

/* sums is (BATCH_SIZE, J, all parameters). */
static void keep_windows(const Windows *w, size_t batch, size_t length, const double *sums) {
    const Selection *selection = w->selection;
    const Propagator *p = &w->replicas->propagator;
    size_t parameters = selection->parameter_count, pairs = selection->objective_count * parameters;
    double duration = (double)((size_t)1 << length) * p->duration;
    for (size_t i = 0; i < BATCH_SIZE; i++)
        for (size_t k = 0; k < pairs; k++) {
            size_t row = i * selection->objective_count + k / parameters;
            w->values[(length * pairs + k) * WINDOWS + batch * BATCH_SIZE + i] =
                sums[row * p->dynamics.model->parameter_count +
                     selection->parameters[k % parameters]] /
                duration;
        }
}

static size_t adjoint_size(const Windows *w) {
    const Propagator *p = &w->replicas->propagator;
    return size_product(BATCH_SIZE * w->selection->objective_count,
                        p->n + p->dynamics.model->parameter_count);
}

static mss_status run_forwards(const Windows *w, const WindowBatch *batch, Error *error) {
    const Propagator *p = &w->replicas->propagator;
    size_t size = BATCH_SIZE * p->n;
    TRY(replicas_launch(w->replicas, batch->number, batch->starts, batch->launched, error));
    for (size_t i = (size_t)*batch->forwards + 1; i < LONGEST; i++) {
        double *states = batch->starts + i * size;
        copy_doubles(states, states - size, size);
        TRY(replicas_advance(w->replicas, p->dynamics.parameters, 1, states, NULL, error));
        meter_count(meter_part(batch->meter, 0, 1, 2), i + 1, LONGEST);
        TRY(unit_done(batch->forwards, p->control, error));
    }
    return MSS_OK;
}

/* All the windows of a replica end together, so one adjoint run backwards serves every length. It
 * moves a copy, so that a stop within a segment spoils nothing. */
static mss_status run_backwards(const Windows *w, const WindowBatch *batch, Error *error) {
    SCOPED double *moving = new_doubles(adjoint_size(w), 1);
    if (!moving) return OUT_OF_MEMORY(error);
    Propagator p = w->replicas->propagator;
    size_t size = BATCH_SIZE * p.n, objectives = w->selection->objective_count;
    AdjointSources sources = {w->selection->objectives, moving + objectives * size};
    p.dynamics.parameters = w->parameters;
    copy_doubles(moving, batch->adjoints, adjoint_size(w));
    for (size_t done = (size_t)*batch->backwards + 1; done <= LONGEST; done++) {
        Linearised *group;
        TRY(p.type->linearise(&p, BATCH_SIZE, batch->starts + (LONGEST - done) * size,
                              RECOMPUTE_INTERIORS, NULL, &group, error));
        mss_status status = p.type->adjoint(group, objectives, moving, sources, error);
        linearised_drop(group);
        TRY(status);
        copy_doubles(batch->adjoints, moving, adjoint_size(w));
        for (size_t length = 0; length < WINDOW_LENGTHS; length++)
            if (done == (size_t)1 << length)
                keep_windows(w, batch->number, length, sources.parameter_sums);
        meter_count(meter_part(batch->meter, 1, 2, 2), done, LONGEST);
        TRY(unit_done(batch->backwards, p.control, error));
    }
    return MSS_OK;
}

static mss_status run_batch(void *context, size_t place, Error *error) {
    const Windows *w = context;
    TRY(run_forwards(w, &w->wave[place], error));
    return run_backwards(w, &w->wave[place], error);
}

static mss_status open_batch(const Windows *w, size_t number, WindowBatch *batch) {
    char name[32];
    snprintf(name, sizeof name, "%zu/", number);
    *batch = (WindowBatch){number, .work = work_within(&w->work, name, SIGNATURE((double)number)),
                           .meter = silent_meter()};
    Work *work = &batch->work;
    batch->launched = work_counts(work, "launched", SCALAR, launch_units(w->replicas));
    batch->forwards = work_counts(work, "forwards", SCALAR, LONGEST - 1);
    batch->backwards = work_counts(work, "backwards", SCALAR, LONGEST);
    batch->starts =
        work_finite(work, "starts", SHAPE(LONGEST, BATCH_SIZE, w->replicas->propagator.n));
    batch->adjoints = work_numbers(work, "adjoints", SHAPE(adjoint_size(w)));
    return work->status;
}

/* Only as many batches as there are threads hold their states at a time. */
static mss_status run_waves(Windows *w, Error *error) {
    const Control *control = w->replicas->propagator.control;
    for (size_t first = (size_t)*w->finished, width; first < BATCHES; first += width) {
        width = size_min((size_t)control->threads, BATCHES - first);
        for (size_t k = 0; k < width; k++) TRY(open_batch(w, first + k, &w->wave[k]));
        w->wave[0].meter = meter_part(meter_of(control, "windows"), (double)first,
                                      (double)(first + width), BATCHES);
        TRY(parallel_for(control, width, run_batch, w, error));
        for (size_t k = 0; k < width; k++) work_discard(&w->wave[k].work);
        *w->finished += (double)width;
    }
    return MSS_OK;
}

/* The mean, and the median magnitude, over the windows of each length. */
static mss_status record_windows(const Windows *w, Shape shape, Record *found, Error *error) {
    SCOPED Estimate *means = new_array(shape_count(shape), sizeof *means);
    double *lengths =
        record_new(found, fact_path(FACT_WINDOW_LENGTH), ENTRY_REALS, SHAPE(WINDOW_LENGTHS));
    double *magnitudes = record_new(found, fact_path(FACT_WINDOW_MAGNITUDE), ENTRY_REALS, shape);
    if (!means || !lengths || !magnitudes) return OUT_OF_MEMORY(error);
    for (int k = 0; k < WINDOW_LENGTHS; k++)
        lengths[k] = ldexp(w->replicas->propagator.duration, k);
    for (size_t k = 0; k < shape_count(shape); k++) {
        const double *values = w->values + k * WINDOWS;
        double sizes[WINDOWS];
        means[k] = independent_mean(WINDOWS, 1, values);
        for (size_t i = 0; i < WINDOWS; i++)
            sizes[i] = isnan(values[i]) ? INFINITY : fabs(values[i]);
        magnitudes[k] = gsl_stats_median(sizes, 1, WINDOWS);
    }
    record_estimates(found, fact_path(FACT_WINDOW_MEAN), fact_path(FACT_WINDOW_ERROR), shape,
                     means);
    return MSS_OK;
}

static mss_status find_windows(const Question *q, Estimator *shadowing, Record *findings,
                               Record *found, Error *error) {
    (void)shadowing;
    const Selection *selection = q->selection;
    Shape shape = SHAPE(WINDOW_LENGTHS, selection->objective_count, selection->parameter_count);
    SCOPED_BY(replicas_free) Replicas replicas = {0};
    TRY(open_replicas(q, &windows_analysis, findings, &replicas, error));
    Windows w = {&replicas, selection,
                 .work = work_within(&replicas.work, "windows/", SIGNATURE(WINDOWS, LONGEST))};
    w.values = work_numbers(&w.work, "values", SHAPE(shape_count(shape), WINDOWS));
    w.finished = work_counts(&w.work, "finished", SCALAR, BATCHES);
    TRY(centre_on_samples(&replicas, selection->averages, (size_t)BATCHES * LONGEST, &w.work,
                          &w.parameters, error));
    TRY(run_waves(&w, error));
    return record_windows(&w, shape, found, error);
}

const Analysis windows_analysis = {"windows", GROUP_WINDOWS, RESULT_CHANGES | AFFECTS_STUDY,
                                   find_windows};
