/* The trajectory between its junctions, for plots. Each segment is integrated again from its own
 * junction, so the sample never strays from the stored trajectory. */
#ifndef MSS_ESTIMATE_SHADOWING_FINE_SAMPLE_H
#define MSS_ESTIMATE_SHADOWING_FINE_SAMPLE_H

#include "estimate/estimator.h"
#include "estimate/shadowing/segments/segments.h"

typedef struct {
    size_t segments; /* from the first one on; 0 for no sample */
    size_t pieces;   /* of each segment */
} SamplePlan;

/* Whether a key asks for one. */
bool wants_sample(const Question *question);

/* Refuses the keys of a sample where no trajectory is kept. */
mss_status require_sample_allowed(const Question *question, bool shadows, Error *error);

/* What the config asks for, once the attractor is surveyed. It fails if that is too large. */
mss_status plan_fine_sample(const Question *question, size_t segment_count, SamplePlan *plan,
                            Error *error);

/* Starts zeroed. Only the rank that writes the file has the arrays. */
typedef struct {
    SamplePlan plan;
    size_t done;        /* segments */
    double *states;     /* (segments * pieces + 1, N) */
    double *objectives; /* (segments * pieces, objective_count): the mean over each piece */
    size_t objective_count;
} FineSample;

/* Does nothing if it is open. fine_sample_free is safe after a failure. */
mss_status fine_sample_open(FineSample *sample, const Question *question, size_t segment_count,
                            Error *error);
void fine_sample_free(FineSample *sample);

/* Goes on from `done`, which is the start of a group or the end. The groups must be stepped. */
mss_status fine_sample_compute(FineSample *sample, const Segments *segments, Error *error);

/* An open one resumes the segments that are still wanted, and whose steps stay. */
mss_status fine_sample_declare(FineSample *sample, const Trajectory *trajectory, const Work *outer);

#endif
