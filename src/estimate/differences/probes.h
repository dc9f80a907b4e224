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
} Trial;

typedef struct {
    const Replicas *replicas;
    const Selection *selection;
    const CheckPlan *plan;
    Design design;
    bool on_cycle;
    double usual_speed;
    double *floors; /* (all objectives) below which a mean is noise */
    size_t trial_count;
    Trial *trials;
    size_t *time_steps; /* (trials) in a segment, before doublings; 0 until they are fitted */
    double *states;     /* (probes, BATCH_SIZE, N) */
    double *sums;       /* (probes, BATCH_SIZE, all objectives) integrals since settling */
    double *pilot_sums; /* the same, at the end of the pilot */
} Probes;

/* Takes over the design, which has a length. The caller sets on_cycle. probes_free is safe after a
 * failure. */
mss_status probes_init(Probes *probes, const Replicas *replicas, const Selection *selection,
                       const CheckPlan *plan, const Design *design, Error *error);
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
static inline Trial *trial_of(const Probes *probes, size_t row) {
    return probes->trials + (probes->trial_count > 1 ? row : 0);
}

/* What the moves of a trial are multiplied by. */
double trial_scale(const Trial *trial);

/* The segments that a trial has still to go. */
size_t trial_remaining(const Probes *probes, const Trial *trial);

typedef enum { WHOLE_TIME, PILOT_TIME } Span;

/* The long-time mean of the selection's objective j, from the replicas at one place. */
Estimate probes_mean(const Probes *probes, Span span, Place place, size_t j);

/* Loading changes nothing if the record is from another design. */
void probes_save(const Probes *probes, Record *record);
mss_status probes_load(Probes *probes, const Record *record, Error *error);

#endif
