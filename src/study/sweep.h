/* The points of a [sweep]: every combination of its lines' values, the last varying fastest. */
#ifndef MSS_STUDY_SWEEP_H
#define MSS_STUDY_SWEEP_H

#include "study/problem.h"
#include "study/results.h"

/* Parameters that are defined by a swept one follow it. */
typedef struct {
    double *parameters;
    Ties ties;
} SweepPoint;

/* Allocates the results, whose members and other names are set. Without a [sweep], the one point is
 * the model's own. sweep_points_free is safe after a failure. */
mss_status lay_out_sweep(const Problem *problem, StudyResults *results, SweepPoint **points,
                         Error *error);
void sweep_points_free(const Problem *problem, SweepPoint *points, size_t count);

#endif
