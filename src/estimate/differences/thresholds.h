/* Every number of the brute-force check and of the gradient, with its reason. */
#ifndef MSS_ESTIMATE_DIFFERENCES_THRESHOLDS_H
#define MSS_ESTIMATE_DIFFERENCES_THRESHOLDS_H

/* ---- Budgets. They count work (see Cost.work), so that no answer depends on the clock. */

#define QUICK_WORK 4e7    /* under 0.2 s on one core */
#define QUICK_RUNS 1.3    /* or this many times the work of the run, if that is more */
#define VERIFY_WORK 3.2e9 /* 80 times the quick check's */
/* Many parameters get this share of it, since every replica then informs all of them. */
#define MANY_PARAMETERS_SHARE 0.5
#define ACCURACY_BUDGETS 30 /* for a requested verify.accuracy */
#define MOST_ROUND_WORK 5e7 /* between two chances of a checkpoint */

enum {
    FEWEST_VERIFY_SEGMENTS = 100,
    MOST_VERIFY_SEGMENTS = 50000,
    /* The first part of this many is a pilot, which shows whether the step serves. */
    PILOT_PARTS = 12,
    /* A patient check keeps it short, so that a short verify.horizon is reviewed too. */
    LONGEST_PATIENT_PILOT = 400,
    /* What the adaptive steps from a given start cost, in segments of a batch. */
    LAUNCH_SEGMENTS = 30,
    /* The least segments of a stepper's replicas, and the work of its verify in quick checks. */
    SHORTEST_STEPPER_CHECK = 90,
    STEPPER_VERIFY_RUNS = 20,
    /* A check that must cover the time of the run cannot be cut short, and may take so many. */
    SAME_TIME_BUDGETS = 10
};

/* ---- Layouts. */

enum {
    /* Moving so few at once would save under half the error, and let one's roughness spoil all. */
    MOST_ONE_AT_A_TIME = 4,
    /* Beyond this, settling a batch for each row of signs takes more than the whole budget. */
    MOST_ALL_AT_ONCE = 512,
    RANDOM_DIRECTIONS = 2
};

/* ---- Steps. */

/* Of the value. Its error of curvature is about its square, and far below the noise of chaos. */
#define USUAL_STEP 0.03

/* Beside the step that changes f by that share: a value this small is as good as 0, and one that
 * is this large is mostly an offset. */
#define LEAST_FELT_STEP 1e-4
#define MOST_FELT_STEPS 10

/* A step grows once, or shrinks a few times, by the ratio of the top level to the lowest. */
#define STEP_RATIO 3
enum { MOST_SHRINKINGS = 5 };

/* It grows if most slopes would otherwise end with a larger error than this share. */
#define WEAK_SIGNAL 0.1

/* On a cycle, which has a true derivative, it shrinks until the levels agree to this share. */
#define CYCLE_BEND 0.02

/* A replica this much slower or faster than the attractor's has come to rest or escaped. */
#define LOST_SPEED_RATIO 1e7

/* ---- Steps in time. */

/* They may be this much longer than a scheme's stable_step. That leaves room for the usual move of
 * a diffusivity, and is inside the half disc in which RK4 is stable, of radius 2.61. */
#define STABILITY_SLACK 1.035

/* RK4 is unstable in nearly every direction at this many times its stable_step. */
#define UNSTABLE_STEP 1.13
/* If halving them changes a short move by this share, the motion is theirs. It is 1 on a fixed
 * point that only the scheme has. */
#define SPURIOUS_SHARE 0.25

/* ---- Judgements. */

/* Quotients that differ by this share of the larger do not describe one slope. */
#define ROUGH_GAP 0.25

/* Fixed steps leave these shares of a slope, and of a mean between two parameter values. */
#define SLOPE_RESOLUTION 1e-3
#define MEAN_RESOLUTION 1e-8

/* Even a smooth chaotic mean has a fine structure, which moves a quotient by about this share. */
#define FINE_STRUCTURE 0.02

#endif
