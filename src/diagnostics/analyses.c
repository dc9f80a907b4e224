#include "diagnostics/analyses.h"

#include "attractor/orbit/orbit.h"
#include "base/linalg.h"
#include "base/outputs.h"
#include "diagnostics/lyapunov.h"
#include <gsl/gsl_sort_double.h>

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

/* ---- The exponents of a small cycle, from one period. Tangents would have to resolve its fastest
 * decay for many periods, which takes minutes if it is stiff. */

/* logarithms (size) of the multipliers' moduli, ascending. The borders have those of 0. */
static mss_status find_multipliers(Closure *c, double *logarithms, Error *error) {
    size_t size = c->equations->size;
    SCOPED double *matrix = new_zeros(size, size), *imaginary = new_doubles(size, 1);
    if (!matrix || !imaginary) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < size; i++) matrix[i * size + i] = 1;
    TRY(closure_product(c, c, false, size, matrix, error));
    TRY(general_eigen(size, matrix, logarithms, imaginary, NULL, error));
    for (size_t i = 0; i < size; i++) logarithms[i] = log(hypot(1 + logarithms[i], imaginary[i]));
    gsl_sort(logarithms, 1, size);
    return MSS_OK;
}

/* The integral of the divergence of f over the period, by Gauss's rule in each step. It is the sum
 * of all those logarithms. */
static mss_status find_contraction(const Closure *c, double *sum, Error *error) {
    enum { NODES = 4 };
    static const double GAUSS[NODES][2] = {{0.0694318442029737, 0.1739274225687269},
                                           {0.3300094782075719, 0.3260725774312731},
                                           {0.6699905217924281, 0.3260725774312731},
                                           {0.9305681557970263, 0.1739274225687269}};
    size_t n = c->fixed.n;
    SCOPED_BY(solver_free) Solver s = {0};
    SCOPED_BY(jacobian_free) Jacobian jacobian = {0};
    SCOPED double *u = new_doubles(n, 1), *slopes = new_doubles(n, n);
    if (!u || !slopes) return OUT_OF_MEMORY(error);
    TRY(jacobian_init(&jacobian, c->fixed.dynamics, error));
    TRY(solver_init(&s, &c->fixed, c->guess.tolerance, false, error));
    TRY(solver_start(&s, c->guess.state, 0, error));
    *sum = 0;
    double left = c->guess.period;
    while (left > 0) {
        TRY(solver_step(&s, left, error));
        left -= s.taken;
        for (size_t k = 0; k < NODES; k++) {
            TRY(solver_state_within(&s, GAUSS[k][0], u, error));
            jacobian_move(&jacobian, u);
            jacobian_fill(&jacobian, n, slopes);
            for (size_t i = 0; i < c->equations->size; i++)
                *sum += GAUSS[k][1] * s.taken * slopes[i * n + i];
        }
    }
    return MSS_OK;
}

static bool has_multipliers(const Orbit *orbit) {
    const Closure *fine = &orbit->closures[FINE];
    const Propagator *p = &orbit->equations.p;
    return is_found(orbit) && orbit->kind != MOTION_STEADY && fine->matrix && !p->discrete &&
           !p->dynamics.switches.count && max_abs(orbit->equations.size, fine->frozen) == 0;
}

/* A multiplier counts if the two levels agree on it, and the divergence gives the last one. This
 * leaves the spectrum empty if more of them are lost in rounding than that makes up for. */
static mss_status cycle_exponents(Orbit *orbit, size_t count, LyapunovSpectrum *spectrum,
                                  Error *error) {
    static const double AGREEMENT = 1e-4, SMALLEST = 1e-6;
    size_t size = orbit->equations.size, known = orbit->closures[FINE].border_count;
    Estimate *exponents = spectrum->exponents;
    double logarithms[ORBIT_LEVELS][DENSE_CYCLE], rests[ORBIT_LEVELS], period = orbit->guess.period;
    for (OrbitLevel level = 0; level < ORBIT_LEVELS; level++) {
        TRY(find_multipliers(&orbit->closures[level], logarithms[level], error));
        TRY(find_contraction(&orbit->closures[level], &rests[level], error));
    }
    for (size_t k = size - 1; known < size; k--) {
        bool last = known == size - 1;
        double fine = last ? rests[FINE] : logarithms[FINE][k],
               coarse = last ? rests[COARSE] : logarithms[COARSE][k];
        if (!(fabs(fine - coarse) < AGREEMENT * fabs(fine)) || (!last && fine < log(SMALLEST)))
            break;
        rests[FINE] -= fine, rests[COARSE] -= coarse;
        exponents[known++] =
            (Estimate){fine / period,
                       (fabs(fine - coarse) + orbit->closures[COARSE].guess.tolerance) / period};
    }
    if (known < count) return MSS_OK;
    *spectrum = (LyapunovSpectrum){count, exponents, .neutral = orbit->closures[FINE].border_count};
    spectrum->dimension = kaplan_yorke(spectrum, size);
    return MSS_OK;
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
    Estimate of_cycle[DENSE_CYCLE] = {0};
    LyapunovSpectrum spectrum = {.exponents = of_cycle};
    bool on_orbit = isnan(s->lyapunov.horizon) && q->attractor->orbit_status == ORBIT_FOUND;
    if (on_orbit) TRY(attractor_search(q->attractor, error));
    Orbit *orbit = q->attractor->orbit;
    if (on_orbit && has_multipliers(orbit))
        TRY(cycle_exponents(orbit,
                            size_min(s->lyapunov.count ? s->lyapunov.count : FEWEST_EXPONENTS,
                                     orbit->equations.size),
                            &spectrum, error));
    double horizon =
        spectrum.count ? orbit->guess.period : (double)segments * q->attractor->propagator.duration;
    SCOPED_BY(replicas_free) Replicas replicas = {0};
    if (!spectrum.count || s->lyapunov.vectors)
        TRY(open_replicas(q, &exponents_analysis, findings, &replicas, error));
    if (!spectrum.count)
        TRY(lyapunov_spectrum(&replicas, s->lyapunov.count, segments, &spectrum, error));
    record_estimates(found, fact_path(FACT_EXPONENTS), fact_path(FACT_EXPONENT_ERRORS),
                     SHAPE(spectrum.count), spectrum.exponents);
    record_integer(found, fact_path(FACT_POSITIVE), spectrum.positive);
    record_real(found, fact_path(FACT_KAPLAN_YORKE), spectrum.dimension);
    record_real(found, fact_path(FACT_EXPONENT_HORIZON), horizon);
    if (!s->lyapunov.vectors) return MSS_OK;
    return covariant_vectors(&replicas, &spectrum, segments, q->resources.memory, found, error);
}

const Analysis exponents_analysis = {EXPONENTS_PROGRESS, GROUP_LYAPUNOV, AFFECTS_PHYSICS,
                                     find_exponents};
