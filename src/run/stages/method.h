/* The stages that the method computes. */
#ifndef MSS_RUN_STAGES_METHOD_H
#define MSS_RUN_STAGES_METHOD_H

#include "run/run.h"

mss_status pilot_compute(Run *run, Error *error);
void pilot_save(const Run *run, Record *record);
mss_status pilot_load(Run *run, Reuse *reuse, Progress *progress);

mss_status linearisation_compute(Run *run, Error *error);
void linearisation_save(const Run *run, Record *record);
mss_status linearisation_load(Run *run, Reuse *reuse, Progress *progress);

mss_status preconditioner_compute(Run *run, Error *error);
void preconditioner_save(const Run *run, Record *record);
mss_status preconditioner_load(Run *run, Reuse *reuse, Progress *progress);

mss_status solve_begin(Run *run, Error *error);
mss_status solve_compute(Run *run, Error *error);
void solve_save(const Run *run, Record *record);
mss_status solve_load(Run *run, Reuse *reuse, Progress *progress);

mss_status answer_stage_compute(Run *run, Error *error);

#endif
