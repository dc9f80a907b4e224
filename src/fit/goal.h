/* What a fit is asked for: its targets, and the parameters that may move between their bounds. */
#ifndef MSS_FIT_GOAL_H
#define MSS_FIT_GOAL_H

#include "config/targets.h"
#include "estimate/budget.h"
#include "study/sweep.h"

/* Up to so many parameters, the curvature at an optimum is measured. */
enum { MOST_CURVED = 8 };

/* The objectives and the parameters are those of the problem's selection. */
typedef struct {
    const Problem *problem;
    size_t objectives, parameters, count; /* J, P, and the targets, T */
    Target *targets;                      /* (T) */
    size_t *targeted;                     /* (T) the objective of each */
    double sense;                         /* 1 for a minimum, -1 for a maximum, and otherwise 0 */
    const char *periodic;                 /* a target that needs the period of a cycle, or NULL */
    double *start, *low, *high;           /* (P) */
} Goal;

/* Refuses lines that do not fit the model. A parameter that is defined by others leaves the
 * selection, unless it was asked for by name. goal_free is safe after a failure. */
mss_status goal_open(Goal *goal, Problem *problem, Error *error);
void goal_free(Goal *goal);

/* All the model's parameters with these (P) values. Free both arrays, also after a failure. */
mss_status goal_point(const Goal *goal, const double *values, SweepPoint *point, Error *error);

/* Too many to move all at once, so that only an adjoint gives their slopes. */
static inline bool has_many_parameters(const Goal *goal) {
    return goal->parameters > MOST_ALL_AT_ONCE;
}

static inline bool has_curvature(const Goal *goal) {
    return goal->sense != 0 && goal->parameters <= MOST_CURVED;
}

static inline const char *fitted_name(const Goal *goal, size_t p) {
    return goal->problem->model.definition.parameter_names[goal->problem->selection.parameters[p]];
}

static inline const char *target_name(const Goal *goal, size_t t) {
    return goal->problem->config->targets.lines[t].key;
}

/* Gives each array so many zeros, in one block for free(). */
typedef struct {
    double **array;
    size_t size;
} Portion;
double *new_portions(size_t count, const Portion *portions);

#endif
