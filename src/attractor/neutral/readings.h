/* How the objectives' integrals change when a segment starts a little further along a direction. */
#ifndef MSS_ATTRACTOR_NEUTRAL_READINGS_H
#define MSS_ATTRACTOR_NEUTRAL_READINGS_H

#include "attractor/attractor.h"

typedef struct {
    double whole;  /* over the segment */
    double mean;   /* the time average of the change so far, within the segment */
    double length; /* of the direction */
} Reading;

/* From `count` states, each with its direction. p has fixed steps. readings is (count, all
 * objectives). */
mss_status read_along(const Attractor *attractor, const Propagator *p, size_t count,
                      const double *states, const double *directions, Reading *readings,
                      Error *error);

#endif
