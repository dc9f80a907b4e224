/* One gradient from what the estimators say of a slope. */
#ifndef MSS_ESTIMATE_COMBINE_H
#define MSS_ESTIMATE_COMBINE_H

#include <math.h>
#include <stdbool.h>

#include "base/outputs.h"
#include "estimate/uncertainty.h"

/* What an estimator knows of its own bias. The numbers are stored, so new ones go at the end. */
typedef enum {
    NO_OUTCOME,
    TOO_COSTLY,       /* only in files of release 1.1 */
    LEAVES_ATTRACTOR, /* at every step that was tried */

    /* The bias is measured, as the spread. */
    SMOOTH,
    ROUGH,

    /* The same along a few directions, by which a slope of unknown bias was rescaled. */
    DIRECTIONS_AGREE,
    DIRECTIONS_UNDECIDED,
    DIRECTIONS_DISAGREE,
    DIRECTIONS_ROUGH,

    /* The bias is not measured: that of shadowing in chaos, and on any other attractor. */
    UNKNOWN_BIAS,
    SLIGHT_BIAS,

    /* As SMOOTH, ROUGH and DIRECTIONS_UNDECIDED, where the statistics take longer to settle than
     * one trajectory lasts. Neither that trajectory's mean nor its slope then counts. */
    SMOOTH_ALONE,
    ROUGH_ALONE,
    DIRECTIONS_ALONE,

    /* There is no bias, on a steady state or a cycle. The second is for an objective that rests on
     * the period, of which no other estimator knows; it has no value without a cycle. */
    EXACT,
    OF_PERIOD
} Outcome;

static inline bool stands_alone(Outcome outcome) {
    return outcome >= SMOOTH_ALONE && outcome <= DIRECTIONS_ALONE;
}

typedef struct {
    Outcome outcome;
    double value;
    double noise;  /* its sampling error */
    double spread; /* what else is known to be in its error */
    double step;   /* of the parameter, over which it was taken */
} Slope;

#define NO_SLOPE ((Slope){NO_OUTCOME, NAN, NAN, NAN, NAN})

typedef struct {
    Estimate estimate;
    Verdict verdict; /* on the slope whose bias is not measured */
    bool rough;
    double step;
    Outcome outcome; /* of the measurement that it rests on */
} Gradient;

/* A later slope takes the place of an earlier one of its kind, unless it has found less. */
Gradient combine(size_t count, const Slope *slopes);

/* The mean from the trajectories of so many members, and from the replicas of brute force. */
Estimate combine_means(Estimate trajectories, size_t members, Estimate replicas, bool chaotic);

/* Of two independent estimates, by their errors. Either may be unknown. */
Estimate weighted_mean(Estimate a, Estimate b);

/* A gap counts as real beyond this many of its errors. */
#define SIGNIFICANT 3

#endif
