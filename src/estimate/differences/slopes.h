/* From the probes' means to slopes, and to how far they depend on the step. */
#ifndef MSS_ESTIMATE_DIFFERENCES_SLOPES_H
#define MSS_ESTIMATE_DIFFERENCES_SLOPES_H

#include "estimate/differences/probes.h"
#include "estimate/table.h"

/* Central differences at several levels, the largest first. */
typedef struct {
    size_t count;
    Estimate at[LEVELS];
} Quotients;

/* At the levels that are not lost, by a unit of the parameter or of the direction's first move. */
Quotients quotients_of(const Probes *probes, ProbeTime span, size_t column, size_t j);

/* Whether two of them differ by over this share of the larger, and by over so many errors. */
bool quotients_differ(const Quotients *quotients, double share, double errors);

/* The quotients scatter about the true slope by their noise, and by a spread that is estimated from
 * them. A rough slope is the one over the largest step. `errors` is as for quotients_differ. */
Slope pool_quotients(const Quotients *quotients, double errors);

/* Whether a column has any level left, and any time to average over. */
bool has_slopes(const Probes *probes, size_t column);

/* The same from the probes, with a drift since the pilot counted in the spread. */
Slope slope_of(const Probes *probes, size_t column, size_t j);

/* The mean where a column's parameter is moved to one side, whatever the others do. */
Estimate side_mean(const Probes *probes, ProbeTime span, size_t column, size_t side, size_t level,
                   size_t j);

/* Fills an empty row. Adds /horizon, /trajectories and /directions/... to the details. */
void conclude_check(const Probes *probes, Row found, Record *details);

/* For a check that has found nothing else. */
void set_outcomes(Row found, Outcome outcome);

#endif
