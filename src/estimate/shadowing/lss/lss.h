/* Least squares shadowing over the whole of space and time, for small systems. algorithm.c has the
 * method itself. */
#ifndef MSS_ESTIMATE_SHADOWING_LSS_LSS_H
#define MSS_ESTIMATE_SHADOWING_LSS_LSS_H

#include "estimate/shadowing/segments/dilation.h"
#include "estimate/shadowing/segments/method.h"

extern const MethodType lss_method;

/* ---- intervals.c: the grid in time, which cuts each segment into intervals, and the tangent over
 * each of them.
 *
 * The flow's dilation is one of the unknowns, so nothing is projected along it. Other symmetries
 * and conserved quantities are dealt with at the end of each segment, where their frames are known.
 */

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

/* The groups that are done. */
mss_status intervals_declare(Intervals *grid, const Work *outer);

/* What the intervals show of neutral directions. */
mss_status examine_intervals(const Intervals *grid, TextList *warnings, Error *error);

/* ---- solve.c: the solution at one gamma, and the sensitivities that it gives. */

/* The weight of eta, from all the intervals; 0 if there is no flow to dilate. */
double dilation_weight(const Intervals *grid);

/* shares (J, P, K). *singular says whether it failed since rounding has made the matrix so. */
mss_status lss_shares(const Intervals *grid, double gamma, Meter meter, double *shares,
                      bool *singular, Error *error);

/* Fills the solution with the values at the junctions. */
mss_status lss_solution(const Intervals *grid, double gamma, Solution *solution, Error *error);

#endif
