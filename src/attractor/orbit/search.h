/* What search.c works with. For this folder alone. */
#ifndef MSS_ATTRACTOR_ORBIT_SEARCH_H
#define MSS_ATTRACTOR_ORBIT_SEARCH_H

#include "attractor/orbit/orbit.h"

/* ---- walk.c: the trajectory that the search follows, window by window, with what it notes on the
 * way. */

enum { RECENT_STATES = 3 };

/* The latest states on the section, or at whole periods of a forcing. */
typedef struct {
    size_t room, count; /* return k is in place k % room */
    double *states;     /* (room, N) */
    double *times;      /* (room) */
} Returns;

/* Must not move. The arrays are (N). walk_free is safe after a failure. */
typedef struct {
    Solver solver;
    size_t size; /* the unclocked variables */
    double time;
    size_t steps;
    double careful_until, careful_step; /* up to that time, no step is longer than this */

    /* Of the last window, each over its variable's part. */
    double *ranges, *sizes;
    double *lows, *highs; /* of each variable by itself */
    bool changed;         /* from the window before */
    bool switched;        /* it has had an event */
    size_t implicit_steps;
    double implicit_time;
    double *recent; /* (RECENT_STATES, N) from its end */

    double *peaks;  /* the largest sizes so far */
    double *limits; /* the units of the solver */
    double *turns;  /* see OrbitEquations */

    /* A copy that starts a little aside shows chaos. */
    Solver twin;
    double twin_time;  /* NaN unless it is under way */
    double separation; /* over the last window, as a share of the ranges */

    double period;  /* of the forcing or the map; 0 without either, and NaN if it has none */
    size_t section; /* or else the variable whose passing a level marks a return */
    double level, direction, section_calm;
    double next_return; /* of a period */
    Returns returns;

    bool jumps;         /* f has jumped at a switch */
    size_t pulse_count; /* events of the switches in time */
    double last_pulse, shortest_pulse;

    /* The best place for a section in the last window: a state, its step, and its fastest variable.
     */
    double *calmest, calm, calmest_direction;
    size_t fastest;

    double *first;                  /* the last window's start */
    double *last_lows, *last_highs; /* of the window before */
    double *scratch;                /* (2, N) */
} Walk;

mss_status walk_init(Walk *w, const Propagator *p, Error *error);
void walk_free(Walk *w);

/* Goes on from another state. */
mss_status walk_from(Walk *w, const double *u, Error *error);

/* Takes so many steps, or fewer where they grow fast. */
mss_status walk_window(Walk *w, size_t steps, Error *error);

/* Forgets the returns of a free period, and takes the section where the last window had its longest
 * step. */
void choose_section(Walk *w);

/* The state of the return that came so many before the last, and its time. */
const double *earlier_return(const Walk *w, size_t back, double *time);

/* The twin starts this share of each range away. */
#define TWIN_OFFSET 1e-3

/* ---- newton.c and nearby.c: from a guess to an orbit that is verified. */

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
 * its steps, and fails if a trajectory does. */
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

#endif
