/* The grid in time, which cuts each segment into intervals, and the tangent over each of them.
 *
 * The flow's dilation is one of the unknowns, so nothing is projected along it. Other symmetries
 * and conserved quantities are dealt with at the end of each segment, where their frames are known.
 */
#ifndef MSS_ESTIMATE_SHADOWING_LSS_INTERVALS_H
#define MSS_ESTIMATE_SHADOWING_LSS_INTERVALS_H

#include "estimate/shadowing/segments/dilation.h"

enum { MOST_INTERVALS = 16 }; /* in a segment */

/* P and J count the selected parameters and objectives. */
typedef struct {
    double *phi;       /* (N, N) carries v to the end */
    double *drives;    /* (P, N) b */
    double *flow;      /* (N) f at the end; zero unless it is a symmetry */
    double *gradients; /* (J, N) of the objectives' integrals, by v at the start */
    double *offsets;   /* (J, P) the same by the parameters */
    double *ends;      /* (J) the objectives at the end; zero unless the flow is a symmetry */
} Interval;

typedef struct {
    Segments *segments;
    const Selection *selection;
    size_t per_segment, count;      /* M, and K M */
    double lengths[MOST_INTERVALS]; /* in time */
    size_t width;                   /* the numbers of an Interval */
    double *numbers;                /* (K M, width) */
    /* (K, D, N + P) how much of each symmetry the end of a segment removes, by v at the start of
     * its last interval and by the parameters. */
    double *jumps;
    Dilations dilations;
    double *done; /* (G) 1 where the group has all of the above */
} Intervals;

size_t intervals_in_segment(const Propagator *p);
size_t interval_width(size_t n, const Selection *selection);

/* intervals_free is safe after a failure. */
mss_status intervals_init(Intervals *grid, Segments *segments, const Selection *selection,
                          Error *error);
void intervals_free(Intervals *grid);

Interval interval_at(const Intervals *grid, size_t index);

static inline size_t jump_width(const Intervals *grid) {
    return grid->segments->n + grid->selection->parameter_count;
}

static inline double *jump_at(const Intervals *grid, size_t segment, size_t symmetry) {
    return grid->jumps +
           (segment * grid->segments->motion.neutrals.symmetry_count + symmetry) * jump_width(grid);
}

/* Completes the trajectory and every interval. May pause. */
mss_status intervals_linearise(Intervals *grid, Error *error);

#endif
