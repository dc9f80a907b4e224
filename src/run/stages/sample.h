/* The stage of the fine sample. */
#ifndef MSS_RUN_STAGES_SAMPLE_H
#define MSS_RUN_STAGES_SAMPLE_H

#include "run/run.h"

/* What the config asks for, once the survey has settled the segments. */
SamplePlan wanted_sample(const Run *run);
mss_status require_sample_room(const Run *run, Error *error);

/* For a study, which has no sample. */
mss_status refuse_sample_keys(const Config *config, Error *error);

mss_status sample_begin(Run *run, Error *error);
mss_status sample_compute(Run *run, Error *error);
void sample_save(const Run *run, Record *record);
mss_status sample_load(Run *run, Reuse *reuse, Progress *progress);

#endif
