/* A job's file, which is written without destroying an older one. */
#ifndef MSS_JOB_DESTINATION_H
#define MSS_JOB_DESTINATION_H

#include "job/fate.h"
#include "job/job.h"
#include "store/store.h"

typedef struct {
    mss_job *job;
    OutputFile *output;           /* NULL if the job has no file, or may not write it */
    bool read_only;               /* the file can be shown if it has its answer; */
    Error refusal;                /* otherwise the run fails with this */
    FileFacts facts;              /* those of the file, and `news`, are kept up to date here */
    TextList older_files;         /* the files whose user's additions the next write keeps */
    double seconds, last_seconds; /* spent writing, in all and the last time */
} Destination;

/* Claims the output, so that an unwritable or busy one is found before any computing. With
 * `may_show`, such a file that the job continues becomes read_only instead. */
mss_status destination_open(Destination *destination, mss_job *job, bool may_show, Error *error);
void destination_close(Destination *destination);

/* Has the next write keep what a user added to this file. Later writes keep it from the output. */
void destination_inherit(Destination *destination, const char *path);

Fate destination_fate(const Destination *destination, Occasion occasion, Reach run_reach);

/* Does with the record of a run that has got this far what the fate says. */
mss_status destination_write(Destination *destination, Fate fate, Reach run_reach,
                             const Record *record, Error *error);

#endif
