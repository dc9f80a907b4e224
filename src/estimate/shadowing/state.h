/* What the shadowing estimator holds, for the file that runs it and the one that stores it. */
#ifndef MSS_ESTIMATE_SHADOWING_STATE_H
#define MSS_ESTIMATE_SHADOWING_STATE_H

#include "estimate/estimator.h"
#include "estimate/shadowing/answer.h"
#include "estimate/shadowing/fine_sample.h"

typedef enum {
    SHADOW_STEP,
    SHADOW_CENTRES,
    SHADOW_PILOT,
    SHADOW_LINEARISATION,
    SHADOW_PRECONDITIONER,
    SHADOW_SOLVE,
    SHADOW_ANSWER,
    SHADOW_SAMPLE,
    SHADOW_STAGES
} ShadowStage;

typedef enum { NOT_BEGUN, UNDER_WAY, BROKEN, DONE } ShadowProgress;

typedef struct {
    Estimator base;
    Selection solved; /* the shown one and the couplings of its statistics; owns `objectives` */
    Request request;
    const MethodType *method_type;

    ShadowProgress progress[SHADOW_STAGES];
    Trajectory trajectory;
    Segments segments;
    double *centred; /* with statistics: the segments' parameters, then each Definedness */
    Record centring; /* the unfinished work on those */
    Method *method;
    Answer answer;
    FineSample sample;
    size_t applications; /* over all restarts, by the stages before the answer */

    Table row;      /* of the answer, once that stage is done */
    Record results; /* the arrays of an answer that came from a file */
    Record dormant; /* the state behind that answer, as long as nothing needs it */
} Shadowing;

#define CENTRING "/averages/" WORK_GROUP

static inline bool has_work(const Shadowing *s, ShadowStage stage) {
    return s->progress[stage] == UNDER_WAY || s->progress[stage] == DONE;
}

/* ---- shadowing.c */
const Scheme *segment_scheme(const Shadowing *s);
mss_status open_method(Shadowing *s, Error *error);
SamplePlan wanted_sample(const Shadowing *s, size_t segment_count);
mss_status begin_sample(Shadowing *s, Error *error);
size_t shown_rung(const Shadowing *s);
size_t iteration_count(const Shadowing *s);
void update_reach(Shadowing *s);

/* ---- storage.c */
mss_status declare_shadowing(Estimator *estimator, Work *work);
mss_status wake_state(Shadowing *s, Error *error);

#endif
