/* One step of a search, while it is being taken. */
#ifndef MSS_FIT_STEP_H
#define MSS_FIT_STEP_H

#include "fit/fit.h"
#include "fit/site.h"

/* Differences need a smaller region than exact slopes do, and drown in noise in a tiny one. */
static const double FIRST_RADIUS = 0.1, MOST_SAMPLED_RADIUS = 0.3, MOST_RADIUS = 4;
static const double LEAST_SAMPLED_RADIUS = 1e-4, LEAST_RADIUS = 1e-10;

/* A step changes the fit only once nothing can interrupt it any more. Must not move. */
typedef struct {
    Fitting *fit;
    Control control;
    Course course;
    Site site;
    Surface surface;
    Proposal proposal;
    double *scales, *gradient, *secants; /* as in a Fitting */
    Estimate cost, before;               /* here, and at the centre with the same weights */
    bool sampled;                        /* by the replicas */
} SearchStep;

static inline Region region_of(const SearchStep *s) {
    return (Region){s->fit->trial, s->scales, s->course.radius, s->secants};
}

/* These measure at the trial point, in this order. MSS_FAILED means that it is of no use. The last
 * follows the proposal, if that rests on shadowing, and replaces its point. */
mss_status measure_means(SearchStep *s, Error *error);
mss_status measure_slopes(SearchStep *s, Error *error);
mss_status search_line(SearchStep *s, Error *error);

#endif
