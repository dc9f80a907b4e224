/* The stage that chooses the time step and opens the method. It saves each group's steps too. */
#ifndef MSS_RUN_STAGES_STEP_H
#define MSS_RUN_STAGES_STEP_H

#include "run/run.h"

mss_status step_compute(Run *run, Error *error);
void step_save(const Run *run, Record *record);
mss_status step_load(Run *run, Reuse *reuse, Progress *progress);

#endif
