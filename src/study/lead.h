/* The survey and spin-up of a run that only leads an analysis of a study onto the attractor. */
#ifndef MSS_STUDY_LEAD_H
#define MSS_STUDY_LEAD_H

#include "run/run.h"

/* Copies them into a group of the record, as far as they have got. */
void lead_save(const Run *run, const char *group, Record *record);

/* Gives a new run what these AFFECTS_ flags leave valid of them. */
mss_status lead_load(Run *run, const char *group, const Record *record, unsigned changes,
                     Error *error);

#endif
