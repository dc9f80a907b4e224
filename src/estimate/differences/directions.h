/* The slopes of one objective by very many parameters, from those along a few directions. */
#ifndef MSS_ESTIMATE_DIFFERENCES_DIRECTIONS_H
#define MSS_ESTIMATE_DIFFERENCES_DIRECTIONS_H

#include "estimate/differences/response.h"
#include "estimate/differences/thresholds.h"

typedef struct {
    const Probes *probes;
    size_t j;
    Outcome outcome;
    double factor;                /* that rescales shadowing's gradient */
    double left[MOST_DIRECTIONS]; /* of each random direction's slope, after that */
    double noise, step;           /* of any entry, by its usual step and as a multiple of it */
} Directions;

/* fits (rows) are those of selected objective j. */
Directions measure_directions(const Probes *probes, const Fit *fits, size_t j);
Slope slope_by_directions(const Directions *directions, size_t parameter);

/* Adds them to the details, objective by objective. */
mss_status describe_directions(const Probes *probes, const Fit *fits, size_t j, Record *details,
                               Error *error);

#endif
