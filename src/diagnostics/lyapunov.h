/* Lyapunov exponents by repeated QR factorisation, along a batch of replicas. */
#ifndef MSS_DIAGNOSTICS_LYAPUNOV_H
#define MSS_DIAGNOSTICS_LYAPUNOV_H

#include "attractor/replicas.h"
#include "estimate/uncertainty.h"

/* The tangents are aligned over so many segments, at least twice. */
enum { ALIGNING_SEGMENTS = 40 };

enum { MAX_LYAPUNOV_SEGMENTS = 1000000000 };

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

#endif
