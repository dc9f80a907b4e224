/* How the parameters are moved, and how the replicas start.
 *
 * A row is one way to move the parameters. It is taken forwards and backwards, its two sides, and
 * at several levels, which scale the move by powers of two. A cohort is the rows that share their
 * levels: each parameter's own, or all if the parameters move at once. A column is what a slope is
 * found for: a parameter, or else a direction. */
#ifndef MSS_ESTIMATE_DIFFERENCES_DESIGN_H
#define MSS_ESTIMATE_DIFFERENCES_DESIGN_H

#include "attractor/replicas.h"
#include "estimate/estimator.h"
#include "propagator/march.h"

enum { LEVELS = 13, USUAL_LEVEL = 8 };

static inline double level_move(size_t level) {
    return ldexp(1, (int)level - USUAL_LEVEL);
}

typedef enum {
    ONE_AT_A_TIME,
    ALL_AT_ONCE, /* with signs from a Hadamard matrix, so that each row informs every parameter */
    SOME_DIRECTIONS /* each objective's own gradient by shadowing, and then random ones */
} Layout;

typedef enum {
    BESIDE_SAMPLES,
    FROM_LATER,  /* where the replicas of an earlier design have come to */
    ALONG_ORBIT, /* spread along the attractor's own, which keeps the basin and what is conserved */
    FROM_START,  /* each begins where a run with its parameters would */
    SAME_TIME    /* the same, and it covers the time of the run, for a forcing that changes */
} ReplicaStart;

typedef struct {
    Layout layout;
    size_t cohorts, rows, columns; /* the last two of each cohort */
    size_t own_rows;               /* that follow shadowing's gradients */
    double *steps;                 /* (P) at the usual level */
    double *moves;                 /* (cohorts * rows, P) */
    size_t highest;                /* level */

    bool chaotic;    /* or noisy: the replicas scatter */
    double fineness; /* of the means, from 0 for smooth ones to 1 */
    ReplicaStart start;
    Precision precision;
    size_t width;    /* the replicas of a batch */
    size_t group;    /* so many of them are spread over a slow forcing together; or 1 */
    bool lengthened; /* an earlier design had not settled */
    bool scarce;     /* the first levels take much of the budget just to settle */
    bool alone;      /* one trajectory is too short to count */

    /* In segments of a batch, with the usual steps in time. */
    size_t settling;
    size_t stride;       /* they count in multiples of this */
    size_t first_bin;    /* the shortest of their stretches of time */
    size_t life;         /* after settling, where that is prescribed; or 0 */
    double usual_budget; /* of a quick check */
    double budget;       /* without a requested accuracy */
    double seconds;      /* of one; as long as a pause allows, if calls are costly */
} Design;

/* What earlier designs have learnt by not settling. It is all zeros at first, and stored. */
typedef struct {
    double settling; /* in segments */
    double steps;    /* in a segment */
    double chaotic;
    double goes_on; /* from their last states */
    double seconds; /* that are left for still longer ones */
} Lengthening;

/* The work of a default run in segments of single replicas, if calls are costly. */
double costly_budget(const Question *question);

/* A patient check has the settings of `mss verify`. design_free is safe after a failure. */
mss_status make_design(const Question *question, const Replicas *replicas, MotionKind motion,
                       bool attracts, const Lengthening *lengthening, bool patient, Design *design,
                       Error *error);
void design_free(Design *design);

/* The seconds of a lengthened design's first round, for each segment that it settles. p has its
 * steps. */
double settling_seconds(const Question *question, const Propagator *p, const Design *design);

#endif
