/* The stage of the spin-up. It saves all the states, also those that later stages add. */
#ifndef MSS_RUN_STAGES_SPINUP_H
#define MSS_RUN_STAGES_SPINUP_H

#include "run/run.h"

mss_status spinup_begin(Run *run, Error *error);
mss_status spinup_compute(Run *run, Error *error);
void spinup_save(const Run *run, Record *record);
mss_status spinup_load(Run *run, Reuse *reuse, Progress *progress);

#endif
