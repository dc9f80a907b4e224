/* What a command finds beside the slopes. Each analysis has its own group among the findings. */
#ifndef MSS_DIAGNOSTICS_ANALYSES_H
#define MSS_DIAGNOSTICS_ANALYSES_H

#include "attractor/replicas.h"
#include "estimate/estimator.h"

typedef struct {
    const char *label; /* in reports of progress */
    const char *group;
    unsigned stale_after; /* the AFFECTS_ flags that outdate it */

    /* Adds its results to `found`, and keeps its unfinished work in that group of `findings`. */
    mss_status (*compute)(const Question *question, Estimator *shadowing, Record *findings,
                          Record *found, Error *error);
} Analysis;

/* Only the spectrum needs shadowing, with its answer. */
extern const Analysis exponents_analysis, spectrum_analysis, windows_analysis;

/* On a settled attractor. Earlier findings stay until the new ones are whole. May pause. */
mss_status analyse(const Analysis *analysis, const Question *question, Estimator *shadowing,
                   Record *findings, Error *error);

/* Those of an analysis, with their work in its group. Free them also after a failure. */
mss_status open_replicas(const Question *question, const Analysis *analysis, Record *findings,
                         Replicas *replicas, Error *error);

/* The segments that the exponents are averaged over. */
size_t exponent_segments(const Question *question);

#endif
