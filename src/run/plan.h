/* From the config's keys to the times and the method of a run. */
#ifndef MSS_RUN_PLAN_H
#define MSS_RUN_PLAN_H

#include "estimate/shadowing/segments/method.h"
#include "run/problem.h"

enum { MAX_SEGMENTS = 10000000 };

typedef struct {
    double segment, spinup;
    size_t segment_count; /* K */
} Times;

/* natural_segment is the attractor's, if time.segment is auto. */
mss_status plan_times(const Config *config, const Propagator *p, double natural_segment,
                      Times *times, Error *error);

/* Those of time.horizon = auto. */
size_t usual_segments(const Propagator *p);

/* The whole segments nearest to a time, or if_auto for NaN. */
size_t segments_in(const Propagator *p, double horizon, size_t if_auto);

/* The problem at these parameters, without fixed steps. */
Propagator plan_propagator(const Problem *problem, const double *parameters,
                           const Control *control);

/* For a Request. A plugin's call may take any time. */
double step_effort(const Model *model);

const MethodType *plan_method(const Request *request);
Ladder plan_ladder(const Problem *problem);

/* Tells which keys have been set that the method does not use. */
mss_status note_ignored_keys(const Problem *problem, const Control *control, Error *error);

/* Refuses keys that contradict each other or the model. */
mss_status check_keys(const Request *request, Error *error);

#endif
