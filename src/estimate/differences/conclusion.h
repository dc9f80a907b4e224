/* What the probes say of each objective and parameter. */
#ifndef MSS_ESTIMATE_DIFFERENCES_CONCLUSION_H
#define MSS_ESTIMATE_DIFFERENCES_CONCLUSION_H

#include "estimate/differences/probes.h"

/* Fills point 0 of the evidence. Adds /horizon, /trajectories and /directions/... to the details.
 */
void conclude_check(const Probes *probes, Evidence *evidence, Record *details);

#endif
