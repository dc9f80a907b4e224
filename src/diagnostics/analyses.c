#include "diagnostics/analyses.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "base/outputs.h"
#include "diagnostics/covariant.h"
#include "diagnostics/lanczos.h"
#include "diagnostics/lyapunov.h"
#include "diagnostics/spectrum.h"
#include "diagnostics/windows.h"
#include "estimate/shadowing/shadowing.h"

mss_status analyse(const Analysis *analysis, const Question *question, Estimator *shadowing,
                   Record *findings, Error *error) {
    Record found = {0};
    stage_begin(question->clock, analysis->label, 0, 1);
    mss_status status = analysis->compute(question, shadowing, findings, &found, error);
    stage_end(question->clock);
    if (status == MSS_OK) {
        record_remove(findings, analysis->group);
        record_absorb(findings, "/", &found);
    }
    record_free(&found);
    return status == MSS_OK && findings->failed ? OUT_OF_MEMORY(error) : status;
}

static mss_status open_replicas(const Question *q, const Analysis *analysis, Record *findings,
                                Replicas *replicas, Error *error) {
    return replicas_init(replicas, q->attractor, q->config->settings.time.seed, findings,
                         path_in(analysis->group, WORK_GROUP).text, error);
}

/* ---- Lyapunov exponents and vectors. */

/* Reorders the angles. */
static void record_angles(CovariantVectors *found, Record *findings) {
    size_t count = found->junctions, small = 0;
    record_copy(findings, fact_path(FACT_ANGLES), SHAPE(count), found->angles);
    for (size_t i = 0; i < count; i++) small += found->angles[i] < 1;
    record_real(findings, fact_path(FACT_NARROW_SHARE), (double)small / (double)count);
    record_real(findings, fact_path(FACT_SMALLEST_ANGLE), gsl_stats_min(found->angles, 1, count));
    record_real(findings, fact_path(FACT_MEDIAN_ANGLE), gsl_stats_median(found->angles, 1, count));
}

static mss_status find_vectors(const Question *q, const Replicas *replicas,
                               const LyapunovSpectrum *spectrum, size_t segments, Record *findings,
                               Error *error) {
    const Propagator *p = &replicas->propagator;
    CovariantVectors found;
    mss_status status =
        covariant_vectors(replicas, spectrum, segments, q->resources.memory, &found, error);
    if (status == MSS_OK) {
        size_t count = found.junctions;
        record_copy(findings, fact_path(FACT_VECTOR_STATES), SHAPE(count, p->n), found.states);
        record_copy(findings, fact_path(FACT_VECTORS), SHAPE(count, found.count, p->n),
                    found.vectors);
        double *time =
            record_new(findings, fact_path(FACT_VECTOR_TIMES), ENTRY_REALS, SHAPE(count));
        for (size_t i = 0; time && i < count; i++)
            time[i] = (double)(found.margin + i) * p->duration;
        record_integer(findings, fact_path(FACT_VECTORS_SHORTENED), count <= segments);
        if (found.angles)
            record_angles(&found, findings);
        else
            record_text(findings, fact_path(FACT_WHY_NO_ANGLES), found.why_no_angles);
    }
    return status;
}

size_t exponent_segments(const Question *q) {
    return segments_in(&q->attractor->propagator, q->config->settings.lyapunov.horizon,
                       LYAPUNOV_SEGMENTS);
}

static mss_status find_exponents(const Question *q, Estimator *shadowing, Record *findings,
                                 Record *found, Error *error) {
    (void)shadowing;
    const Settings *s = &q->config->settings;
    size_t segments = exponent_segments(q);
    if (segments > MAX_LYAPUNOV_SEGMENTS)
        return BLAME(q->config, "lyapunov.horizon", error,
                     "this makes %.3g segments, and the limit is %.0g; use a shorter time",
                     s->lyapunov.horizon / q->attractor->propagator.duration,
                     (double)MAX_LYAPUNOV_SEGMENTS);
    LyapunovSpectrum spectrum = {0};
    Replicas replicas;
    mss_status status = open_replicas(q, &exponents_analysis, findings, &replicas, error);
    if (status == MSS_OK)
        status = lyapunov_spectrum(&replicas, s->lyapunov.count, segments, &spectrum, error);
    if (status == MSS_OK) {
        record_estimates(found, fact_path(FACT_EXPONENTS), fact_path(FACT_EXPONENT_ERRORS),
                         SHAPE(spectrum.count), spectrum.exponents);
        record_integer(found, fact_path(FACT_POSITIVE), spectrum.positive);
        record_real(found, fact_path(FACT_KAPLAN_YORKE), spectrum.dimension);
        record_real(found, fact_path(FACT_EXPONENT_HORIZON),
                    (double)segments * q->attractor->propagator.duration);
    }
    if (status == MSS_OK && s->lyapunov.vectors)
        status = find_vectors(q, &replicas, &spectrum, segments, found, error);
    replicas_free(&replicas);
    return status;
}

const Analysis exponents_analysis = {EXPONENTS_PROGRESS, GROUP_LYAPUNOV, AFFECTS_PHYSICS,
                                     find_exponents};

/* ---- The paper's spectra. */

static mss_status find_spectrum(const Question *q, Estimator *shadowing, Record *findings,
                                Record *found, Error *error) {
    const struct Shooting *system;
    double gamma;
    TRY(shadowing_system(shadowing, &system, &gamma, error));
    size_t limit = q->config->settings.spectrum.dense_limit;
    double size = (double)system->base.segments->count * (double)q->attractor->propagator.n;
    double needed = 8 * size * (size <= (double)limit ? 9 * size : 2 * MOST_LANCZOS_STEPS);
    if (needed > q->resources.memory)
        return FAIL(error, MSS_FAILED,
                    "the spectrum needs about %.0f MB of memory, and %s leaves %.0f MB; lower "
                    "spectrum.dense_limit or time.horizon",
                    needed / 1e6, q->resources.memory_from, q->resources.memory / 1e6);
    return analyse_spectrum(system, gamma, limit, findings, GROUP_SPECTRUM WORK_GROUP, found,
                            error);
}

const Analysis spectrum_analysis = {SPECTRUM_PROGRESS, GROUP_SPECTRUM,
                                    RESULT_CHANGES | AFFECTS_STUDY, find_spectrum};

/* ---- The ordinary tangent. */

static mss_status record_windows(const Question *q, const Replicas *replicas, Estimate *means,
                                 Record *found, Error *error) {
    Shape shape =
        SHAPE(WINDOW_LENGTHS, q->selection->objective_count, q->selection->parameter_count);
    double *lengths =
        record_new(found, fact_path(FACT_WINDOW_LENGTH), ENTRY_REALS, SHAPE(WINDOW_LENGTHS));
    double *magnitudes = record_new(found, fact_path(FACT_WINDOW_MAGNITUDE), ENTRY_REALS, shape);
    if (!means || !lengths || !magnitudes) return OUT_OF_MEMORY(error);
    for (int k = 0; k < WINDOW_LENGTHS; k++)
        lengths[k] = ldexp(q->attractor->propagator.duration, k);
    TRY(window_sensitivities(replicas, q->selection, means, magnitudes, error));
    record_estimates(found, fact_path(FACT_WINDOW_MEAN), fact_path(FACT_WINDOW_ERROR), shape,
                     means);
    return MSS_OK;
}

static mss_status find_windows(const Question *q, Estimator *shadowing, Record *findings,
                               Record *found, Error *error) {
    (void)shadowing;
    Replicas replicas;
    Estimate *means = new_array(q->selection->objective_count * q->selection->parameter_count,
                                WINDOW_LENGTHS * sizeof *means);
    mss_status status = open_replicas(q, &windows_analysis, findings, &replicas, error);
    if (status == MSS_OK) status = record_windows(q, &replicas, means, found, error);
    free(means);
    replicas_free(&replicas);
    return status;
}

const Analysis windows_analysis = {"windows", GROUP_WINDOWS, RESULT_CHANGES | AFFECTS_STUDY,
                                   find_windows};
