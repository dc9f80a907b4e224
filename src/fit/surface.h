/* What is known of the means around one point, and the step that follows from it. */
#ifndef MSS_FIT_SURFACE_H
#define MSS_FIT_SURFACE_H

#include "fit/goal.h"

/* An estimate is an array of layers. The first has its values. Each other has a deviation, and the
 * products of those add up to the covariance. So a linear map of each layer carries the errors
 * along, with their correlations. */
enum { DEVIATIONS = 16, LAYERS = 1 + DEVIATIONS };

static inline double layered_error(const double *value, size_t layer_size) {
    double variance = 0;
    for (size_t k = 1; k < LAYERS; k++) variance += pow(value[k * layer_size], 2);
    return sqrt(variance);
}

/* With many parameters, the slopes have only their values. */
static inline size_t slope_layers(const Goal *goal) {
    return has_many_parameters(goal) ? 1 : LAYERS;
}

/* The last moves between exact points, and how each changed the gradient of the cost. */
enum { SECANTS = 8 };

/* Starts zeroed. Release it with free(centre). */
typedef struct {
    double *centre,
        *scales;       /* (P) A length is the root mean square of the moves over the scales. */
    double *means;     /* (LAYERS, J) */
    double *slopes;    /* (slope_layers, J, P) */
    double *curvature; /* (LAYERS, P, P) of the optimised objective, if it has_curvature */
    double *secants;   /* (SECANTS, 2, P) newest first; zeros where there is none */
    double bend;       /* the second differences of the targets, beside the first */
    double bias;       /* the share of a target's slopes that may be wrong, beyond their errors */
    bool exact, far;   /* the second has the misfits on a logarithmic scale */
} Surface;

/* Starts zeroed. Release it with free(point). */
typedef struct {
    double *point;       /* (P) where the step ends */
    double *errors;      /* (P) NaN at a bound or without a curvature; infinite if undetermined */
    double *correlation; /* (P, P), or NULL if they are many */
    double *loose;       /* (P) a move that the targets do not feel, or zeros */
    size_t determined, undetermined; /* combinations of the parameters that are not at a bound */
    double length, gain;             /* as the radius measures it; the expected fall of the cost */
    bool inside;                     /* the region has not shortened it */
    bool negligible;                 /* it is within the errors */
    double mean_need, slope_need;    /* the factors on their work that the next step calls for */
    double spread;                   /* the largest sampling error, over its scale */
} Proposal;

mss_status allocate_step(const Goal *goal, Surface *surface, Proposal *proposal, Error *error);

/* One over the error of target t, together with that of the surface, which may be NULL. */
double weight_of(const Goal *goal, const Surface *surface, size_t t);

/* The misfit of a mean, and its slope by that mean. Far from the targets it is that of the
 * logarithm, or else the one that is missed most would drown what the others say. */
double weighted_misfit(const Goal *goal, const Surface *surface, size_t t, double mean,
                       double *slope);

static inline bool is_unmet(const Goal *goal, double cost) {
    return goal->sense != 0 || 2 * cost > pow(SIGNIFICANT, 2) * (double)goal->count;
}

/* Whether one of the means (J) misses its target by a large factor. */
bool is_far(const Goal *goal, const double *means);

/* Half of chi squared for means (J), or the optimised mean with the sign that makes less better. */
double cost_of(const Goal *goal, const Surface *surface, const double *means);

/* The same for layered means, with its error. */
Estimate layered_cost(const Goal *goal, const Surface *surface, const double *means);

/* means (LAYERS, J) at a point (P), by the slopes. */
void predict_means(const Goal *goal, const Surface *surface, const double *point, double *means);

/* The step is no longer than the radius of the trust region. */
mss_status propose_step(const Goal *goal, const Surface *surface, double radius, Proposal *proposal,
                        Error *error);

#endif
