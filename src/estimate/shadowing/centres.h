/* Measures the averages that statistics are functions of: see equations/averages.h. */
#ifndef MSS_ESTIMATE_SHADOWING_CENTRES_H
#define MSS_ESTIMATE_SHADOWING_CENTRES_H

#include "base/work.h"
#include "estimate/centres.h"
#include "estimate/shadowing/poles.h"
#include "estimate/shadowing/segments/segments.h"

/* Sets the centres among `parameters`, which are the segments' own, to the averages over the whole
 * trajectory. footings has one for each of the user's objectives. It may pause, goes on from the
 * work, and leaves no group stepped. */
mss_status centre_on_segments(Segments *segments, const Averages *averages, Work *work,
                              double *parameters, double *definedness, Error *error);

#endif
