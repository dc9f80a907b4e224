/* The stage that makes the start, finds the segment and settles the times. */
#ifndef MSS_RUN_STAGES_SURVEY_H
#define MSS_RUN_STAGES_SURVEY_H

#include "run/run.h"

mss_status survey_compute(Run *run, Error *error);
void survey_save(const Run *run, Record *record);
mss_status survey_load(Run *run, Reuse *reuse, Progress *progress);

/* Passes on the status of work that sets out from the initial state. */
mss_status from_start(const Run *run, mss_status status, Error *error);

#endif
