/* One point of a search: its attractor, and the ways to measure the means there and nearby. */
#ifndef MSS_FIT_SITE_H
#define MSS_FIT_SITE_H

#include "attractor/replicas.h"
#include "fit/surface.h"
#include "study/run.h"

typedef struct {
    const Goal *goal;
    const Control *control;
    Resources resources;
    const double *values; /* (P) */
    const double *states; /* (BATCH_SIZE, N) of the last point; NULL for the user's own start */
    bool sampled;         /* they are the ends of its replicas; otherwise only the first counts */
    double segment;       /* that was found there with explicit steps, if both still serve; or 0 */
    size_t seed;          /* of this visit alone */
} SiteRequest;

/* Must not move. site_close is safe after a failure. */
typedef struct {
    SiteRequest request;
    Config config; /* these two borrow from the goal's, but for the settings and the start */
    Problem problem;
    Control control;
    SweepPoint point;
    Run run;
    Table found; /* one row, of the estimator that worked last */
    const EstimatorType *finder;
    MotionKind motion;
    bool exact;
    double *states; /* (BATCH_SIZE, N) for the next point, and then (N) this one's start */

    /* Unless it is exact. */
    Record memory;
    Replicas replicas;
    bool drifts;       /* many of the points that were sampled together had not settled */
    double model_time; /* of all trajectories so far, but for the estimators' own */
} Site;

/* ---- site.c */

/* Solves a steady state or a cycle, or else settles on the attractor. MSS_FAILED means that there
 * is none at this point. */
mss_status site_open(Site *site, SiteRequest request, Error *error);
void site_close(Site *site);

/* Whether the start is never forgotten, or sets the time. Only the check allows for that. */
bool depends_on_start(const Site *site);

/* These two fill the row. The first gives slopes by all parameters only if they are wanted. */
mss_status site_check(Site *site, bool with_slopes, Error *error);
mss_status site_shadow(Site *site, size_t segments, Error *error);

/* From the row, as in a Surface. They fail if a target has no value. */
mss_status found_means(const Site *site, double *means, Error *error);
mss_status found_slopes(const Site *site, double *slopes, Error *error);

/* scales (P): the move of each parameter that is felt as much as one by its own value usually is.
 */
mss_status usual_scales(const Site *site, double *scales, Error *error);

/* ---- sampling.c */

/* The segments that each point can be given, if so many share one measurement. */
enum { LEAST_LENGTH = 16 };
double most_length(const Site *site, size_t count);

/* means (count, LAYERS, J) at points (count, P) near the site, from a batch of replicas that counts
 * `length` segments at each. They are NaN where a replica blows up. */
mss_status sample_means(Site *site, size_t count, const double *points, double length,
                        double *means, Error *error);

/* The points at which the next function samples. */
size_t probe_count(const Goal *goal);

/* Fills the slopes, the curvature and the bend, by differences over this share of the scales. */
mss_status sample_slopes(Site *site, double width, double length, Surface *surface, Error *error);

#endif
