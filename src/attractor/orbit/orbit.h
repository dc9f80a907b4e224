/* The steady state or the cycle that a trajectory ends on, if it has one.
 *
 * The solver follows the trajectory in windows that double. After each, Newton's method is tried
 * from where the motion seems to rest or to return. An orbit counts once that has converged, the
 * orbit attracts, and the motion is shown to be heading for it. */
#ifndef MSS_ATTRACTOR_ORBIT_ORBIT_H
#define MSS_ATTRACTOR_ORBIT_ORBIT_H

#include "attractor/orbit/closure.h"
#include "base/outputs.h"

/* The difference between the two is the error of the second. */
typedef enum { COARSE, FINE, ORBIT_LEVELS } OrbitLevel;

/* Must not move. orbit_free is safe after a failure, and on a zeroed one. */
typedef struct Orbit {
    MotionKind kind; /* steady, cycle or driven; chaotic if the search saw that; or unknown */
    OrbitEquations equations;
    Closure closures[ORBIT_LEVELS];
    OrbitGuess guess; /* the orbit itself, or else where the search has ended */
    double phase;     /* the time of that state within the period of a forcing */
    Attraction attraction;

    /* It lies in a family of such orbits, as where an energy is conserved. There are no closures
     * then, and only the start says which one it is. */
    bool neutral;
    double reached; /* the time from the start */

    /* What the search has seen, with or without an orbit. */
    double work;             /* as Solver.work */
    bool chatters;           /* a switch has turned ever faster */
    bool drowned;            /* the state has moved on while f was nothing but rounding */
    bool followed;           /* the solver has not failed */
    bool stiff, was_stiff;   /* implicit steps covered most of the last window, and of any */
    bool stiff_throughout;   /* they were most of its steps too */
    double pace, recurrence; /* the time of a step at the end, and between two returns */
    bool jumps;              /* f has jumped at a switch */
    bool short_pulses;       /* a switch in time has turned within a few steps, or may do so */

    double *scales, *turns, *limits; /* (N) for the equations */
    Regime *regime;
} Orbit;

static inline bool is_found(const Orbit *orbit) {
    return orbit->kind != MOTION_UNKNOWN && orbit->kind != MOTION_CHAOTIC;
}

/* For a trial, whose failure only shows a wrong guess, or is for the spin-up to explain. */
static inline mss_status forgiven(mss_status status, const Error *error) {
    return status == MSS_FAILED && !is_out_of_memory(error) ? MSS_OK : status;
}

/* p is a flow in equal steps, or a map. The totals must outlive the orbit. A neutral one is
 * accepted only if `from` is the user's start. The work is bounded, and only a stop interrupts it.
 */
mss_status find_orbit(const Propagator *p, const double *from, bool is_start, Totals totals,
                      Orbit *orbit, Error *error);
void orbit_free(Orbit *orbit);

/* ---- nearby.c */

/* The orbit at nearby parameters, from their start if it is neutral, or else with their totals.
 * With its own totals it stays where it is. means (all objectives + 1) gets those of the objectives
 * and the period, or NaN if there is none.
 */
mss_status orbit_nearby(Orbit *orbit, OrbitLevel level, const double *parameters,
                        const double *start, const double *totals, double *means, Error *error);

#endif
