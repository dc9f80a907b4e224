/* What happens to the file at the output path. Nothing else decides whether work is lost. */
#ifndef MSS_JOB_FATE_H
#define MSS_JOB_FATE_H

#include "estimate/estimator.h"

typedef enum {
    NO_FILE,
    TAKEN_OVER, /* the run goes on from it, and has all its work that cannot be had again cheaply */
    OTHER_WORK  /* it was not read, or holds something that the run has not taken over */
} OldFile;

typedef enum {
    AT_CHECKPOINT,
    ON_COMPLETION,   /* or as far as solver.max_iterations allows */
    ON_INTERRUPTION, /* by a signal or the wall time */
    ON_FAILURE,
    ON_REFUSAL /* of the config */
} Occasion;

/* A file that was not read counts as REACHED_LITTLE, and one whose answer the run cannot use as it
 * is as REACHED_SOLVE. */
typedef struct {
    Occasion occasion;
    OldFile file;
    Reach file_reach, run_reach;
    bool news;   /* the run has another config than the file, or new findings */
    bool forced; /* the user allows the file to be overwritten */
} FileFacts;

typedef enum { LEAVE_FILE, WRITE_FILE, MOVE_ASIDE_AND_WRITE } Fate;

Fate file_fate(FileFacts facts);

/* Only the writing shows whether all that a user added to the file could be carried over. */
Fate fate_with_additions(Fate fate, bool loses_additions);

/* Whether the findings in this group of `later` say less than those of `earlier` in any way: some
 * are missing, they rest on less time, or their errors are larger. */
bool loses_findings(const Record *earlier, const Record *later, const char *group);

#endif
