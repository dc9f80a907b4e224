/* A problem as entries of a record, and how it differs from a stored one. */
#ifndef MSS_STUDY_PROBLEM_RECORD_H
#define MSS_STUDY_PROBLEM_RECORD_H

#include "study/problem.h"

/* Adds /config, /model and the names of the selected parameters and objectives. */
void problem_save(const Problem *problem, Record *record);

/* The AFFECTS_ flags of all that differs from the problem in a file. */
mss_status problem_changes(const Problem *problem, const Record *record, unsigned *changes,
                           Error *error);

/* Adds a file's /config to a config. */
mss_status read_stored_config(const Record *record, Config *config, Error *error);

#endif
