/* Sensitivities without shadowing: central differences of long averages. */
#ifndef MSS_ESTIMATE_DIFFERENCES_BRUTE_FORCE_H
#define MSS_ESTIMATE_DIFFERENCES_BRUTE_FORCE_H

#include "estimate/differences/design.h"

#define PENDING_GROUP WORK_GROUP "pending/" /* what not even a patient check keeps at its end */

/* Makes the check, or goes on with it, in a group of the findings. That gets the evidence once the
 * check is whole, and has the replicas under WORK_GROUP meanwhile. A patient check keeps them, to
 * be continued. It may pause. One that cannot be made says so in its evidence, and does not fail.
 */
mss_status brute_force(const Attractor *attractor, size_t seed, const Selection *selection,
                       const CheckPlan *plan, const char *group, Record *findings, Error *error);

#endif
