/* One number from shadowing and brute force together. */
#ifndef MSS_ESTIMATE_DIFFERENCES_GRADIENT_H
#define MSS_ESTIMATE_DIFFERENCES_GRADIENT_H

#include "estimate/differences/slopes.h"

typedef enum { AGREE, UNDECIDED, DISAGREE } Verdict;

const char *verdict_name(Verdict verdict);
Verdict verdict_of(Estimate shadowing, Estimate brute_force);

typedef struct {
    Estimate gradient;
    Verdict verdict;
    bool rough;
} Judgement;

/* on_cycle: the motion attracts and is not chaotic, so that shadowing is exact. */
Judgement judge_slope(Estimate shadowing, bool on_cycle, Outcome outcome, Slope found);

#endif
