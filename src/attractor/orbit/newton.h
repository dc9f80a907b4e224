/* From a guess to an orbit that is verified. For this folder alone. */
#ifndef MSS_ATTRACTOR_ORBIT_NEWTON_H
#define MSS_ATTRACTOR_ORBIT_NEWTON_H

#include "attractor/orbit/orbit.h"

typedef enum {
    NO_ORBIT,
    SINGULAR_ORBIT, /* it is not isolated, or Newton's method could not tell */
    REPELLING_ORBIT,
    DISTANT_ORBIT, /* it attracts, but the motion may yet go elsewhere */
    ATTRACTING_ORBIT
} Finding;

/* These start from the orbit's guess and equations, and leave the orbit that they find. */

typedef struct {
    size_t count;
    const double *states; /* (count, N) */
    const double *peaks;  /* (N) the largest sizes so far */
} RecentStates;

/* Unless `patient`, the motion need not be near the steady state, if f is linear all the way. */
mss_status try_steady_state(Orbit *orbit, RecentStates recent, bool patient, Finding *finding,
                            Error *error);

/* The period spans so many returns. */
mss_status try_cycle(Orbit *orbit, size_t returns, Finding *finding, Error *error);

/* Moves the guess along a drift that is far slower than its period, as far as that goes. It counts
 * its steps. */
mss_status follow_drift(Orbit *orbit, size_t *steps, Error *error);

/* Whether the trajectory from the start ends at rest, or closes, by itself. */
mss_status try_neutral_orbit(Orbit *orbit, const double *start, bool *found, Error *error);

/* In a period, the speed at any point of a cycle would cover more than this share of a scale. */
#define LEAST_FLOW 1e-4

/* That of a steady state is for its linear solves. */
static inline double tolerance_at(const Orbit *orbit, OrbitLevel level) {
    const OrbitEquations *e = &orbit->equations;
    return (e->regime ? 1e-8 : e->size <= SMALL_SYSTEM ? 1e-9 : 1e-7) / (level == FINE ? 100 : 1);
}

/* A trajectory that fails only shows that a guess was wrong. */
static inline mss_status forgiven(mss_status status, const Error *error) {
    return status == MSS_FAILED && !is_out_of_memory(error) ? MSS_OK : status;
}

#endif
