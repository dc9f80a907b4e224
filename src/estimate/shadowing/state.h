/* What shadowing.c, which has the stages, shares with state.c, which stores and resumes them. */
#ifndef MSS_ESTIMATE_SHADOWING_STATE_H
#define MSS_ESTIMATE_SHADOWING_STATE_H

#include "estimate/shadowing/answer.h"
#include "estimate/shadowing/centres.h"
#include "estimate/shadowing/fine_sample.h"
#include "estimate/shadowing/sizing.h"

typedef enum {
    CHOOSE_STEP, /* of tangents and adjoints, on the first group; and then the size */
    OPEN_METHOD,
    FIND_CENTRES,
    LINEARISE, /* with the rest of the trajectory, which it overlaps */
    LOOK_FOR_REST,
    SOLVE,
    FIND_ANSWER,
    TAKE_SAMPLE,
    FINISHED
} ShadowingStage;

typedef struct {
    Estimator base;
    MethodChoice choice;
    Size size;
    Size found;        /* it counts only once every rank has found it */
    ModeSearch search; /* while the size is sought */

    ShadowingStage stage; /* in hand; each goes on from what it finds done */
    Trajectory trajectory;
    Segments segments;
    Centres centres;
    Method *method;
    Answer answer; /* zeroed unless it was computed in this process */
    FineSample sample;
    size_t applications; /* until the answer, over all restarts */

    bool answered;
    bool left_out;  /* the answer then has no sensitivities */
    Table row;      /* of the answer */
    char *doubts;   /* its further warnings if no check runs, or NULL */
    Record results; /* the arrays of an answer that came from a file */
    Record dormant; /* the state behind that one, as long as nothing needs it */
} Shadowing;

/* ---- state.c */

mss_status declare_shadowing(Estimator *estimator, Work *work);

/* All that rests on the trajectory, but for the sample and the answer. */
mss_status declare_stages(Shadowing *s, const Work *work);

/* What both files derive from the state. */
size_t planned_segments(const Shadowing *s);
mss_status has_room(const Shadowing *s, size_t segment_count, Error *error);
const Scheme *segment_scheme(const Shadowing *s);
void adopt_size(Shadowing *s, Size size);
mss_status open_method(Shadowing *s, Error *error);
void note_left_out(const Shadowing *s);
void update_reach(Shadowing *s);

#endif
