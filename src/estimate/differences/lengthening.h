/* What to do about replicas that have not settled: make longer ones, or say what is left. */
#ifndef MSS_ESTIMATE_DIFFERENCES_LENGTHENING_H
#define MSS_ESTIMATE_DIFFERENCES_LENGTHENING_H

#include "estimate/differences/settling.h"

/* Sets probes->lengthening and probes->later, which live in this group of the record, and gives the
 * replicas the steps that those ask for. */
mss_status lengthening_open(Probes *probes, Replicas *replicas, Record *record, const char *group,
                            Error *error);

/* What the replicas have come to. */
typedef struct {
    Unrest unrest;
    const double *states; /* the central ones, or NULL */
    bool regular;         /* those have been seen to be so */
    bool restless;        /* the unrest may still end */
} Outlook;

bool outlook_is_due(const Probes *probes);
mss_status find_outlook(const Probes *probes, Outlook *outlook, Error *error);

/* Plans a design to take the place of this one, if that is needed and there is time for it. */
mss_status lengthen(Probes *probes, const Outlook *outlook, bool *planned, Error *error);

mss_status warn_of_unrest(const Probes *probes, const Outlook *outlook, bool patient, Row row,
                          Error *error);

#endif
