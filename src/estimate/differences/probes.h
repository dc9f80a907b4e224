/* The replicas of a check, and what they have gathered. */
#ifndef MSS_ESTIMATE_DIFFERENCES_PROBES_H
#define MSS_ESTIMATE_DIFFERENCES_PROBES_H

#include "estimate/differences/design.h"
#include "estimate/uncertainty.h"

/* The rows that share a step, and so start again together: each alone, or all if all parameters
 * move at once. The counts are reals, as they are in a file. */
typedef struct {
    double shrinkings; /* of the step; -1 if it has grown */
    double doublings;  /* of the fixed steps in time */
    double age;        /* in segments since the launch */
    double spent;      /* in segments of the usual steps, over all launches */
    double lost;       /* how many levels, from the top, have left the attractor */
} Cohort;

typedef struct {
    const Replicas *replicas;
    const Selection *selection;
    const CheckPlan *plan;
    Design design;
    bool on_cycle;
    double usual_speed;
    double *floors; /* (all objectives) below which a mean is noise */
    size_t cohort_count;
    Cohort *cohorts;
    size_t *time_steps; /* (cohorts) in a segment, before doublings; 0 until they are fitted */
    double *states;     /* (probes, BATCH_SIZE, N) */
    double *sums;       /* (probes, BATCH_SIZE, all objectives) integrals since settling */
    double *pilot_sums; /* the same, at the end of the pilot */
} Probes;

/* The members up to on_cycle are set, and the design has a length. The replicas live in this group
 * of the record, and go on from there if the design is the same. probes_free is safe after a
 * failure. */
mss_status probes_open(Probes *probes, Record *record, const char *group, Error *error);
void probes_free(Probes *probes);

/* The numbers that one probe has among the states, and among the sums. */
static inline size_t batch_states(const Probes *probes) {
    return BATCH_SIZE * probes->replicas->propagator.n;
}

static inline size_t batch_sums(const Probes *probes) {
    return BATCH_SIZE * probes->replicas->propagator.dynamics.model->objective_count;
}

/* The objective whose replicas scatter as the mean of selected objective j does. */
static inline size_t sampled_by(const Probes *probes, size_t j) {
    return sampled_objective(probes->selection->averages, probes->selection->objectives[j]);
}

/* Of a row, and also of a column. */
static inline Cohort *cohort_of(const Probes *probes, size_t row) {
    return probes->cohorts + (probes->cohort_count > 1 ? row : 0);
}

/* What the moves of a cohort are multiplied by. */
double cohort_scale(const Cohort *cohort);

/* The segments that a cohort has still to go. */
size_t cohort_remaining(const Probes *probes, const Cohort *cohort);

typedef enum { WHOLE_TIME, PILOT_TIME } ProbeTime;

/* The long-time mean of the selection's objective j, from the replicas at one place. */
Estimate probes_mean(const Probes *probes, ProbeTime span, Place place, size_t j);

/* ---- round.c and review.c */

/* Advances every cohort by a round. A stop leaves all as they were. */
mss_status advance_round(Probes *probes, Error *error);

/* Starts again, with another step in the parameter or in time, each cohort that needs it. */
void review_cohorts(Probes *probes);

/* From 0 to 1, which it reaches at the end of the budget or at the accuracy asked for. */
double share_done(const Probes *probes);

#endif
