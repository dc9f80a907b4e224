/* The table of stages. */
#ifndef MSS_RUN_STAGES_H
#define MSS_RUN_STAGES_H

#include "run/run.h"

typedef struct {
    const char *name;     /* in reports of progress */
    Stage after;          /* must be done first, and is what its stored work rests on */
    unsigned stale_after; /* the AFFECTS_ flags that outdate it, beyond those of `after` */
    bool saves_part;      /* it is saved while under way, and not only when done */

    /* `begin` is called once, before `compute`, which is called again after each pause. */
    mss_status (*begin)(Run *run, Error *error);
    mss_status (*compute)(Run *run, Error *error);
    void (*save)(const Run *run, Record *record);
    mss_status (*load)(Run *run, Reuse *reuse, Progress *progress);

    /* An analysis leaves its findings in this group of the file instead. They outlive the stages
     * that they came from, so its stale_after is complete in itself. */
    const char *findings;
} StageType;

/* A row leaves out the functions that it does not need, all but `compute`. */
extern const StageType STAGES[STAGE_COUNT];

#endif
