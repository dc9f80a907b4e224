/* Whether the statistics have settled: the replicas must agree with each other, and their early
 * halves with their late ones, in the objectives and in the slow variables. */
#ifndef MSS_ESTIMATE_DIFFERENCES_SETTLING_H
#define MSS_ESTIMATE_DIFFERENCES_SETTLING_H

#include "estimate/differences/probes.h"

/* In the order in which they are told. */
typedef enum { NO_UNREST, REPLICAS_APART, STILL_MOVING } UnrestKind;

typedef struct {
    UnrestKind kind;
    char name[80];      /* of a variable or an objective that shows it */
    bool in_objectives; /* one of them shows it, or the other kind */
    double fold;        /* the segments in which the slowest drift falls by e, or 0 */
    bool foreseen;      /* that fall stands out of its noise, so the end of the drift can be told */
    bool leaks;         /* the steps in time are too long for replicas of this length */
    double age;         /* the most segments of a batch */
} Unrest;

mss_status find_unrest(const Probes *probes, Unrest *unrest, Error *error);

/* Makes the means of all later assessments allow for it. */
void accept_unrest(Probes *probes, const Unrest *unrest);

/* level_means of selected objective j, with that allowance. */
bool settled_means(const Probes *probes, size_t level, size_t j, PlaceMean *means);

/* The states (width, N) of the oldest batch at the run's own parameters; NULL if there is none. */
const double *central_states(const Probes *probes);

/* ---- lengthening.c: replicas that have not settled get longer ones, or what is left is told. */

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
