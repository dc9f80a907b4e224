/* Every number of brute force, with its reason. */
#ifndef MSS_ESTIMATE_DIFFERENCES_THRESHOLDS_H
#define MSS_ESTIMATE_DIFFERENCES_THRESHOLDS_H

#include <stddef.h>

/* ---- Budgets. Seconds here are counted from the work, and not read from a clock. */

/* A default run takes USUAL_SEGMENTS, but no less than LEAST_SECONDS and no more than these. */
#define MOST_SECONDS 2
/* With noise it goes on for up to half of those while its error is above this share. */
#define FAIR_ACCURACY 0.015
/* Shadowing a spectral flow takes far longer than that, so its check has at least so many segments,
 * within these seconds. */
#define FLOW_SEGMENTS 1200
#define MOST_FLOW_SECONDS 16
/* `mss verify` takes this many default runs, or these seconds if that is more. */
#define VERIFY_RUNS 12
#define VERIFY_SECONDS 6
/* A requested accuracy takes at least this share of a default run, so that roughness shows. */
#define LEAST_SHARE 0.25
/* Each round adds this share to the work so far. */
#define GROWTH 0.25
/* It may double the work up to this share of what an accuracy seems to need. */
#define FAR_SHARE 0.03
/* An accuracy is out of reach if so many times the work has not cut the error by this factor. */
#define FRUITLESS_WORK 32
#define FRUITFUL_CUT 0.7
/* The work between two chances to stop, and to pause. */
#define CHUNK_SECONDS 5e-4
#define PAUSE_SECONDS 0.03
/* The count is too low for a plugin with a costly f, so after this on the clock it may pause too.
 */
#define LONGEST_WAIT 2

enum {
    /* A round has up to this many batches, which is what it can spread over the cores. */
    MOST_TASKS = 64,
    /* In so many segments chaos parts a copy from its original. */
    LEAST_SETTLING = 30,
    /* Replicas from different samples have only the move of the parameter to forget. */
    COSTLY_SETTLING = 12,
    /* Those of a chaotic stepper with up to so many variables begin at the user's start. */
    LARGEST_SMALL_STEPPER = 64,
    /* A cheap replica counts at least 90 segments, which then fill five bins. */
    LONGEST_FIRST_BIN = 16,
    /* Each call of a stepper takes so many, and up to so many states if it can take several. */
    SEGMENTS_IN_A_CALL = 4,
    STATES_IN_A_CALL = 16,
    /* About so many more find the replicas' first states. */
    STARTING_CALLS = 64,
    /* Settling takes at most this part of a default run, unless that is under LEAST_SETTLING. */
    SETTLING_PARTS = 10,
    /* A finished default run keeps its replicas if they take no more than this. */
    KEPT_BYTES = 1 << 24
};

/* The work at the unmoved parameters, for the means, and the least at any move. */
#define CENTRE_SHARE 0.12
#define LEAST_LEVEL_SHARE 0.02
#define LEAST_PAIRED_SHARE 0.15 /* at twice the usual move, with noise */
/* Of a level's work, for each one beside it, if a slope's error is mostly its possible bias. */
#define NEIGHBOUR_SHARE 0.25

/* ---- Settling. */

/* Replicas that have not settled get these seconds more, or this many times their work so far. */
#define SETTLING_SECONDS 4
#define SETTLING_RUNS 3
/* A disagreement is real if it is as unlikely as this many normal errors. */
#define UNSETTLED_ERRORS 4
/* A scatter that fewer replicas make up is no measure of the error. */
#define FEWEST_CONTRIBUTORS 6
/* A change counts if it is over that of so many segments, and over this share of the size. */
#define SLOW_SEGMENTS 3
#define LEAST_CHANGE 1e-6
/* Of what noise moves a variable by in a segment, this share counts towards that. */
#define LASTING_NOISE (1.0 / 6)
/* A drift that falls by the first share from half to half is over. None is taken to fall by less
 * than the second. */
#define FINISHED_FALL 0.98
#define SLOWEST_FALL 1e-6
/* A drift is that of the steps in time if halving them moves the mean by this share of it. */
#define STEPS_SHARE 0.05
/* They are too long for lengthened replicas if that moves it by this share of itself. */
#define LEAKED_SHARE 0.005
/* A variable swings, and does not drift, if it has come under this share of its speed's way. */
#define SWING_SHARE 0.05
#define TURNING_FALL 0.5
/* This share of the way to the end of a drift is in doubt. */
#define FORESEEN_DOUBT (1.0 / 3)
/* Replicas settle for so many times the time in which a drift falls by e. */
#define SETTLING_FOLDS 10
/* A variable is harmless if so many times its way changes f by under this many times as much, or by
 * under this share. */
#define LONG_WAY 1000
#define SATURATED_GROWTH 3
#define UNFELT_CHANGE 1e-4
/* The motion is regular if a copy that is moved by the first share stays within the second. */
#define TWIN_NUDGE 1e-10
#define TWINS_PARTED 1e-3
/* One trajectory must last so many periods of a forcing for its mean and its slope to count. */
#define FEWEST_PERIODS 10

/* ---- Layouts. */

enum {
    /* Moving so few at once would save under half the error, and let one's roughness spoil all. */
    MOST_ONE_AT_A_TIME = 4,

    FEWEST_DIRECTIONS = 2,
    MOST_DIRECTIONS = 32
};

/* ---- Steps in the parameters. */

/* Of the value. The other steps are this times a power of two. */
#define USUAL_STEP 0.03
/* Beside the step that changes f by that share: a value this small is as good as 0, and one that
 * is this large is mostly an offset. */
#define LEAST_FELT_STEP 1e-4
#define MOST_FELT_STEPS 10
/* A change of f counts as at most this times that of the move in one of so many parts of a segment.
 */
#define FLEETING_CHANGE 4
enum { FELT_PARTS = 8 };
/* A replica this much slower or faster than the attractor's has come to rest or escaped. */
#define LOST_SPEED_RATIO 1e7
/* A smaller step can show roughness if the one above it has a slope to this share. */
#define TELLING_NOISE 0.08

/* ---- Steps in time. */

/* They may be this much longer than a scheme's stable_step. That leaves room for the usual move of
 * a diffusivity, and is inside the half disc in which RK4 is stable, of radius 2.61. */
#define STABILITY_SLACK 1.035
/* RK4 is unstable in nearly every direction at this many times its stable_step. */
#define UNSTABLE_STEP 1.13
/* If halving them changes a short move by this share, the motion is theirs. It is 1 on a fixed
 * point that only the scheme has. */
#define SPURIOUS_SHARE 0.25
/* In chaos they are at first this much longer than the path's accuracy asks for. */
#define COARSENING 1.5
/* The usual steps leave this share of a slope: in chaos with RK4, and otherwise. */
#define CHAOS_RESOLUTION 3e-4
#define SLOPE_RESOLUTION 1e-3
/* They may leave this share of a mean, unless less is measured. */
#define MEAN_BIAS 1e-4
/* The centre's finer steps err by about a thousandth of what the smallest moves change. A fine
 * structure responds to that by its square root. */
#define STEPS_DISTURBANCE 0.03
/* No mean is known better than this. */
#define MEAN_RESOLUTION 1e-8

/* ---- Single precision. */

/* It serves if a segment ends within this share of each spread from where double precision ends. */
#define SINGLE_GAP 1e-3
/* A step must move each scalar and each field by this share of its size, or rounding swallows it.
 */
#define LEAST_SINGLE_MOVE 5e-4
/* The steps between two disturbances, which are fewer than the orbit of a map needs to close. */
enum { MOST_UNDITHERED = 2000 };
/* Its rounding of a parameter must be small beside the step. */
#define LEAST_SINGLE_STEP 1e-3

/* ---- Judgements. */

/* Quotients that differ by this share of the larger do not describe one slope. */
#define ROUGH_GAP 0.25

/* What is expected before any measurement; see extrapolation.c. The reach is the move, in usual
 * steps, over which a slope changes by its own size. Each power of two up to the longest is as
 * likely, but those below the usual one are less so. Chaos smooths a mean on the whole, and its
 * usual reach is the likeliest one for the quotients of the calibration's design half. */
#define USUAL_REACH 4
#define CHAOTIC_REACH 16
#define LONGEST_REACH 1024
#define FEW_VARIABLES 10.0 /* with more independent ones, the fine structure is smaller */
#define KINK_CHANCE 0.25
#define KINKY_FINENESS 0.1 /* with over 30 of them, kinks get up to ten times as rare */
#define BIFURCATION_CHANCE 0.15
static const struct {
    double size, chance;
} FINE_STRUCTURES[] = {{0, 0.3},    {0.002, 0.15}, {0.006, 0.15}, {0.02, 0.15},
                       {0.06, 0.1}, {0.2, 0.1},    {0.6, 0.05}};

#endif
