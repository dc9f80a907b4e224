/* The table of results. It drives the result file, the JSON and the CSV. An output is found at each
 * point, and a fact once in a job. */
#ifndef MSS_BASE_OUTPUTS_H
#define MSS_BASE_OUTPUTS_H

#include <stdint.h>
#include <string.h>

#define GROUP_RESULT "/result/" /* the outputs of the only point */
#define GROUP_POINTS "/points/" /* or of each point of a sweep */
#define GROUP_STUDY "/study/"   /* of each member, unless there is only one run */
#define GROUP_ORBIT "/orbit/"   /* of the steady state or the cycle of each member */
#define GROUP_QUICK "/quick/"   /* of the check that a run makes by itself */
#define GROUP_VERIFY "/verify/" /* and of `mss verify` */
#define GROUP_WINDOWS GROUP_VERIFY "windows/"
#define GROUP_SPECTRUM "/spectrum/"
#define GROUP_LYAPUNOV "/lyapunov/"
#define GROUP_FIT "/fit/"

/* ---- Outputs */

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
    OUTPUT_PERIOD,
    OUTPUT_EXACT, /* the answer is that of an orbit */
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
    OUTPUT_ACCURACY, /* that the gradients have reached, as sensitivity.accuracy measures it */
    OUTPUT_COUNT
} OutputId;

typedef uint64_t OutputSet;
#define OUTPUT_BIT(output) ((OutputSet)1 << (output))
#define OUTPUT_RANGE(first, last) (OUTPUT_BIT((last) + 1) - OUTPUT_BIT(first))

/* A real is NaN while it is unknown, and the others are 0. */
typedef enum { AS_REAL, AS_COUNT, AS_FLAG, AS_WORD } OutputKind;

enum {
    BY_OBJECTIVE = 1,
    BY_PARAMETER = 2,
    BY_PAIR = BY_OBJECTIVE | BY_PARAMETER,
    BY_OFFSET = 4,
    BY_SWEPT = 8,  /* this and those below are only for facts */
    BY_STAGE = 16, /* of the work */
    BY_PLACE = 32  /* in a list without names */
};
enum { CURVE_POINTS = 6 }; /* the extent of BY_OFFSET */

enum {
    IN_JSON = 1,
    IN_CSV = 2,
    IN_BOTH = IN_JSON | IN_CSV,
    IF_ANSWERED = 4, /* blank at a point without sensitivities */
    IF_SWEPT = 8,    /* this and those below leave the field out of other JSON */
    IF_STUDY = 16,
    IF_VERIFYING = 32 /* and it is read from GROUP_VERIFY */
};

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
    MOTION_MIXED,   /* the members of an ensemble differ */
    MOTION_REGULAR, /* it looks steady or periodic, but Newton's method has not shown that */
    MOTION_NOISY    /* its equations have noise() */
} MotionKind;
static const char *const MOTION_WORDS[] = {"unknown", "steady",  "cycle",   "torus",
                                           "driven",  "chaotic", "neutral", "mixed",
                                           "regular", "noisy",   0};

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
    [OUTPUT_STATUS] = {"status", AS_WORD, 0, IN_BOTH | IF_SWEPT, STATUS_WORDS},
    [OUTPUT_GRADIENT] = {"gradient", AS_REAL, BY_PAIR, IN_BOTH, 0},
    [OUTPUT_GRADIENT_ERROR] = {"gradient_error", AS_REAL, BY_PAIR, IN_BOTH, 0},
    [OUTPUT_VERDICT] = {"verdict", AS_WORD, BY_PAIR, IN_BOTH | IF_ANSWERED, VERDICT_WORDS},
    [OUTPUT_ROUGH] = {"rough", AS_FLAG, BY_PAIR, IN_BOTH | IF_ANSWERED, 0},
    [OUTPUT_GRADIENT_STEP] = {"gradient_step", AS_REAL, BY_PAIR, IN_BOTH, 0},
    [OUTPUT_MOTION] = {"motion", AS_WORD, 0, IN_BOTH | IF_ANSWERED, MOTION_WORDS},
    [OUTPUT_PERIOD] = {"period", AS_REAL, 0, IN_BOTH, 0},
    [OUTPUT_EXACT] = {"exact", AS_FLAG, 0, IN_JSON, 0},
    [OUTPUT_CONVERGED] = {"converged", AS_FLAG, 0, IN_JSON, 0},
    [OUTPUT_ITERATIONS] = {"iterations", AS_COUNT, 0, IN_JSON, 0},
    [OUTPUT_APPLICATIONS] = {"applications", AS_COUNT, 0, IN_JSON, 0},
    [OUTPUT_MEMBERS] = {"members", AS_COUNT, 0, IN_JSON | IF_STUDY, 0},
    [OUTPUT_ON_CYCLE] = {"on_cycle", AS_FLAG, 0, 0, 0},
    [OUTPUT_OUTCOME] = {"outcome", AS_COUNT, BY_PAIR, 0, 0},
    [OUTPUT_SLOPE] = {"slope", AS_REAL, BY_PAIR, 0, 0},
    [OUTPUT_SLOPE_ERROR] = {"slope_error", AS_REAL, BY_PAIR, 0, 0},
    [OUTPUT_SLOPE_SPREAD] = {"slope_spread", AS_REAL, BY_PAIR, 0, 0},
    [OUTPUT_QUOTIENT] = {"finite_difference", AS_REAL, BY_PAIR, IN_JSON | IF_VERIFYING, 0},
    [OUTPUT_QUOTIENT_ERROR] = {"finite_difference_error", AS_REAL, BY_PAIR, IN_JSON | IF_VERIFYING,
                               0},
    [OUTPUT_STEP] = {"step", AS_REAL, BY_PARAMETER, 0, 0},
    [OUTPUT_CURVE_OFFSET] = {"response/offset", AS_REAL, BY_PARAMETER | BY_OFFSET, 0, 0},
    [OUTPUT_CURVE_MEAN] = {"response/mean", AS_REAL, BY_PAIR | BY_OFFSET, 0, 0},
    [OUTPUT_CURVE_ERROR] = {"response/mean_error", AS_REAL, BY_PAIR | BY_OFFSET, 0, 0},
    [OUTPUT_ACCURACY] = {"accuracy", AS_REAL, 0, 0, 0}};

/* ---- Facts */

/* Those that share an object of the JSON stand together. */
typedef enum {
    FACT_OBJECTIVES,
    FACT_PARAMETERS,
    FACT_WARNINGS,
    FACT_POINT_WARNINGS,
    FACT_SWEPT_NAMES,
    FACT_SWEPT_VALUES,
    FACT_MODEL_NAME,
    FACT_HISTORIES,

    FACT_SEGMENT,
    FACT_SEGMENT_COUNT,
    FACT_INTEGRATOR,
    FACT_STEPS,
    FACT_OPERATOR,
    FACT_METHOD,
    FACT_MODES,
    FACT_INTERVALS,
    FACT_ALPHA,
    FACT_STATES,
    FACT_NEUTRALS,
    FACT_GAMMAS_TRIED,

    FACT_ORBIT_STATES,
    FACT_ORBIT_TIMES,

    FACT_VERIFY_HORIZON,
    FACT_VERIFY_TRAJECTORIES,
    FACT_WINDOW_LENGTH,
    FACT_WINDOW_MEAN,
    FACT_WINDOW_ERROR,
    FACT_WINDOW_MAGNITUDE,

    FACT_EXTREMES,
    FACT_EXTREMES_SETTLED,
    FACT_CONDITION_NUMBER,
    FACT_SINGULAR_VALUES,

    FACT_EXPONENTS,
    FACT_EXPONENT_ERRORS,
    FACT_POSITIVE,
    FACT_KAPLAN_YORKE,
    FACT_EXPONENT_HORIZON,
    FACT_VECTORS,
    FACT_VECTOR_STATES,
    FACT_VECTOR_TIMES,
    FACT_VECTORS_SHORTENED,
    FACT_ANGLES,
    FACT_SMALLEST_ANGLE,
    FACT_MEDIAN_ANGLE,
    FACT_NARROW_SHARE,
    FACT_WHY_NO_ANGLES,

    FACT_FITTED,
    FACT_FITTED_ERROR,
    FACT_FIT_START,
    FACT_BOUNDS,
    FACT_AT_BOUND,
    FACT_UNDETERMINED,
    FACT_CORRELATION,
    FACT_FIT_MEAN,
    FACT_FIT_MEAN_ERROR,
    FACT_TARGET,
    FACT_TARGET_ERROR,
    FACT_MISFIT,
    FACT_CHI_SQUARED,
    FACT_FREEDOM,
    FACT_AIM,
    FACT_OPTIMISED,
    FACT_FIT_MOTION,
    FACT_FIT_STEPS,
    FACT_MODEL_TIME,
    FACT_FIT_FINISHED,

    FACT_CHECK_CALLBACK,
    FACT_CHECK_AGAINST,
    FACT_CHECK_ERROR,
    FACT_CHECK_TOLERANCE,
    FACT_COMPILED_FILES,
    FACT_CALLS,
    FACT_STAGES,
    FACT_SECONDS,
    FACT_CORES,
    FACT_COUNT
} FactId;

static const struct {
    const char *path;
    const char *field; /* in the JSON; NULL unless that shows it as it is */
    OutputKind kind;
    unsigned axes; /* within that field, after the one that picks a point, a window or the like */
} FACTS[FACT_COUNT] = {
    [FACT_OBJECTIVES] = {GROUP_RESULT "objectives", NULL, AS_WORD, 0},
    [FACT_PARAMETERS] = {GROUP_RESULT "parameters", NULL, AS_WORD, 0},
    [FACT_WARNINGS] = {GROUP_RESULT "warnings", NULL, AS_WORD, 0},
    [FACT_POINT_WARNINGS] = {GROUP_POINTS "warnings", NULL, AS_WORD, 0},
    [FACT_SWEPT_NAMES] = {GROUP_STUDY "parameters", NULL, AS_WORD, 0},
    [FACT_SWEPT_VALUES] = {GROUP_STUDY "values", "parameters", AS_REAL, BY_SWEPT},
    [FACT_MODEL_NAME] = {"/model/name", NULL, AS_WORD, 0},
    [FACT_HISTORIES] = {"/model/histories", NULL, AS_COUNT, 0},
    [FACT_SEGMENT] = {"/trajectory/segment", "segment", AS_REAL, 0},
    [FACT_SEGMENT_COUNT] = {"/trajectory/segment_count", "segments", AS_COUNT, 0},
    [FACT_INTEGRATOR] = {"/trajectory/stepper", "stepper", AS_WORD, 0},
    [FACT_STEPS] = {"/sweeps/steps", "steps", AS_COUNT, 0},
    [FACT_OPERATOR] = {"/operator/type", "operator", AS_WORD, 0},
    [FACT_METHOD] = {"/solver/method", "method", AS_WORD, 0},
    [FACT_MODES] = {"/nilss/modes", "modes", AS_COUNT, 0},
    [FACT_INTERVALS] = {"/lss/intervals", "intervals", AS_COUNT, 0},
    [FACT_ALPHA] = {"/lss/alpha", "alpha", AS_REAL, 0},
    [FACT_STATES] = {"/trajectory/states", NULL, AS_REAL, 0},
    [FACT_NEUTRALS] = {"/sweeps/neutral", NULL, AS_COUNT, 0},
    [FACT_GAMMAS_TRIED] = {GROUP_RESULT "gamma_curve/gamma", NULL, AS_REAL, 0},
    [FACT_ORBIT_STATES] = {GROUP_ORBIT "states", NULL, AS_REAL, 0},
    [FACT_ORBIT_TIMES] = {GROUP_ORBIT "time", NULL, AS_REAL, 0},
    [FACT_VERIFY_HORIZON] = {GROUP_VERIFY "horizon", NULL, AS_REAL, 0},
    [FACT_VERIFY_TRAJECTORIES] = {GROUP_VERIFY "trajectories", NULL, AS_COUNT, 0},
    [FACT_WINDOW_LENGTH] = {GROUP_WINDOWS "length", "length", AS_REAL, 0},
    [FACT_WINDOW_MEAN] = {GROUP_WINDOWS "mean", "mean", AS_REAL, BY_PAIR},
    [FACT_WINDOW_ERROR] = {GROUP_WINDOWS "standard_error", "standard_error", AS_REAL, BY_PAIR},
    [FACT_WINDOW_MAGNITUDE] = {GROUP_WINDOWS "magnitude", "magnitude", AS_REAL, BY_PAIR},
    [FACT_EXTREMES] = {GROUP_SPECTRUM "extremes", NULL, AS_REAL, 0},
    [FACT_EXTREMES_SETTLED] = {GROUP_SPECTRUM "extremes_settled", NULL, AS_FLAG, 0},
    [FACT_CONDITION_NUMBER] = {GROUP_SPECTRUM "condition_numbers", "condition_number", AS_REAL, 0},
    [FACT_SINGULAR_VALUES] = {GROUP_SPECTRUM "sigma_A", NULL, AS_REAL, 0},
    [FACT_EXPONENTS] = {GROUP_LYAPUNOV "exponents", "exponents", AS_REAL, BY_PLACE},
    [FACT_EXPONENT_ERRORS] = {GROUP_LYAPUNOV "standard_error", "standard_error", AS_REAL, BY_PLACE},
    [FACT_POSITIVE] = {GROUP_LYAPUNOV "positive", "positive", AS_COUNT, 0},
    [FACT_KAPLAN_YORKE] = {GROUP_LYAPUNOV "kaplan_yorke", "kaplan_yorke", AS_REAL, 0},
    [FACT_EXPONENT_HORIZON] = {GROUP_LYAPUNOV "horizon", NULL, AS_REAL, 0},
    [FACT_VECTORS] = {GROUP_LYAPUNOV "vectors", NULL, AS_REAL, 0},
    [FACT_VECTOR_STATES] = {GROUP_LYAPUNOV "states", NULL, AS_REAL, 0},
    [FACT_VECTOR_TIMES] = {GROUP_LYAPUNOV "time", NULL, AS_REAL, 0},
    [FACT_VECTORS_SHORTENED] = {GROUP_LYAPUNOV "vectors_shortened", "shortened", AS_FLAG, 0},
    [FACT_ANGLES] = {GROUP_LYAPUNOV "angles", NULL, AS_REAL, 0},
    [FACT_SMALLEST_ANGLE] = {GROUP_LYAPUNOV "smallest_angle", "smallest_angle", AS_REAL, 0},
    [FACT_MEDIAN_ANGLE] = {GROUP_LYAPUNOV "median_angle", "median_angle", AS_REAL, 0},
    [FACT_NARROW_SHARE] = {GROUP_LYAPUNOV "share_under_one_degree", "share_under_one_degree",
                           AS_REAL, 0},
    [FACT_WHY_NO_ANGLES] = {GROUP_LYAPUNOV "why_no_angles", "why_no_angles", AS_WORD, 0},
    [FACT_FITTED] = {GROUP_FIT "fitted", "fitted", AS_REAL, BY_PARAMETER},
    [FACT_FITTED_ERROR] = {GROUP_FIT "fitted_error", "fitted_error", AS_REAL, BY_PARAMETER},
    [FACT_FIT_START] = {GROUP_FIT "start", NULL, AS_REAL, 0},
    [FACT_BOUNDS] = {GROUP_FIT "bounds", NULL, AS_REAL, 0},
    [FACT_AT_BOUND] = {GROUP_FIT "at_bound", "at_bound", AS_WORD, BY_PLACE},
    [FACT_UNDETERMINED] = {GROUP_FIT "undetermined", "undetermined", AS_WORD, BY_PLACE},
    [FACT_CORRELATION] = {GROUP_FIT "correlation", NULL, AS_REAL, 0},
    [FACT_FIT_MEAN] = {GROUP_FIT "mean", "mean", AS_REAL, BY_OBJECTIVE},
    [FACT_FIT_MEAN_ERROR] = {GROUP_FIT "mean_error", "mean_error", AS_REAL, BY_OBJECTIVE},
    [FACT_TARGET] = {GROUP_FIT "target", NULL, AS_REAL, 0},
    [FACT_TARGET_ERROR] = {GROUP_FIT "target_error", NULL, AS_REAL, 0},
    [FACT_MISFIT] = {GROUP_FIT "misfit", "misfit", AS_REAL, BY_OBJECTIVE},
    [FACT_CHI_SQUARED] = {GROUP_FIT "chi_squared", "chi_squared", AS_REAL, 0},
    [FACT_FREEDOM] = {GROUP_FIT "degrees_of_freedom", "degrees_of_freedom", AS_REAL, 0},
    [FACT_AIM] = {GROUP_FIT "aim", NULL, AS_WORD, 0},
    [FACT_OPTIMISED] = {GROUP_FIT "optimised", NULL, AS_WORD, 0},
    [FACT_FIT_MOTION] = {GROUP_FIT "motion", "motion", AS_WORD, 0},
    [FACT_FIT_STEPS] = {GROUP_FIT "steps", "steps", AS_COUNT, 0},
    [FACT_MODEL_TIME] = {GROUP_FIT "model_time", "model_time", AS_REAL, 0},
    [FACT_FIT_FINISHED] = {GROUP_FIT "finished", "finished", AS_FLAG, 0},
    [FACT_CHECK_CALLBACK] = {"/check/callback", "callback", AS_WORD, 0},
    [FACT_CHECK_AGAINST] = {"/check/against", "against", AS_WORD, 0},
    [FACT_CHECK_ERROR] = {"/check/error", "error", AS_REAL, 0},
    [FACT_CHECK_TOLERANCE] = {"/check/tolerance", NULL, AS_REAL, 0},
    [FACT_COMPILED_FILES] = {"/compile/files", "files", AS_WORD, BY_PLACE},
    [FACT_CALLS] = {"/timing/calls", "calls", AS_COUNT, 0},
    [FACT_STAGES] = {"/timing/stages", NULL, AS_WORD, 0},
    [FACT_SECONDS] = {"/timing/seconds", "seconds", AS_REAL, BY_STAGE},
    [FACT_CORES] = {"/machine/cores", NULL, AS_COUNT, 0}};

static inline const char *fact_path(FactId fact) {
    return FACTS[fact].path;
}

/* Within its group. */
static inline const char *fact_name(FactId fact) {
    return strrchr(FACTS[fact].path, '/') + 1;
}

#endif
