/* The slopes of some means on an orbit, and of its period. */
#ifndef MSS_ESTIMATE_ORBIT_SLOPES_H
#define MSS_ESTIMATE_ORBIT_SLOPES_H

#include "attractor/attractor.h"
#include "attractor/orbit/orbit.h"

typedef struct {
    const Attractor *attractor; /* whose orbit is found */
    const double *parameters;   /* (all) with the centres of the statistics */
    size_t rows, columns;
    const size_t *objectives; /* (rows) each may also be the count of all, for the period */
    const size_t *varied;     /* (columns) parameters */
    size_t checked;           /* so many of them come first, and are the user's */
} SlopeRequest;

/* Both levels of the orbit give their own. The arrays are the caller's. */
typedef struct {
    double *means[ORBIT_LEVELS];  /* (all objectives + 1) the last is the period */
    double *slopes[ORBIT_LEVELS]; /* (rows, columns) */
    bool verified;                /* by the orbits at nearby parameters */
} OrbitSlopes;

/* The means alone, at the attractor's own start and totals. */
mss_status orbit_means(const Attractor *attractor, OrbitLevel level, const double *parameters,
                       double *means, Error *error);

/* The size of a parameter, as a rule its value. That is in effect 0 if a mean has a slope far above
 * rounding, and still does not feel it. The move that changes that mean by itself counts then. */
double parameter_size(const SlopeRequest *request, const OrbitSlopes *found, size_t column);

/* Needs the means. */
mss_status orbit_slopes(const SlopeRequest *request, OrbitSlopes *found, Error *error);

#endif
