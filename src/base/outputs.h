/* The table of what is found at each point. It drives the result file, the JSON and the CSV. */
#ifndef MSS_BASE_OUTPUTS_H
#define MSS_BASE_OUTPUTS_H

#include <stdint.h>

/* In the order of the CSV's columns, to which new ones are only added at the end. */
typedef enum {
    OUTPUT_MEAN,
    OUTPUT_MEAN_ERROR,
    OUTPUT_SENSITIVITY,
    OUTPUT_STANDARD_ERROR,
    OUTPUT_GAMMA,
    OUTPUT_STATUS,
    OUTPUT_GRADIENT,
    OUTPUT_GRADIENT_ERROR,
    OUTPUT_VERDICT,
    OUTPUT_ROUGH,
    OUTPUT_GRADIENT_STEP,
    OUTPUT_MOTION,
    OUTPUT_CONVERGED,
    OUTPUT_ITERATIONS,
    OUTPUT_APPLICATIONS,
    OUTPUT_MEMBERS,
    OUTPUT_ON_CYCLE,
    OUTPUT_OUTCOME,
    OUTPUT_SLOPE,        /* by brute force, from all its steps */
    OUTPUT_SLOPE_ERROR,  /* its sampling error */
    OUTPUT_SLOPE_SPREAD, /* how far it depends on the step, or has yet to settle */
    OUTPUT_QUOTIENT,     /* the central difference over the whole step */
    OUTPUT_QUOTIENT_ERROR,
    OUTPUT_STEP,
    OUTPUT_CURVE_OFFSET, /* the moves of a parameter, ascending, and the means there */
    OUTPUT_CURVE_MEAN,
    OUTPUT_CURVE_ERROR,
    OUTPUT_COUNT
} OutputId;

typedef uint64_t OutputSet;
#define OUTPUT_BIT(output) ((OutputSet)1 << (output))
#define OUTPUT_RANGE(first, last) (OUTPUT_BIT((last) + 1) - OUTPUT_BIT(first))

/* A real is NaN while it is unknown, and the others are 0. */
typedef enum { AS_REAL, AS_COUNT, AS_FLAG, AS_WORD } OutputKind;

enum { BY_OBJECTIVE = 1, BY_PARAMETER = 2, BY_PAIR = BY_OBJECTIVE | BY_PARAMETER, BY_OFFSET = 4 };
enum { CURVE_POINTS = 6 }; /* the extent of BY_OFFSET */

enum { IN_JSON = 1, IN_CSV = 2, IN_BOTH = IN_JSON | IN_CSV };

/* The numbers behind the words are stored in files, so new ones go at the end. */
typedef enum { RUN_PENDING, RUN_DONE, RUN_FAILED, RUN_UNCONVERGED } RunStatus;
static const char *const STATUS_WORDS[] = {"pending", "done", "failed", "unconverged", 0};

typedef enum { UNDECIDED, AGREE, DISAGREE } Verdict;
static const char *const VERDICT_WORDS[] = {"undecided", "agree", "disagree", 0};

typedef enum {
    MOTION_UNKNOWN,
    MOTION_STEADY,
    MOTION_CYCLE,
    MOTION_TORUS,
    MOTION_DRIVEN, /* it follows its forcing */
    MOTION_CHAOTIC,
    MOTION_NEUTRAL, /* nothing grows, and some neutral directions are left over */
    MOTION_MIXED    /* the members of an ensemble differ */
} MotionKind;
static const char *const MOTION_WORDS[] = {"unknown", "steady",  "cycle", "torus", "driven",
                                           "chaotic", "neutral", "mixed", 0};

static const struct {
    const char *name; /* in its group of the file, as a field of the JSON, and as a column */
    OutputKind kind;
    unsigned axes;            /* after those of the points and the members */
    unsigned shown;           /* beside the file */
    const char *const *words; /* up to a null pointer */
} OUTPUTS[OUTPUT_COUNT] = {
    [OUTPUT_MEAN] = {"mean", AS_REAL, BY_OBJECTIVE, IN_BOTH, 0},
    [OUTPUT_MEAN_ERROR] = {"mean_error", AS_REAL, BY_OBJECTIVE, IN_BOTH, 0},
    [OUTPUT_SENSITIVITY] = {"sensitivity", AS_REAL, BY_PAIR, IN_BOTH, 0},
    [OUTPUT_STANDARD_ERROR] = {"standard_error", AS_REAL, BY_PAIR, IN_BOTH, 0},
    [OUTPUT_GAMMA] = {"gamma", AS_REAL, 0, IN_BOTH, 0},
    [OUTPUT_STATUS] = {"status", AS_WORD, 0, IN_BOTH, STATUS_WORDS},
    [OUTPUT_GRADIENT] = {"gradient", AS_REAL, BY_PAIR, IN_BOTH, 0},
    [OUTPUT_GRADIENT_ERROR] = {"gradient_error", AS_REAL, BY_PAIR, IN_BOTH, 0},
    [OUTPUT_VERDICT] = {"verdict", AS_WORD, BY_PAIR, IN_BOTH, VERDICT_WORDS},
    [OUTPUT_ROUGH] = {"rough", AS_FLAG, BY_PAIR, IN_BOTH, 0},
    [OUTPUT_GRADIENT_STEP] = {"gradient_step", AS_REAL, BY_PAIR, IN_BOTH, 0},
    [OUTPUT_MOTION] = {"motion", AS_WORD, 0, IN_BOTH, MOTION_WORDS},
    [OUTPUT_CONVERGED] = {"converged", AS_FLAG, 0, IN_JSON, 0},
    [OUTPUT_ITERATIONS] = {"iterations", AS_COUNT, 0, IN_JSON, 0},
    [OUTPUT_APPLICATIONS] = {"applications", AS_COUNT, 0, IN_JSON, 0},
    [OUTPUT_MEMBERS] = {"members", AS_COUNT, 0, IN_JSON, 0},
    [OUTPUT_ON_CYCLE] = {"on_cycle", AS_FLAG, 0, 0, 0},
    [OUTPUT_OUTCOME] = {"outcome", AS_COUNT, BY_PAIR, 0, 0},
    [OUTPUT_SLOPE] = {"slope", AS_REAL, BY_PAIR, 0, 0},
    [OUTPUT_SLOPE_ERROR] = {"slope_error", AS_REAL, BY_PAIR, 0, 0},
    [OUTPUT_SLOPE_SPREAD] = {"slope_spread", AS_REAL, BY_PAIR, 0, 0},
    [OUTPUT_QUOTIENT] = {"finite_difference", AS_REAL, BY_PAIR, IN_JSON, 0},
    [OUTPUT_QUOTIENT_ERROR] = {"finite_difference_error", AS_REAL, BY_PAIR, IN_JSON, 0},
    [OUTPUT_STEP] = {"step", AS_REAL, BY_PARAMETER, 0, 0},
    [OUTPUT_CURVE_OFFSET] = {"response/offset", AS_REAL, BY_PARAMETER | BY_OFFSET, 0, 0},
    [OUTPUT_CURVE_MEAN] = {"response/mean", AS_REAL, BY_PAIR | BY_OFFSET, 0, 0},
    [OUTPUT_CURVE_ERROR] = {"response/mean_error", AS_REAL, BY_PAIR | BY_OFFSET, 0, 0}};

#endif
