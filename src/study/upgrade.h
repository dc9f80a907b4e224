/* The one place that knows the files of earlier releases. All other code reads today's layout. */
#ifndef MSS_STUDY_UPGRADE_H
#define MSS_STUDY_UPGRADE_H

#include "base/work.h"
#include "study/problem.h"

/* Marks a record as having today's layout. */
void mark_layout(Record *record);

/* Gives the record of an earlier release today's layout. Its results and trajectories stay, and
 * some unfinished work goes. Without a problem, only the rows of a study are fit to be read. */
mss_status upgrade_record(Record *record, const Problem *problem, Reuse *reuse, Error *error);

#endif
