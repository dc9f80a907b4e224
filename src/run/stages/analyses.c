#include "run/stages/analyses.h"

#include <gsl/gsl_statistics_double.h>

#include "diagnostics/covariant.h"
#include "diagnostics/lanczos.h"
#include "diagnostics/lyapunov.h"
#include "diagnostics/spectrum.h"
#include "run/report.h"

enum { MAX_LYAPUNOV_SEGMENTS = 1000000000 };

/* Reorders the angles. */
static void record_angles(CovariantVectors *found, Record *findings) {
    size_t count = found->junctions, small = 0;
    record_copy(findings, "/lyapunov/angles", SHAPE(count), found->angles);
    for (size_t i = 0; i < count; i++) small += found->angles[i] < 1;
    record_real(findings, "/lyapunov/share_under_one_degree", (double)small / (double)count);
    record_real(findings, "/lyapunov/smallest_angle", gsl_stats_min(found->angles, 1, count));
    record_real(findings, "/lyapunov/median_angle", gsl_stats_median(found->angles, 1, count));
}

static mss_status find_vectors(const Run *run, const Replicas *replicas,
                               const LyapunovSpectrum *spectrum, size_t segments, Record *findings,
                               Error *error) {
    const Propagator *p = &replicas->propagator;
    CovariantVectors found;
    mss_status status = covariant_vectors(replicas, spectrum, segments,
                                          run->request.resources.memory, &found, error);
    if (status == MSS_OK) {
        size_t count = found.junctions;
        record_copy(findings, "/lyapunov/states", SHAPE(count, p->n), found.states);
        record_copy(findings, "/lyapunov/vectors", SHAPE(count, found.count, p->n), found.vectors);
        double *time = record_new(findings, "/lyapunov/time", ENTRY_REALS, SHAPE(count));
        for (size_t i = 0; time && i < count; i++)
            time[i] = (double)(found.margin + i) * p->duration;
        record_integer(findings, "/lyapunov/vectors_shortened", count <= segments);
        if (found.angles)
            record_angles(&found, findings);
        else
            record_text(findings, "/lyapunov/why_no_angles", found.why_no_angles);
    }
    return status;
}

static mss_status lyapunov(Run *run, Record *findings, Error *error) {
    const Settings *s = run->problem->settings;
    size_t segments =
        segments_in(&run->attractor.propagator, s->lyapunov.horizon, LYAPUNOV_SEGMENTS);
    if (segments > MAX_LYAPUNOV_SEGMENTS)
        return BLAME(run->problem->config, "lyapunov.horizon", error,
                     "this makes %.3g segments, and the limit is %.0g; use a shorter time",
                     s->lyapunov.horizon / run->attractor.propagator.duration,
                     (double)MAX_LYAPUNOV_SEGMENTS);
    LyapunovSpectrum spectrum = {0};
    Replicas replicas;
    mss_status status = replicas_init(&replicas, &run->attractor, s->time.seed, &run->findings,
                                      LYAPUNOV_GROUP WORK_GROUP, error);
    if (status == MSS_OK)
        status = lyapunov_spectrum(&replicas, s->lyapunov.count, segments, &spectrum, error);
    if (status == MSS_OK) {
        record_estimates(findings, "/lyapunov/exponents", "/lyapunov/standard_error",
                         SHAPE(spectrum.count), spectrum.exponents);
        record_integer(findings, "/lyapunov/positive", spectrum.positive);
        record_real(findings, "/lyapunov/kaplan_yorke", spectrum.dimension);
        record_real(findings, "/lyapunov/horizon",
                    (double)segments * run->attractor.propagator.duration);
    }
    if (status == MSS_OK && s->lyapunov.vectors)
        status = find_vectors(run, &replicas, &spectrum, segments, findings, error);
    replicas_free(&replicas);
    return status;
}

static mss_status spectrum(Run *run, Record *findings, Error *error) {
    size_t limit = run->problem->settings->spectrum.dense_limit;
    double size = (double)run->segment_count * (double)run->propagator.n;
    double needed = 8 * size * (size <= (double)limit ? 9 * size : 2 * MOST_LANCZOS_STEPS);
    if (needed > run->request.resources.memory)
        return FAIL(error, MSS_FAILED,
                    "the spectrum needs about %.0f MB of memory, and %s leaves %.0f MB; lower "
                    "spectrum.dense_limit or time.horizon",
                    needed / 1e6, run->request.resources.memory_from,
                    run->request.resources.memory / 1e6);
    return analyse_spectrum((const Shooting *)run->method, run->answer.gammas[run->answer.chosen],
                            limit, &run->findings, SPECTRUM_GROUP WORK_GROUP, findings, error);
}

/* Earlier findings stay until the new ones are whole, and the work lies beside them meanwhile. */
static mss_status renew(Run *run, const char *group,
                        mss_status (*analyse)(Run *, Record *, Error *), Error *error) {
    Record findings = {0};
    mss_status status = analyse(run, &findings, error);
    if (status == MSS_OK) {
        record_remove(&run->findings, group);
        record_absorb(&run->findings, "/", &findings);
    }
    record_free(&findings);
    return status;
}

mss_status spectrum_compute(Run *run, Error *error) {
    return renew(run, SPECTRUM_GROUP, spectrum, error);
}

mss_status lyapunov_compute(Run *run, Error *error) {
    return renew(run, LYAPUNOV_GROUP, lyapunov, error);
}
