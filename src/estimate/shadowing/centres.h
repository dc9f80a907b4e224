/* Measures the averages that statistics are functions of: see equations/averages.h. */
#ifndef MSS_ESTIMATE_SHADOWING_CENTRES_H
#define MSS_ESTIMATE_SHADOWING_CENTRES_H

#include "base/work.h"
#include "estimate/shadowing/poles.h"
#include "estimate/shadowing/segments/segments.h"

typedef struct {
    const double *values; /* (rows, columns) with all the objectives in a row */
    size_t rows, columns;
    double time; /* of each row */
} Integrals;

/* Gives all the model's parameters the centres from which the first pass starts. */
void clear_centres(const Averages *averages, double *parameters);

/* Sets the centres up to this level of nesting to their means over the integrals. */
void set_centres(const Averages *averages, size_t level, Integrals integrals, double *parameters);

/* Sets the centres among `parameters`, which are the segments' own, to the averages over the whole
 * trajectory. footings has one for each of the user's objectives. It may pause, goes on from the
 * work, and leaves no group stepped. */
mss_status centre_on_segments(Segments *segments, const Averages *averages, Work *work,
                              double *parameters, double *definedness, Error *error);

#endif
