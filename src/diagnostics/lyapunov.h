/* Lyapunov exponents by repeated QR factorisation, along a batch of replicas. */
#ifndef MSS_DIAGNOSTICS_LYAPUNOV_H
#define MSS_DIAGNOSTICS_LYAPUNOV_H

#include "attractor/replicas.h"
#include "estimate/uncertainty.h"
#include "propagator/propagator.h"

/* The tangents are aligned over so many segments, at least twice. */
enum { ALIGNING_SEGMENTS = 40 };

enum { MAX_LYAPUNOV_SEGMENTS = 1000000000 };
enum { FEWEST_EXPONENTS = 8 }; /* unless lyapunov.count asks for fewer */

typedef struct {
    size_t count;
    Estimate *exponents; /* (count) whose errors are those of the sampling and of the step */
    double resolution;   /* a neutral direction can show an exponent up to this */
    size_t positive;     /* clearly so, apart from those of the neutral directions */
    size_t neutral;      /* exponents of the known neutral directions */
    double dimension;    /* Kaplan-Yorke; NaN if the exponents do not reach a negative sum */
} LyapunovSpectrum;

/* A count of 0 asks for as many exponents as the dimension needs. May pause, and goes on from the
 * replicas' work, which also holds the exponents. */
mss_status lyapunov_spectrum(const Replicas *replicas, size_t count, size_t segments,
                             LyapunovSpectrum *spectrum, Error *error);

/* For a system of n variables, beside its clocks. */
double kaplan_yorke(const LyapunovSpectrum *spectrum, size_t n);

/* ---- covariant.c */

/* Adds the covariant vectors over so many segments to the findings, or over as many as fit into
 * `memory` bytes. May pause, and goes on from the replicas' work. */
mss_status covariant_vectors(const Replicas *replicas, const LyapunovSpectrum *spectrum,
                             size_t segments, double memory, Record *findings, Error *error);

/* ---- leg.c: a leg is the piece of trajectory from one factorisation of its tangents to the next.
 */

typedef struct {
    size_t count, tangent_count; /* at most BATCH_SIZE states, and the tangents of each */
    double *states, *ends;       /* (count, N); the second is scratch */
    double *tangents;            /* (count, tangent_count, N) */
    double *twins;               /* more of the same, which take twice the steps; or NULL */
} TangentBatch;

/* Carries the batch across, in finer steps than the leg's own where it must. steps gets those of
 * the tangents, and may be NULL. A leg that cannot be refined has no twins. */
mss_status cross_leg(const Propagator *leg, TangentBatch batch, size_t *steps, Error *error);

/* A stepper, a map and adaptive steps leave nothing to refine. */
static inline bool has_step_choice(const Propagator *p) {
    return can_refine(p) && p->tolerance == 0;
}

#endif
