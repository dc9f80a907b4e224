/* The serial pass: the states at the ends of the segments. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_TRAJECTORY_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_TRAJECTORY_H

#include "attractor/attractor.h"
#include "estimate/shadowing/segments/segment_work.h"

typedef struct {
    const Attractor *attractor;
    size_t segment_count; /* K */
    size_t earlier_count; /* K in the file that it was resumed from */
    size_t known;         /* states, from 1 to K + 1 */
    double *states;       /* (K + 1, N) */
    double *next_steps;   /* (K + 1) the adaptive step to try from each state */
    double *readings;     /* (K, 2, all objectives) of a stepper's segments; NaN if unknown */
    double pace;          /* the seconds that the last segment took, or 0 */
    double longest_step;  /* so far in this process */
    double seconds;       /* spent on it in this process */
} Trajectory;

/* Starts from the attractor's state. trajectory_free is safe after a failure. */
mss_status trajectory_init(Trajectory *trajectory, const Attractor *attractor, size_t segment_count,
                           Error *error);
void trajectory_free(Trajectory *trajectory);

/* Keeps the states that fit. A failure leaves it as it was. */
mss_status trajectory_recount(Trajectory *trajectory, size_t segment_count, Error *error);

/* Of one segment; 0 unless the model is a stepper. */
static inline size_t reading_size(const Propagator *p) {
    return p->costly_calls ? 2 * p->dynamics.model->objective_count : 0;
}

/* The integrator that trajectory_extend needs. */
mss_status trajectory_integrator(const Trajectory *trajectory, Integrator **integrator,
                                 Error *error);

/* Computes one more state. */
mss_status trajectory_extend(Trajectory *trajectory, Integrator *integrator, Error *error);

/* The states that are known, as far as a trajectory that is resumed has room for them. */
mss_status trajectory_declare(Trajectory *trajectory, const Work *outer);

/* With all its segments on one rank. */
SegmentLayout trajectory_layout(const Trajectory *trajectory);

/* Fails unless a trajectory that was resumed reaches this junction, as some stored work claims. */
mss_status require_junction(const Trajectory *trajectory, size_t index, Error *error);

#endif
