/* One step of a search, while it is being taken. */
#ifndef MSS_FIT_STEP_H
#define MSS_FIT_STEP_H

#include "fit/fit.h"
#include "fit/site.h"

/* Differences need a smaller region than exact slopes do, and drown in noise in a tiny one. */
static const double FIRST_RADIUS = 0.1, MOST_WIDTH = 0.3, MOST_RADIUS = 4;
static const double LEAST_SAMPLED_RADIUS = 1e-4, LEAST_RADIUS = 1e-10;

/* Each of many parameters does little by itself. Shadowing's steps had better start too short. */
static inline double usual_radius(const Goal *goal) {
    return FIRST_RADIUS * (has_many_parameters(goal)        ? 0.125
                           : goal->parameters > MOST_CURVED ? 2
                                                            : 1);
}

/* A step changes the fit only once nothing can interrupt it any more. Must not move. */
typedef struct {
    Fitting *fit;
    Control control;
    Course course;
    Site site;
    Surface surface;
    Proposal proposal;
    Pool pool;
    Estimate cost, before; /* here, and at the centre with the same weights */
    bool sampled;          /* by the replicas */
} SearchStep;

/* The cost at an earlier step. */
static inline double cost_at(const Fitting *fit, size_t step) {
    return fit->path.values[step * path_width(&fit->goal) + PATH_COST] *
           (fit->goal.sense != 0 ? fit->goal.sense : 0.5);
}

/* How far the cost has fallen since the start. */
static inline double whole_gain(const SearchStep *s) {
    return s->fit->path.rows ? fmax(cost_at(s->fit, 0) - s->cost.value, 0) : 0;
}

/* These measure at the trial point, in this order. MSS_FAILED means that it is of no use. The last
 * follows the proposal, if that rests on shadowing, and replaces its point. */
mss_status measure_means(SearchStep *s, Error *error);
mss_status measure_slopes(SearchStep *s, Error *error);
mss_status search_line(SearchStep *s, Error *error);

#endif
