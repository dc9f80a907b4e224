/* The arrays under [data]: read from their files, and kept under /data in the result. */
#ifndef MSS_JOB_STORED_DATA_H
#define MSS_JOB_STORED_DATA_H

#include "job/job.h"

/* Fills job->config.arrays, which the caller frees, also after a failure. A job that was loaded
 * from a result takes them from there, as does one that continues a result whose file is gone. */
mss_status data_load(mss_job *job, const Control *control, Error *error);

void data_save(const DataArrays *arrays, Record *record);

/* Whether the two hold the same names with the same arrays. */
bool same_data(const Record *a, const Record *b);

/* Whether both records have this entry, with equal contents. */
bool same_entry(const Record *a, const Record *b, const char *path);

#endif
