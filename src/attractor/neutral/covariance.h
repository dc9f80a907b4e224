/* Tests a direction that should be neutral against the tangent of some segments. */
#ifndef MSS_ATTRACTOR_NEUTRAL_COVARIANCE_H
#define MSS_ATTRACTOR_NEUTRAL_COVARIANCE_H

#include "attractor/neutral/neutrals.h"

/* SAMPLE_COUNT segments, which are linearised only once a test needs them.  */
typedef struct {
    const Propagator *p; /* with fixed steps */
    double *states;
    const Neutrals *neutrals;
    Linearised *group;
} Testbed;

/* From 1 to SAMPLE_COUNT states. testbed_free is safe after a failure, and on a zeroed one. */
mss_status testbed_init(Testbed *bed, const Neutrals *neutrals, const Propagator *p, size_t count,
                        const double *states, Error *error);
void testbed_free(Testbed *bed);

/* A forcing may come and go. So in a timed model, this moves each state to the time at which it is
 * strongest within one part of the span. */
typedef enum { SINCE_THE_START, WITHIN_THE_HORIZON } TimeSpan;
mss_status testbed_visit(Testbed *bed, TimeSpan span, Error *error);

typedef struct {
    double defect;    /* how far the tangent misses it at the ends, as a share of its length */
    double size;      /* its typical length */
    double new_share; /* of that length, outside the neutral directions so far */
} SymmetryTest;

mss_status test_symmetry(Testbed *bed, Symmetry symmetry, SymmetryTest *test, Error *error);

/* *defect is the same for the adjoint and the quantity's gradient. changes (P) is how far each
 * parameter misses its level, beside what it does along a direction at random. */
mss_status test_conserved(Testbed *bed, ConservedQuantity held, double *defect, double *changes,
                          Error *error);

#endif
