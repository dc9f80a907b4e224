/* Which parameters the replicas run at, and for how long.
 *
 * A row is one way to move the parameters. It is taken forwards and backwards, its two sides, and
 * at several levels, which are shares of the whole move. A probe is a batch of replicas at one such
 * place. A column is what a slope is found for: a parameter, or else a direction. */
#ifndef MSS_ESTIMATE_DIFFERENCES_DESIGN_H
#define MSS_ESTIMATE_DIFFERENCES_DESIGN_H

#include "attractor/replicas.h"
#include "estimate/combine.h"
#include "estimate/selection.h"

/* A parameter is moved each way by up to this many shares of its step. */
enum { LEVELS = CURVE_POINTS / 2 };

typedef enum {
    QUICK,  /* it ends when the work is spent, whatever it has had to repeat */
    PATIENT /* it ends when its trajectories have their length, or its slopes their accuracy */
} Patience;

typedef struct {
    Patience patience;
    double work;               /* the budget; see Cost.work */
    double segment_budget;     /* or this many segments of one batch, if that is more */
    double memory;             /* bytes */
    double step;               /* a share of each value, or NaN for its own choice */
    size_t trajectories;       /* on each side, at the top level */
    size_t segments;           /* of a patient one; 0 for what the budget allows */
    size_t run_segments;       /* K, the time that the replicas of a timed model cover */
    double accuracy;           /* at which a patient one ends, or NaN */
    const Estimate *shadowing; /* (J, P) */
} CheckPlan;

typedef enum {
    ONE_AT_A_TIME,
    ALL_AT_ONCE, /* with signs from a Hadamard matrix, so that each row informs every parameter */
    SOME_DIRECTIONS /* each objective's own gradient, and then random ones */
} Layout;

typedef struct {
    Layout layout;
    bool same_time; /* the replicas cover the time of the run itself, however often they restart */
    size_t rows, columns, levels;
    size_t batches, lower_batches; /* on each side: at the top level, and at each of the others */
    double *steps;                 /* (P) */
    double *moves;                 /* (rows, P) */

    /* In segments from a replica's launch. */
    size_t settling; /* after which it counts */
    size_t pilot;    /* at which the step is reviewed; a multiple of the round */
    size_t length;   /* at which it ends; 0 if the budget allows no check */
    size_t round;    /* between two chances to pause */

    double pilots; /* in the length that the budget allows */
} Design;

/* The layout and the times alone, which need no samples. */
Design outline_check(const Replicas *replicas, const Selection *selection, const CheckPlan *plan);

/* design_free is safe after a failure. */
mss_status design_check(const Replicas *replicas, const Selection *selection, const CheckPlan *plan,
                        Design *design, Error *error);
void design_free(Design *design);

/* speeds (BATCH_SIZE): |f| in the dynamics' units, at states (BATCH_SIZE, N). */
mss_status batch_speeds(const Propagator *p, const double *states, double *speeds, Error *error);

/* Level 0 is the whole move, and the last of several is a third of it. */
static inline double level_share(const Design *design, size_t level) {
    return level ? 1 - 2.0 / 3 * (double)level / (double)(design->levels - 1) : 1;
}

static inline size_t level_batches(const Design *design, size_t level) {
    return level ? design->lower_batches : design->batches;
}

static inline size_t side_probes(const Design *design) {
    return design->batches + (design->levels - 1) * design->lower_batches;
}

static inline size_t probe_count(const Design *design) {
    return design->rows * 2 * side_probes(design);
}

/* Side 0 goes backwards. */
typedef struct {
    size_t row, side, level;
} Place;

size_t first_probe(const Design *design, Place place);
Place place_of(const Design *design, size_t probe);

#endif
