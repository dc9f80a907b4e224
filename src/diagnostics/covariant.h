/* Covariant Lyapunov vectors along one trajectory, by the method of Ginelli et al. (2007), and the
 * angle between its stable and unstable subspaces. */
#ifndef MSS_DIAGNOSTICS_COVARIANT_H
#define MSS_DIAGNOSTICS_COVARIANT_H

#include "diagnostics/lyapunov.h"

typedef struct {
    size_t count;     /* vectors: one for each finite exponent */
    size_t junctions; /* those that have vectors */
    size_t margin;    /* segments before the first and after the last, for the vectors to settle */
    double *states;   /* (junctions, N) */
    double *vectors;  /* (junctions, count, N) of unit length, in the model's units */
    double *angles;   /* (junctions) in degrees, in the units of the dynamics; or NULL */
    const char *why_no_angles;
} CovariantVectors;

/* Over so many segments, or as many as fit into `memory` bytes. May pause, and goes on from the
 * replicas' work, which also holds the arrays that are found. */
mss_status covariant_vectors(const Replicas *replicas, const LyapunovSpectrum *spectrum,
                             size_t segments, double memory, CovariantVectors *found, Error *error);

#endif
