/* The trajectory between its junctions, for plots. Each segment is integrated again from its own
 * junction, so the sample never strays from the stored trajectory. */
#ifndef MSS_ESTIMATE_SHADOWING_FINE_SAMPLE_H
#define MSS_ESTIMATE_SHADOWING_FINE_SAMPLE_H

#include "estimate/shadowing/segments/segments.h"

typedef struct {
    size_t segments; /* from the first one on; 0 for no sample */
    size_t pieces;   /* of each segment */
} SamplePlan;

/* `every` and `length` are times, or NaN for a small sample. p has the length of a segment. */
SamplePlan plan_fine_sample(const Propagator *p, size_t segment_count, double every, double length);
double fine_sample_bytes(SamplePlan plan, const Propagator *p);

typedef struct {
    SamplePlan plan;
    size_t done;        /* segments */
    double *states;     /* (segments * pieces + 1, N) */
    double *objectives; /* (segments * pieces, objective_count): the mean over each piece */
    size_t objective_count;
} FineSample;

/* Keeps the first objective_count of the model's. fine_sample_free is safe after a failure. */
mss_status fine_sample_init(FineSample *sample, SamplePlan plan, size_t n, size_t objective_count,
                            Error *error);
void fine_sample_free(FineSample *sample);

/* Goes on from `done`, which is the start of a group or the end. The groups must be stepped. */
mss_status fine_sample_compute(FineSample *sample, const Segments *segments, Error *error);

#endif
