/* The ordinary tangent's derivative of averages over short windows. Its mean over many windows is
 * the ensemble estimate, and its size blows up with their length. */
#ifndef MSS_DIAGNOSTICS_WINDOWS_H
#define MSS_DIAGNOSTICS_WINDOWS_H

#include "attractor/replicas.h"
#include "estimate/selection.h"
#include "estimate/uncertainty.h"

/* The windows last 1, 2, 4, ... segments. */
enum { WINDOW_LENGTHS = 7 };

/* Both are (WINDOW_LENGTHS, J, P): the mean, and the median magnitude, over the windows. May pause,
 * and goes on from the replicas' work. */
mss_status window_sensitivities(const Replicas *replicas, const Selection *selection,
                                Estimate *means, double *magnitudes, Error *error);

#endif
