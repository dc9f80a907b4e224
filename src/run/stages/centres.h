/* The stage that measures the averages inside statistics. Without any, it has nothing to do. */
#ifndef MSS_RUN_STAGES_CENTRES_H
#define MSS_RUN_STAGES_CENTRES_H

#include "run/run.h"

/* Gives the run's segments parameters of their own, with room for the centres. */
mss_status open_centres(Run *run, Error *error);

mss_status centres_compute(Run *run, Error *error);
void centres_save(const Run *run, Record *record);
mss_status centres_load(Run *run, Reuse *reuse, Progress *progress);

/* These speak of the selected statistics that have no value, and of those that hardly have one. */
mss_status require_defined_statistics(const Run *run, Error *error);
void warn_of_statistics(const Run *run, TextList *warnings);

#endif
