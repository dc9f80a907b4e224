/* model.history = auto. All the runs of a study share one model, so its points decide together. */
#ifndef MSS_STUDY_RESOLUTION_H
#define MSS_STUDY_RESOLUTION_H

#include "base/control.h"
#include "study/problem.h"

/* Starts zeroed. */
typedef struct {
    bool settled;
    double before[MOST_DELAYS]; /* the excess loss with half the pieces; 0 if unknown */
} Resolution;

/* Tries the problem's model. Then either it is settled, or the problem has a finer one to try. */
mss_status refine_histories(Resolution *resolution, Problem *problem, const Resources *resources,
                            const Control *control, Error *error);

#endif
