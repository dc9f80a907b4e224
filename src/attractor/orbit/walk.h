/* The trajectory that the search follows, window by window, with what it notes on the way. */
#ifndef MSS_ATTRACTOR_ORBIT_WALK_H
#define MSS_ATTRACTOR_ORBIT_WALK_H

#include "attractor/orbit/closure.h"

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

    double period; /* of the forcing or the map; 0 without either, and NaN if it has none */
    size_t
        section; /* or else the variable that marks a return, by rising or falling past a level */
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

    double *first, *last_lows,
        *last_highs; /* that window's start, and the ranges of the one before */
    double *scratch; /* (2, N) */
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

/* u (N) is moved a little, but zeros and signs stay. */
void disturb(const Walk *w, double *u);

/* The twin starts this share of each range away. */
#define TWIN_OFFSET 1e-3

#endif
