/* One trajectory's stages. Each keeps all that it needs to go on after a pause. */
#ifndef MSS_RUN_RUN_H
#define MSS_RUN_RUN_H

#include "estimate/shadowing/answer.h"
#include "estimate/shadowing/fine_sample.h"
#include "run/plan.h"

/* stages.c has a row for each. */
typedef enum {
    STAGE_SURVEY,
    STAGE_SPINUP,
    STAGE_STEP,          /* of tangents and adjoints, chosen on the first group */
    STAGE_CENTRES,       /* the averages inside statistics, which need the whole trajectory */
    STAGE_PILOT,         /* the method's own choices on that group */
    STAGE_LINEARISATION, /* with the rest of the trajectory, which it overlaps */
    STAGE_PRECONDITIONER,
    STAGE_SOLVE,
    STAGE_ANSWER,
    STAGE_SAMPLE, /* the trajectory at finer times, for plots */
    STAGE_QUICK,  /* the brute-force check that comes with every answer */
    STAGE_VERIFY,
    STAGE_SPECTRUM,
    STAGE_LYAPUNOV,
    STAGE_COUNT
} Stage;

typedef enum {
    NOT_BEGUN,
    UNDER_WAY, /* the stage's own struct says which of its units are done */
    STALLED,   /* under way, and only a higher solver.max_iterations would let it go on */
    BROKEN,    /* it failed, and may be half changed */
    DONE
} Progress;

/* Must not move after run_init. */
typedef struct {
    const Problem *problem;
    size_t member;
    Propagator propagator; /* at this run's parameters */
    Request request;

    Progress progress[STAGE_COUNT];
    Attractor attractor;
    size_t segment_count; /* K, which the survey settles */
    Trajectory trajectory;
    Segments segments;
    double
        *centred; /* with statistics: the segments' parameters, then each objective's Definedness */
    Method *method;
    Answer answer;
    FineSample sample;
    double *shadowing; /* (2, J, P) what a check is set against: sensitivities, and their errors */
    Record findings;   /* of analyses that were completed, now or by an earlier command */

    size_t applications;         /* by the stages that are stored, over all restarts */
    size_t answer_applications;  /* not stored, since a restart computes the answer again */
    double seconds[STAGE_COUNT]; /* in this process */
} Run;

void run_init(Run *run, const Problem *problem, const double *parameters, size_t member,
              const Resources *resources, const Control *control);
void run_free(Run *run);

/* Refuses what is too large for the memory, before any time is spent on it. */
mss_status require_room(const Run *run, Error *error);

/* Completes the goal and the stages that it needs. MSS_STOPPED: paused, or stalled. */
mss_status run_advance(Run *run, Stage goal, Error *error);

/* Needed before a check. Each is (J, P), and may be an ensemble's. */
mss_status run_set_shadowing(Run *run, const double *sensitivities, const double *errors,
                             Error *error);

/* Sends the run back to the state of its survey, to go on with so many segments. */
mss_status run_start_over(Run *run, size_t segment_count, Error *error);

static inline bool stage_done(const Run *run, Stage stage) {
    return run->progress[stage] == DONE;
}

/* Whether a stage has sound work, whole or in part. */
static inline bool stage_has_work(const Run *run, Stage stage) {
    return run->progress[stage] != NOT_BEGUN && run->progress[stage] != BROKEN;
}

static inline bool run_stalled(const Run *run) {
    return run->progress[STAGE_SOLVE] == STALLED;
}

/* Adds the stages as far as they have got, and the findings. The record borrows from the run. */
void run_save(const Run *run, Record *record);

/* Takes out of that record what a command that has finished need not store. */
void run_forget(const Run *run, Record *record);

/* Gives a new run the stages and the findings that the changes leave valid, or only the findings.
 */
mss_status run_load(Run *run, Reuse *reuse);
void run_load_findings(Run *run, Reuse *reuse);

#endif
