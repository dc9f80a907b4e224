/* The kind of motion, and its neutral directions. A restart finds them again; they are not stored.
 */
#ifndef MSS_ATTRACTOR_MOTION_H
#define MSS_ATTRACTOR_MOTION_H

#include "attractor/neutrals.h"
#include "base/outputs.h"

typedef struct {
    MotionKind kind;
    bool attracts;     /* firmly, so that shadowing is exact */
    bool unstable;     /* a steady state from which perturbations grow */
    size_t left_over;  /* neutral directions of a motion that is not chaotic */
    bool keeps_volume; /* a large chaotic flow, of which no energy is known */
    Neutrals neutrals;
} Motion;

/* p has fixed steps, and 1 to SAMPLE_COUNT states are on the attractor. motion_free is safe after a
 * failure, and on a zeroed motion. */
mss_status find_motion(const Attractor *attractor, const Propagator *p, size_t count,
                       const double *states, Motion *motion, Error *error);
void motion_free(Motion *motion);

/* Refuses a parameter, of these `chosen_count`, by which the means have no derivative that
 * shadowing can find. The other arguments are as above. */
mss_status require_derivatives(const Motion *motion, const Propagator *p, size_t count,
                               const double *states, const size_t *chosen, size_t chosen_count,
                               Error *error);

/* For the user. Only an orbit shows that a model with an f is steady or periodic. */
static inline MotionKind shown_motion(const Attractor *attractor, MotionKind kind) {
    bool unverified =
        attractor->orbit_status >= ORBIT_MISSING && (kind == MOTION_STEADY || kind == MOTION_CYCLE);
    return unverified ? MOTION_REGULAR : kind;
}

/* Gamma damps near-tangencies, and a motion that attracts has none. */
static inline bool needs_no_gamma(const Motion *motion) {
    return motion->kind == MOTION_STEADY || motion->attracts;
}

/* ---- The parts. Each takes a p with fixed steps, and TrialSizes.states states on the attractor.
 */

/* Free clocks let a frequency change; only the time itself is then held. */
typedef enum { FREE_CLOCKS, HOLD_CLOCKS } ClockRule;

/* The neutral directions that the equations show by themselves: all but those of a torus. It
 * refuses a declaration that they do not bear out. Release the result with free(phases), also after
 * a failure. *loose_clocks counts those that are neither held nor moved by the symmetries. */
mss_status find_neutrals(const Attractor *attractor, const Propagator *p, const double *states,
                         ClockRule rule, Neutrals *neutrals, size_t *loose_clocks, Error *error);

/* changes (conserved quantities, P): how far each parameter breaks each conservation, as a share of
 * what it does along a direction at random. */
mss_status measure_conservation(const Neutrals *neutrals, const Propagator *p, const double *states,
                                double *changes, Error *error);

/* What becomes of perturbations beside the known neutral directions. */
typedef struct {
    bool grows;
    bool attracts;      /* all die away soon, but for those along a torus */
    size_t torus_count; /* those that last, stay bounded, and change no mean */
    size_t left_over;   /* those that last in another way */
} Stability;

mss_status find_stability(const Neutrals *neutrals, const Propagator *p, const double *states,
                          Stability *stability, Error *error);

#endif
