/* Every number that decides an `auto` choice, with its reason. */
#ifndef MSS_ATTRACTOR_THRESHOLDS_H
#define MSS_ATTRACTOR_THRESHOLDS_H

#include "propagator/propagator.h"

/* ---- Integrators and schemes, by their words in the config. */

#define ROUGH_INTEGRATOR "rkck" /* the fewest evaluations at a loose tolerance */
#define FINE_INTEGRATOR "rk8pd" /* and at a tight one */
#define STIFF_INTEGRATOR "imex"
#define ADAPTIVE_INTEGRATOR "adaptive" /* is only shown; that propagator has no others */
#define EXPLICIT_SCHEME "rk4"
#define IMPLICIT_SCHEME "imex"

/* For work at about ROUGH_TOLERANCE. */
static inline const char *rough_integrator(bool stiff) {
    return stiff ? STIFF_INTEGRATOR : ROUGH_INTEGRATOR;
}

/* Fractions in [0, 1) that spread evenly, and fit no period. */
static inline double golden_fraction(size_t k) {
    return fmod((double)k * 0.6180339887498949, 1);
}

/* Good enough to learn the scales of the attractor. */
#define ROUGH_TOLERANCE 1e-4

/* From a random start, the early spin-up only has to find the attractor. */
#define EARLY_SPINUP_TOLERANCE (10 * ROUGH_TOLERANCE)

/* About the accuracy of the fixed implicit steps that follow a stiff spin-up. */
#define STIFF_SPINUP_TOLERANCE (ROUGH_TOLERANCE / 3)

/* Explicit steps jitter about a fixed point by their tolerance, which must not pass for motion. */
#define SURVEY_TOLERANCE 1e-9

/* The solver's step times the fastest rate, from which it outruns a group in equal explicit steps.
 */
#define HOPELESS_STIFFNESS 300

/* An implicit step with costly solves costs at least this many explicit ones. */
#define LEAST_SOLVE_COST 15

enum {
    /* With fewer implicit steps in a segment, explicit ones are too cheap to try to beat. */
    FEWEST_IMPLICIT_STEPS = 16,
    /* The chaos of this many segments forgets what a loose tolerance did before them. */
    CAREFUL_STRETCHES = 20,
    /* A trajectory in fixed steps is this much finer than its tangents, to show their error. */
    TRAJECTORY_REFINEMENT = 2
};

/* More than these is announced beforehand. */
#define NOTABLE_SECONDS 60.0
#define NOTABLE_BYTES 1e9

/* ---- Scales. Variables are taken as they are unless one of these is exceeded. */

#define LARGEST_SCALE_RATIO 4        /* between two variables; below it the answer hardly moves */
#define LARGEST_NOISY_SCALE_RATIO 10 /* the same among many of a stepper, each from few samples */
#define LARGEST_OFFSET 30 /* |u| in scales; beyond it a relative tolerance is too loose */

/* A spread below this many roundings is noise. */
#define ROUNDINGS_OF_NOISE 1e4

/* A variable whose spread falls from window to window, and by this factor in all, is settling. */
#define SETTLING_FACTOR 10

/* Four windows spread 4 times as far as one does in a steady drift, and 1 in an oscillation. */
#define DRIFT_RATIO 2.5

/* A variable without a spread of its own is never given a scale above this many times its size. */
#define LARGEST_INFLUENCE 100

/* ---- Rest. A move is noise up to this many tolerances of a variable's spread. The bounds keep
 * rounding from passing for motion, and a loose tolerance from hiding it. */

#define NOISE_IN_TOLERANCES 300
#define LEAST_NOISE 1e-5
#define MOST_NOISE 1e-3
#define ROUNDING_NOISE 1e-10 /* of the state itself, whatever its spread seemed to be */
/* A trial whose state moves by less than this share has come to rest. */
#define QUIET_SHARE 1e-7
/* A trajectory that dies down is steady if its speed falls below this share in so many segments. */
#define DIED_DOWN 1e-6
enum { LONGEST_DESCENT = 1 << 16 };
#define DESCENT_TOLERANCE 1e-11 /* so that the integrator's jitter stays below DIED_DOWN */
/* The rest of a slow approach may still move a steady state by this share. */
#define STEADY_SLACK 0.02
/* At rest, variables are scaled if two of their sizes differ by more than this. */
#define STEADY_SCALE_RATIO 1e3
#define STEADY_RESOLUTION 1e-8 /* of its objectives */
/* A steady state's segment is the time in which it attracts by e, within these multiples of the
 * fastest time scale. The second keeps explicit steps affordable. */
#define SHORTEST_STEADY_SEGMENT 10
#define LONGEST_STEADY_SEGMENT 300

/* ---- Escape. A segment may take this many adaptive steps in any case, and never more than the
 * most. In between, the limit is a multiple of what the longest step so far would need. */

#define SAFE_STEPS 1e5
#define STEP_COLLAPSE 1e3
#define MOST_ADAPTIVE_STEPS 2e7

/* In the survey, steps that have shrunk by this factor are followed for so many stretches. If they
 * never recover, and shrink by it again, the trajectory escapes. */
#define SUSPECT_SHRINKING 5
enum { ESCAPE_STRETCHES = 400 };

/* A spread that rises by this factor in each quarter of a trajectory shows an escape. */
#define ESCAPE_GROWTH 2

/* ---- Copies of a given start. They are moved by this share of each spread, which keeps the basin
 * and what is conserved, and which chaos takes 16 segments to bring to full size. */

#define NUDGE 1e-7
enum { NUDGE_SEGMENTS = 30 };

/* A random start has nothing to keep, so its copies are moved further. */
#define RANDOM_START_NUDGE 1e-3

/* ---- Times. A segment is about the time in which a perturbation grows by e. */

enum {
    /* States on the attractor that a choice is made from: as many as cost no more than one. */
    SAMPLE_COUNT = SMALLEST_GROUP,
    /* The growth is measured over stretches of this many crossings of the attractor. */
    CROSSINGS_PER_TRIAL = 4,
    /* A limit cycle has no growth, so a segment ends after this many crossings of the attractor. */
    MOST_CROSSINGS = 12,
    /* In this many segments a difference in the start grows by e^100, and is forgotten. */
    SPINUP_SEGMENTS = 100,
    /* This many give errors of a few per cent, in well under a second for a small system. */
    HORIZON_SEGMENTS = 500,
    /* A segment of a map is an iteration or two, so a small one can afford many more. */
    MAP_HORIZON_SEGMENTS = 10000,
    LARGEST_SMALL_MAP = 16,
    /* For each trajectory of `mss lyapunov`: errors of about 1% of the largest exponent. */
    LYAPUNOV_SEGMENTS = 1000
};

/* ---- Conserved quantities are sought at states this share around the start. Rounding leaves far
 * less than the second share of their terms, and a weak loss far more. */
#define CONSERVED_SPREAD 0.2
#define CONSERVED_SHARE 1e-11
/* A linear one is told from a leak that is twelve orders slower than what goes on beside it. */
#define LINEAR_CONSERVED_SHARE 5e-14
/* A stepper is only nudged, by this share, and a total may change by that share of all moves. */
#define TOTALS_MOVE 1e-3
#define TOTALS_SHARE 1e-9
enum {
    /* The search costs the cube of its features, and these keep it under some milliseconds. */
    MOST_LINEAR_PARTS = 200,
    MOST_QUADRATIC_PARTS = 12,
    MOST_SINGLE_NODES = 32,         /* in larger states, all nodes of a field have one weight */
    MOST_CONSERVED_PARAMETERS = 200 /* for more, the weights are taken not to depend on them */
};

/* ---- Neutral directions. */
/* A difference of f leaves far less than this share along a free phase. */
#define FREE_PHASE_SHARE 1e-6
/* How well a segment must carry a direction into itself. Fixed steps keep a free phase exactly and
 * most others to their own accuracy, but a grid has its shift only roughly. */
#define EXACT_COVARIANCE 1e-4
#define USUAL_COVARIANCE 0.02
#define SHIFT_COVARIANCE 0.3
/* A direction is nothing new if only this share of it lies outside the others. */
#define LEAST_NEW_SHARE 0.05
/* A symmetry that moves the state by less than this share of its size has died out with it. */
#define LEAST_SYMMETRY_SIZE 1e-5
/* A parameter destroys a conserved quantity if it changes it by this share of what it does in a
 * direction at random. Fixed steps leave under a tenth of that. */
#define DESTROYING_SHARE 0.02

/* ---- The kind of motion. A perturbation beside the neutral directions shows chaos once it has
 * grown by the first factor, and an attractor once it has shrunk by the second. */
#define GROWN 1e3
#define DIED 1e-5
enum {
    /* One that does neither gets three spells of so many legs, each of so many crossings. */
    SPELL_LEGS = 100,
    CROSSINGS_PER_LEG = 6,
    MOST_TORUS_DIRECTIONS = 6
};
/* Growth in a leg, as a logarithm. Shear gives up to 0.005 over those spells, and the error of
 * fixed steps under 0.001. */
#define CHAOTIC_GROWTH 0.02
#define NO_GROWTH 0.002
#define FIRM_DECAY 0.05
/* Along a torus no mean changes: not by this share of what a perturbation at random does. */
#define UNCHANGED_MEAN 0.01
/* In chaos, a direction is left over if its mean growth in two thirds of the trajectory differs by
 * under this logarithm. Larger systems have exponents near zero anyway. */
#define BOUNDED_GROWTH 0.5
enum { LARGEST_SEARCHED_CHAOS = 16 };

/* ---- The trials, which are smaller where calls are costly. */

typedef struct {
    size_t states;             /* on the attractor, that are followed together */
    size_t tangents;           /* of each, at most */
    size_t aligning_stretches; /* before the growth that sets the segment is measured */
    size_t growth_stretches;   /* over which it is measured */
    size_t stability_segments; /* for a perturbation to grow or die; most do within ten */
    /* A trajectory whose spread falls below this share, from its first quarter to its last, is
     * followed further, for so many segments at first. */
    double dying_down;
    size_t first_descent;
} TrialSizes;

static inline TrialSizes trial_sizes(const Propagator *p) {
    static const TrialSizes usual = {SAMPLE_COUNT,   MOST_TORUS_DIRECTIONS + 1, 8, 40, 200, 0.7,
                                     SPINUP_SEGMENTS};
    static const TrialSizes costly = {1, 1, 6, 24, 40, 0.1, 16};
    return p->costly_calls ? costly : usual;
}

/* With so many variables, the growth is taken as soon as it is known to this share. */
enum { COSTLY_TRIAL = 512 };
#define CLEAR_GROWTH 0.05

/* The calls that measure a stepper's scales, and about those that find its segment. */
enum { STEPPER_SAMPLES = 16, SURVEY_CALLS = 160 };

/* ---- Delays. A history may lose the share time.tolerance of its signal's variance, but rounding
 * hides less than the first. The start has a kink, which is allowed the second. */
#define LEAST_HISTORY_LOSS 1e-14
#define EARLY_HISTORY_LOSS 0.02
/* A signal with kinks gains little from each doubling, so below this loss that is enough. */
#define NOTICEABLE_HISTORY_LOSS 1e-4
#define WORTHWHILE_DOUBLING 16
enum {
    MOST_AUTOMATIC_PIECES = 64, /* more take a minute to compile */
    TRIED_POINTS = 9            /* of a sweep; the others warn if they need more */
};

/* ---- Fixed steps. */

enum {
    /* If 64 times the chosen steps do not serve, the trajectory is at fault and not the step. */
    MAX_DOUBLINGS = 6,
    /* Replicas that still blow up with 8 times the steps do so of their own accord. */
    REPLICA_DOUBLINGS = 3,
    /* Errors that grow without bound in a segment cannot be made small, so the search for a step
     * ends here, and the growth is reported later. */
    MOST_STEPS_PER_STABLE_STEP = 256,
    MOST_IMPLICIT_STEPS = 1 << 14,
    /* The step aims at a mean error over a few segments, so others may miss by this factor. */
    MISMATCH_SLACK = 5
};

/* A driven response keeps its phase, so its error after a segment is that of a few steps alone, and
 * far below that of its objectives. It aims this much lower. */
#define DRIVEN_REFINEMENT 30

/* A mismatch below this that a halved step does not halve is the trajectory's own error. */
#define TRAJECTORY_MISMATCH 0.1

/* Where f has a kink or a jump, errors fall at an order below this, and each digit costs ten times
 * the steps. They are then of either sign and average out, so this accuracy is enough. */
#define KINK_ORDER 2
#define KINK_ACCURACY 1e-2

/* Between two QR factorisations, a tangent that shrinks more than this beside the first one has
 * lost most of its digits. */
#define LEAST_GROWTH_RATIO 1e-11

/* A neutral direction that shears grows like t, which over the run is under e to this power. */
#define NEUTRAL_GROWTH 4

/* The step times an exponent, up to which a fourth-order step has that exponent to 0.03%. */
#define MOST_DECAY_IN_A_STEP 0.4

/* ---- The operator. */

/* Up to this N, probing for a low rank costs as much as the whole matrix. */
enum { ALWAYS_DENSE = 48 };

/* Above this share of N, a tangent and an adjoint for each row cost more than the dense matrix. */
#define LARGEST_LOW_RANK(n) ((n)*3 / 5)

/* Of the rank that fits in memory. Other groups may need a higher one than the first group. */
#define FIRST_GROUP_RANK(affordable) ((affordable)*3 / 4)

/* A finished file leaves out an operator whose segments take fewer RK4 steps than this. Writing a
 * number takes about as long as 16 steps of one variable, and 32 cores share the steps. One of a
 * small rank stays, since the results are as large. */
enum { CHEAP_OPERATOR_STEPS = 500, SMALL_OPERATOR_RANK = 8 };

/* Larger interiors come from main memory at each use, which is no faster than recomputing them. */
#define LARGEST_KEPT_INTERIORS 64e6

/* ---- The modes of the preconditioner: those with a singular value above this. */

#define MODE_THRESHOLD_AFTER 1    /* the paper's M must not invert a sigma below 1 */
#define MODE_THRESHOLD_BEFORE 0.3 /* below it, the weight 1 + sigma^2 changes by under a tenth */
#define MODE_THRESHOLD_GLOBAL 2   /* half of A's singular values cluster at 1 */

/* Of the partial SVD, where the modes cannot change the answer. It is the paper's q. */
enum { USUAL_ROUNDS = 2 };

/* ---- The modes of NILSS. The mode search adds modes, in spells of a few segments, until the last
 * two decay by the first share of the fastest growth. That is a margin for its noise: over the
 * whole trajectory the last one need only decay by the second. */
#define CLEAR_DECAY 0.25
#define BARE_DECAY 0.05
enum { FIRST_NILSS_MODES = 4, MODE_SEARCH_SPELL = 4, LONGEST_MODE_SEARCH = 64 };

/* ---- Gamma. */

/* From a value that damps any near-tangency, in steps that a bias can be followed over. The usual
 * rungs serve where perturbations decay within a hundred segments. The others are tried only while
 * the answer still moves, and end where double precision does. */
#define GAMMA_LADDER                                                                               \
    0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9, \
        1e-9, 3e-10, 1e-10
enum { USUAL_RUNGS = 7, FURTHER_RUNGS = 2 };

/* A steady change of this share further down shows that a plateau above it was a false one. */
#define LATE_CHANGE 0.01

/* A slow decay also leaves a layer at the start of the shadowing direction. An automatic horizon is
 * lengthened once if that moves the answer by the first share, so that it moves it by the second.
 */
#define NOTICEABLE_END_EFFECT 0.01
#define HARMLESS_END_EFFECT 0.003
#define MOST_LENGTHENING 100
#define LENGTHENED_WORK 2e8 /* about a second; see Cost.work, to which the algebra adds N^3 */

/* A bias of this share of the answer is too small to matter, whatever the noise. */
#define NEGLIGIBLE_BIAS 3e-3

/* A change from rung to rung within this many of its own errors is noise, and not bias. */
#define SIGNIFICANT_CHANGE 3

#endif
