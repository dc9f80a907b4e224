/* One record from those of all ranks, whose large arrays stay where they are until they are read.
 */
#ifndef MSS_BASE_COLLECT_H
#define MSS_BASE_COLLECT_H

#include "base/ranks.h"
#include "base/record.h"

typedef mss_status RecordUser(void *context, const Record *whole, Error *error);

/* A meeting, in which the leader calls `use` and the others serve it. Their records are alike but
 * for the entries that are spread over the segments of `split`, and those under the prefix `own`,
 * of which each rank has its own. Ends with ranks_settle at IN_STAGE. */
mss_status use_whole_record(Ranks ranks, Split split, const Record *record, const char *own,
                            RecordUser *use, void *context, Error *error);

#endif
