#include "diagnostics/analyses.h"

#include "base/outputs.h"
#include "diagnostics/lyapunov.h"

mss_status analyse(const Analysis *analysis, const Question *question, Estimator *shadowing,
                   Record *findings, Error *error) {
    SCOPED_BY(record_free) Record found = {0};
    stage_begin(question->clock, analysis->label, 0, 1);
    mss_status status = analysis->compute(question, shadowing, findings, &found, error);
    stage_end(question->clock);
    TRY(status);
    record_remove(findings, analysis->group);
    record_absorb(findings, "/", &found);
    return findings->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

mss_status open_replicas(const Question *q, const Analysis *analysis, Record *findings,
                         Replicas *replicas, Error *error) {
    return replicas_init(replicas, q->attractor, q->config->settings.time.seed, findings,
                         path_in(analysis->group, WORK_GROUP).text, error);
}

/* ---- Lyapunov exponents and vectors. */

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
    SCOPED_BY(replicas_free) Replicas replicas = {0};
    TRY(open_replicas(q, &exponents_analysis, findings, &replicas, error));
    TRY(lyapunov_spectrum(&replicas, s->lyapunov.count, segments, &spectrum, error));
    record_estimates(found, fact_path(FACT_EXPONENTS), fact_path(FACT_EXPONENT_ERRORS),
                     SHAPE(spectrum.count), spectrum.exponents);
    record_integer(found, fact_path(FACT_POSITIVE), spectrum.positive);
    record_real(found, fact_path(FACT_KAPLAN_YORKE), spectrum.dimension);
    record_real(found, fact_path(FACT_EXPONENT_HORIZON),
                (double)segments * q->attractor->propagator.duration);
    if (!s->lyapunov.vectors) return MSS_OK;
    return covariant_vectors(&replicas, &spectrum, segments, q->resources.memory, found, error);
}

const Analysis exponents_analysis = {EXPONENTS_PROGRESS, GROUP_LYAPUNOV, AFFECTS_PHYSICS,
                                     find_exponents};
